"""Training examples: the vectors that a model would be fed live, and variations on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sleepstream.features.inputs import Extractor, Reading, Vectorizer
from sleepstream.signal.stream import Floats
from sleepstream.training.augmentation import Augmentation, Augmenter
from sleepstream.training.labels import NO_LABEL, Labels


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


class Batch(NamedTuple):
    """Short stretches are padded with unlabelled epochs."""

    vectors: Floats  # epoch × stretch × width
    labels: Labels  # epoch × stretch
    nights: list[int]  # each stretch's origin in `Examples.nights`


class Examples:
    """Holds whole nights and their variants, and draws perturbed stretches of them."""

    def __init__(self, extractors: Sequence[Extractor], settings: Augmentation, seed: int) -> None:
        self.nights: list[Stream] = []
        self._streams: list[tuple[Stream, int]] = []  # nights and variants, with their origin
        self.width = sum(extractor.width for extractor in extractors)
        self._extractors = extractors
        self._random = np.random.default_rng(seed)
        self._augmenter = Augmenter(extractors, settings, self._random)

    def add(self, readings: Sequence[Reading], labels: Labels) -> Stream | None:
        """Return the night's own stream, or None if it has nothing to learn from."""
        night = stream_of(self._extractors, readings, labels)
        if night:
            variants = self._augmenter.variants(readings, labels)
            streams = [night, *(stream_of(self._extractors, *variant) for variant in variants)]
            self._streams += [(stream, len(self.nights)) for stream in streams if stream]
            self.nights.append(night)
        return night

    def rows(self) -> tuple[Floats, Labels]:
        """Every labelled vector, for classifiers that keep no state."""
        parts = [
            self._perturbed(stream, derivation, slice(None))
            for stream, _ in self._streams
            for derivation in range(len(stream.vectors))
        ]
        labels = np.concatenate([labels for _, labels in parts])
        vectors = np.concatenate([vectors for vectors, _ in parts])
        return vectors[labels != NO_LABEL], labels[labels != NO_LABEL]

    def stretches(self, count: int, epochs: int) -> Batch:
        batch = Batch(
            np.zeros((epochs, count, self.width), np.float32),
            np.full((epochs, count), NO_LABEL),
            [],
        )
        # Between one draw for each stream and one for each epoch, as beginnings are the hard part.
        odds = np.sqrt([len(stream.labels) for stream, _ in self._streams])
        for i, drawn in enumerate(self._random.choice(len(odds), count, p=odds / odds.sum())):
            stream, night = self._streams[drawn]
            length = len(stream.labels)
            # Drawing past the ends and clipping gives the first epochs their due.
            start = int(self._random.integers(length)) - epochs // 2
            start = max(0, min(start, length - epochs))
            derivation = int(self._random.integers(len(stream.vectors)))
            vectors, labels = self._perturbed(stream, derivation, slice(start, start + epochs))
            batch.vectors[: len(labels), i], batch.labels[: len(labels), i] = vectors, labels
            batch.nights.append(night)
        return batch

    def _perturbed(self, stream: Stream, derivation: int, span: slice) -> tuple[Floats, Labels]:
        vectors = stream.vectors[derivation, span]
        usable = ~np.isnan(vectors[:, 0])
        shifts = self._augmenter.level_shifts().astype(np.float32)
        return vectors[usable] + shifts, stream.labels[span][usable]
