"""Reads the stages that someone gave to a recording."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.edf_file import EdfFile, is_edf
from sleepstream.recordings.formats import Format, read_by_content
from sleepstream.scoring.stages import Stage
from sleepstream.signal.stream import EPOCH_S

_MAX_DAYS = 31
# Rechtschaffen and Kales' stages 3 and 4 are both N3.
_NAMES: dict[Stage | None, tuple[str, ...]] = {
    "W": ("w", "wake", "awake", "0"),
    "N1": ("n1", "s1", "nrem1", "1"),
    "N2": ("n2", "s2", "nrem2", "2"),
    "N3": ("n3", "s3", "nrem3", "3", "n4", "s4", "nrem4", "4"),
    "REM": ("r", "rem"),
    None: ("?", "movement time", "unscored"),
}
_STAGE_NAMED = {name: stage for stage, names in _NAMES.items() for name in names}


@dataclass(frozen=True)
class Hypnogram:
    """A stage for each 30 s epoch from the recording's start; None where there is none."""

    stages: tuple[Stage | None, ...]


def read_hypnogram(path: Path) -> Hypnogram:
    formats = (Format("EDF+ or BDF+ annotations", is_edf, _read_annotations),)
    return read_by_content(path, formats, "hypnogram")


def hypnogram_beside(recording_path: Path) -> Path:
    """Find X-Hypnogram.edf for X-PSG.edf or X.edf."""
    name = re.sub(r"(?i)-PSG$", "", recording_path.stem)
    patterns = [re.escape(name)]
    if re.fullmatch(r"(?i)S[CT]\d{4}[A-Z]0", name):  # Sleep-EDF puts the scorer's letter last
        patterns.append(f"{name[:-1]}.")
    folder = recording_path.parent
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    for pattern in patterns:
        found = [f for f in files if re.fullmatch(rf"(?i){pattern}-Hypnogram\.[eb]df", f.name)]
        if len(found) > 1:
            raise SleepstreamError(
                f"{recording_path} has several hypnograms beside it: "
                f"{', '.join(file.name for file in found)}. Move all but one away."
            )
        if found:
            return found[0]
    raise SleepstreamError(
        f"{recording_path} has no hypnogram beside it. Put it there as {name}-Hypnogram.edf."
    )


def _read_annotations(path: Path) -> Hypnogram:
    """An epoch takes the stage at its middle. A stage without a duration lasts to the next."""
    marks = [mark for mark in EdfFile.read(path).annotations() if _stage_name(mark.text)]
    marks.sort(key=lambda mark: mark.onset_s)
    stages: list[Stage | None] = []
    for mark, following in zip(marks, [*marks[1:], None], strict=False):
        open_end_s = following.onset_s if following else mark.onset_s + EPOCH_S
        end_s = mark.onset_s + mark.duration_s if mark.duration_s else open_end_s
        if not max(abs(mark.onset_s), end_s) <= _MAX_DAYS * 86400:
            raise SleepstreamError(
                f"{path} has a stage over {_MAX_DAYS} days from its start; export it again."
            )
        first, end = (max(math.ceil(s / EPOCH_S - 0.5), 0) for s in (mark.onset_s, end_s))
        stages += [None] * (end - len(stages))
        stages[first:end] = [_STAGE_NAMED.get(_stage_name(mark.text))] * (end - first)
    if not any(stages):
        raise SleepstreamError(
            f"{path} holds no sleep stages; give a file with annotations like 'Sleep stage N2'."
        )
    return Hypnogram(tuple(stages))


def _stage_name(text: str) -> str:
    """The name of the stage in an annotation, or nothing if it is about something else."""
    text = " ".join(text.partition("@@")[0].lower().replace("_", " ").split())
    if named := re.fullmatch(r"(?:sleep ?)?stage[ :-]*(.+)", text):
        return named[1]
    # A bare number may be a trigger code.
    return text if text in _STAGE_NAMED and not text.isdigit() else ""
