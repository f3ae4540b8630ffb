"""Writes a night's stages as a table, as EDF+ annotations or as the events themselves."""

import csv
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import edfio
import msgspec

from sleepstream.errors import SleepstreamError
from sleepstream.scoring.events import StageEvent
from sleepstream.scoring.stages import STAGES
from sleepstream.signal.stream import EPOCH_S

_ANNOTATED_AS = {"REM": "R", "unscored": "?"}


def stage_writer(path: Path, *, as_json: bool = False) -> Callable[[Sequence[StageEvent]], None]:
    """Choose by the file's ending, before any work is done that a bad name would waste."""
    writers = {".csv": _write_csv, ".edf": _write_edf, ".jsonl": _write_json, ".json": _write_json}
    writer = _write_json if as_json else writers.get(path.suffix.lower())
    if writer is None:
        raise SleepstreamError(f"Cannot tell a format from {path}. End it in .csv, .edf or .jsonl.")
    if not path.parent.is_dir():
        raise SleepstreamError(f"There is no folder {path.parent}. Make it first.")
    return partial(writer, path)


def json_line(event: msgspec.Struct) -> str:
    return msgspec.json.encode(event).decode()


def stage_annotations(events: Sequence[StageEvent]) -> list[edfio.EdfAnnotation]:
    """One annotation for each run of a stage, worded as in Sleep-EDF and HMC."""
    # A journal has holes where its disk was full, and no run may cover one.
    groups = groupby(enumerate(events), key=lambda pair: (pair[1].stage, pair[1].epoch - pair[0]))
    runs = [[event for _, event in group] for _, group in groups]
    return [
        edfio.EdfAnnotation(
            (run[0].epoch - events[0].epoch) * EPOCH_S,
            (run[-1].epoch - run[0].epoch + 1) * EPOCH_S,
            f"Sleep stage {_ANNOTATED_AS.get(run[0].stage, run[0].stage)}",
        )
        for run in runs
    ]


def edf_start(first: StageEvent) -> dict[str, Any]:
    """edfio's arguments for when a file begins. EDF has local time, and only some years."""
    start = first.start.astimezone()
    day = start.date() if 1985 <= start.year <= 2084 else None
    return {"recording": edfio.Recording(startdate=day), "starttime": start.time()}


def _write_json(path: Path, events: Sequence[StageEvent]) -> None:
    path.write_text("".join(json_line(event) + "\n" for event in events), encoding="utf-8")


def _write_csv(path: Path, events: Sequence[StageEvent]) -> None:
    """No cell holds a user's words, so none can be read as a formula."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        shares = [f"p_{stage}" for stage in STAGES]
        table.writerow(["epoch", "start", "stage", "confidence", "stable_stage", "reason", *shares])
        for e in events:
            start = f"{e.start:%Y-%m-%dT%H:%M:%SZ}"
            values = [(e.probabilities or {}).get(stage) for stage in STAGES]
            table.writerow(
                [e.epoch, start, e.stage, e.confidence, e.stable_stage, e.reason, *values]
            )


def _write_edf(path: Path, events: Sequence[StageEvent]) -> None:
    if not events:
        raise SleepstreamError("There is no epoch to write, and EDF+ cannot be empty. Use .csv.")
    edfio.Edf([], annotations=stage_annotations(events), **edf_start(events[0])).write(path)
