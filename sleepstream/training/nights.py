"""Scored nights, from recordings or from feature tables, behind one interface."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from sleepstream.errors import SleepstreamError
from sleepstream.features.inputs import Extractor, FeatureCache, Reading
from sleepstream.recordings.formats import open_recording
from sleepstream.recordings.hypnograms import hypnogram_beside, read_hypnogram
from sleepstream.recordings.scoring import epocher_for, epochs_of
from sleepstream.signal.labels import Role, role_of
from sleepstream.signal.montage import MontageSettings, build_montage
from sleepstream.signal.stream import MIN_RATE_HZ, Channel, Floats, Layout
from sleepstream.training.labels import NO_LABEL, Labels, labels_of
from sleepstream.training.tables import TableRows

# Sleep-EDF numbers a person's nights in the last digit; BIDS names the person outright.
_SUBJECT = re.compile(r"S[CT]\d{3}(?=\d)|sub-[^\W_]+")


@dataclass(frozen=True)
class Readings:
    """What some extractors give for each epoch of a night, and each epoch's stage."""

    epochs: list[Reading]
    labels: Labels


class ScoredNight(Protocol):
    """Cheap to make and to pickle: the work is all in `read`."""

    @property
    def name(self) -> str: ...
    @property
    def subject(self) -> str: ...
    @property
    def roles(self) -> set[Role]: ...
    def read(self, extractors: Sequence[Extractor]) -> Readings: ...


class RecordedNight:
    """A recording with its hypnogram beside it, read as the daemon would read it."""

    def __init__(self, path: Path, montage: MontageSettings) -> None:
        recording = open_recording(path)
        self.path = path
        self.montage = montage
        self.name = recording.name
        self.subject = match[0] if (match := _SUBJECT.match(self.name)) else self.name
        self.labels = labels_of(read_hypnogram(hypnogram_beside(path)).stages)
        try:
            self.roles = build_montage(recording.layout, montage).roles
        except SleepstreamError as error:
            raise SleepstreamError(f"{path}: {error}") from None

    def read(self, extractors: Sequence[Extractor]) -> Readings:
        recording = open_recording(self.path)
        epochs = []
        for epoch in epochs_of(recording, epocher_for(recording, self.montage)):
            cache: FeatureCache = {}
            epochs.append([extractor.extract(epoch, cache) for extractor in extractors])
        labels = np.full(len(epochs), NO_LABEL)
        labels[: len(self.labels)] = self.labels[: len(epochs)]
        return Readings(epochs, labels)


class TableNight:
    """One recording's rows of a feature table. Its channels are chosen as a stream's are."""

    def __init__(self, rows: TableRows, montage: MontageSettings) -> None:
        self.name = rows.recording
        self.subject = rows.subject
        self._rows = rows
        channels = [Channel(c, kind=role_of(Channel(c)) or "eeg") for c in rows.channels]
        derivations = build_montage(Layout(MIN_RATE_HZ, tuple(channels)), montage).derivations
        if absent := [d.name for d in derivations if d.name not in rows.channels]:
            raise SleepstreamError(
                f"The table has no channel {absent[0]!r}, and features cannot be subtracted. "
                f"Name one of {', '.join(rows.channels)}."
            )
        self._role_of = {d.name: d.role for d in derivations}
        self.roles = set(self._role_of.values())

    def read(self, extractors: Sequence[Extractor]) -> Readings:
        columns = [self._read(extractor) for extractor in extractors]
        return Readings([list(epoch) for epoch in zip(*columns, strict=True)], self._rows.labels)

    def _read(self, extractor: Extractor) -> list[dict[str, Floats]]:
        role = extractor.spec.role
        channels = [channel for channel, its_role in self._role_of.items() if its_role == role]
        epochs: list[dict[str, Floats]] = [{} for _ in self._rows.labels]
        is_found = False
        for channel in [role.upper()] if extractor.family.joint else channels:
            features = self._rows.channels.get(channel, {})
            if all(name.lower() in features for name in extractor.names):
                is_found = True
                values = np.column_stack([features[name.lower()] for name in extractor.names])
                for i in np.flatnonzero(np.isfinite(values).all(axis=1)):
                    epochs[i][channel] = values[i]
        if not is_found:
            raise SleepstreamError(
                f"No {role.upper()} channel of the table has all the features of the family "
                f"{extractor.spec.family!r} that are needed. Give the recordings instead."
            )
        return epochs
