"""Training examples: the vectors that a model would be fed live, and variations on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sleepstream.features.inputs import Extractor, Reading, Vectorizer
from sleepstream.scoring.stages import STAGES
from sleepstream.signal.stream import Floats
from sleepstream.training.labels import NO_LABEL, Labels
from sleepstream.training.recipes import Augmentation

_WAKE = STAGES.index("W")
_RESTART_EPOCHS = 160
_LONG_WAKE_EPOCHS = (60, 480)
_AFTER_LONG_WAKE_EPOCHS = 400


@dataclass(frozen=True)
class Stream:
    """What a daemon that started at this stream's first epoch would compute."""

    vectors: Floats  # derivation × epoch × width; NaN where a derivation was unusable
    labels: Labels


def stream_of(
    extractors: Sequence[Extractor], readings: Sequence[Reading], labels: Labels
) -> Stream | None:
    """Return None if no epoch has both a label and a vector."""
    vectorizer = Vectorizer(extractors)
    epochs = [vectorizer.update(reading) for reading in readings]
    labels = labels[[bool(by_channel) for by_channel in epochs]]
    if (labels == NO_LABEL).all():
        return None
    epochs = [by_channel for by_channel in epochs if by_channel]
    channels = dict.fromkeys(channel for by_channel in epochs for channel in by_channel)
    unusable = np.full(sum(extractor.width for extractor in extractors), np.nan)
    vectors = [[by_channel.get(channel, unusable) for by_channel in epochs] for channel in channels]
    return Stream(np.array(vectors, dtype=np.float32), labels)


class Examples:
    """Holds whole nights and their variants, and draws perturbed stretches of them."""

    def __init__(self, extractors: Sequence[Extractor], settings: Augmentation, seed: int) -> None:
        self.nights: list[Stream] = []
        self.variants: list[Stream] = []
        self.width = sum(extractor.width for extractor in extractors)
        self._extractors = extractors
        self._settings = settings
        self._random = np.random.default_rng(seed)

    def add(self, readings: Sequence[Reading], labels: Labels) -> Stream | None:
        """Return the night's own stream, or None if it has nothing to learn from."""
        night = stream_of(self._extractors, readings, labels)
        if night:
            self.nights.append(night)
            for order in self._other_histories(labels):
                if other := stream_of(
                    self._extractors, [readings[i] for i in order], labels[order]
                ):
                    self.variants.append(other)
        return night

    def rows(self) -> tuple[Floats, Labels]:
        """Every labelled vector, for classifiers that keep no state."""
        parts = [
            self._perturbed(stream, derivation, slice(None))
            for stream in self.nights + self.variants
            for derivation in range(len(stream.vectors))
        ]
        labels = np.concatenate([labels for _, labels in parts])
        vectors = np.concatenate([vectors for vectors, _ in parts])
        return vectors[labels != NO_LABEL], labels[labels != NO_LABEL]

    def stretches(self, count: int, epochs: int) -> tuple[Floats, Labels]:
        """A batch, epoch × stretch: half from whole nights. Short ones are padded unlabelled."""
        batch = np.zeros((epochs, count, self.width), dtype=np.float32)
        batch_labels = np.full((epochs, count), NO_LABEL)
        for i in range(count):
            streams = self.variants if i % 2 and self.variants else self.nights
            stream = streams[self._random.integers(len(streams))]
            length = len(stream.labels)
            # Drawing past the ends and clipping gives the first epochs their due.
            start = int(self._random.integers(length)) - epochs // 2
            start = max(0, min(start, length - epochs))
            derivation = int(self._random.integers(len(stream.vectors)))
            vectors, labels = self._perturbed(stream, derivation, slice(start, start + epochs))
            batch[: len(labels), i], batch_labels[: len(labels), i] = vectors, labels
        return batch, batch_labels

    def _other_histories(self, labels: Labels) -> Iterator[NDArray[np.intp]]:
        """Yield orders of a night's epochs that give the running statistics another past."""
        everything = np.arange(len(labels))
        for start in self._random.integers(len(labels), size=self._settings.restarts):
            yield everything[start : start + _RESTART_EPOCHS]
        wake = np.flatnonzero(labels == _WAKE)
        for _ in range(self._settings.long_wakes if len(wake) else 0):
            shifted = np.roll(wake, self._random.integers(len(wake)))
            lead_in = np.resize(shifted, self._random.integers(*_LONG_WAKE_EPOCHS))
            yield np.concatenate([lead_in, everything[:_AFTER_LONG_WAKE_EPOCHS]])

    def _perturbed(self, stream: Stream, derivation: int, span: slice) -> tuple[Floats, Labels]:
        vectors = stream.vectors[derivation, span]
        count = len(stream.vectors)
        if count > 1 and self._random.random() < self._settings.blend:
            other = stream.vectors[(derivation + self._random.integers(1, count)) % count, span]
            vectors = vectors + self._random.uniform(0, 0.5) * np.nan_to_num(other - vectors)
        usable = ~np.isnan(vectors[:, 0])
        factors, shifts = np.hstack([self._distortion(e) for e in self._extractors])
        return (vectors[usable] * factors + shifts).astype(np.float32), stream.labels[span][usable]

    def _distortion(self, extractor: Extractor) -> Floats:
        """A factor and a shift for each column of one input.

        Another amplifier or derivation adds a constant to each log power. A running mean or
        quantile moves along with it, so only the level changes and no context is computed anew.
        """
        factors, shifts = np.ones(extractor.width), np.zeros(extractor.width)
        if extractor.spec.level == "centred":
            count, settings = len(extractor.names), self._settings
            ramp = np.arange(count) * (2 / max(count - 1, 1))
            offsets = self._random.normal(0, settings.offset, count)
            offsets += self._random.normal(0, settings.tilt) * ramp
            shifts[:count] = offsets - offsets.sum() / count
            logs = self._random.normal(0, settings.spread / np.sqrt(2), count + 1)
            factors[count:-1] = np.tile(np.exp(logs[1:] + logs[0]), len(extractor.spec.context))
        return np.array([factors, shifts])
