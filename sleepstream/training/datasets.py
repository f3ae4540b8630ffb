"""Finds the scored nights in what a user names, and splits them by subject."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.formats import open_recording
from sleepstream.signal.montage import MontageSettings
from sleepstream.training.nights import RecordedNight, ScoredNight, TableNight
from sleepstream.training.tables import is_table, read_table

log = logging.getLogger(__name__)


def find_nights(inputs: Sequence[Path], montage: MontageSettings) -> list[ScoredNight]:
    """An input is a recording with its hypnogram beside it, a folder of those, or a table."""
    files = (file for path in inputs for file in (_in_folder(path) if path.is_dir() else [path]))
    nights: list[ScoredNight] = []
    for path in {file.resolve(): file for file in files}.values():
        if is_table(path):
            nights += [TableNight(rows, montage) for rows in read_table(path)]
        else:
            nights.append(RecordedNight(path, montage))
    return nights


def subjects_of(nights: Sequence[ScoredNight]) -> list[str]:
    return sorted({night.subject for night in nights})


def hold_out(
    nights: Sequence[ScoredNight], every: int
) -> tuple[list[ScoredNight], list[ScoredNight]]:
    """Return the nights to train on, and those of each `every`th subject in order of name."""
    held = set(subjects_of(nights)[every - 1 :: every])
    return (
        [night for night in nights if night.subject not in held],
        [night for night in nights if night.subject in held],
    )


def _in_folder(folder: Path) -> list[Path]:
    if found := list(_recordings_in(folder)):
        return found
    raise SleepstreamError(
        f"{folder} holds no recording. Give a folder of recordings with their hypnograms, "
        "or name a feature table itself."
    )


def _recordings_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.rglob("*")):
        is_hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if is_hidden or not path.is_file() or "hypnogram" in path.name.lower():
            continue
        try:
            open_recording(path)
        except SleepstreamError as error:
            if path.suffix.lower() in (".edf", ".bdf"):
                log.warning("Left out: %s", error)
        else:
            yield path
