"""Finds out what each column of a hypnogram's table holds, from its name or else its values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import lt, sub
from typing import Literal

from sleepstream.recordings.hypnograms.names import is_blank, stage_number, stage_word
from sleepstream.recordings.hypnograms.rows import Row
from sleepstream.recordings.hypnograms.times import clock_s, number

Kind = Literal["stage", "event", "onset", "end", "duration", "epoch"]

# In order of preference. A BIDS table may hold a program's stages too, which are never taken.
_NAMES: dict[Kind, str] = {
    "stage": "majority consensus stagehum stage stages sleepstage sleepstages hypnogram hypno "
    "score label value",
    "event": "event annotation description trialtype",
    "onset": "onset recordingonset elapsed elapsedtime seconds sec start starttime time "
    "clocktime timestamp datetime",
    "end": "end endtime stop",
    "duration": "duration",
    "epoch": "epoch epochs epochnumber epochno epochindex",
}
_SECONDS_PER = {"ms": 1e-3, "s": 1, "sec": 1, "secs": 1, "seconds": 1, "min": 60, "minutes": 60}
_SECONDS_PER |= {"h": 3600, "hours": 3600}
_HEADER_WITHIN = 100


@dataclass(frozen=True)
class Column:
    place: int
    name: str = ""
    unit_s: float = 1


@dataclass(frozen=True)
class Table:
    rows: Sequence[Row]
    columns: dict[Kind, Column] = field(default_factory=dict)


def table_of(rows: Sequence[Row]) -> Table:
    """Whatever stands above the header, or above the first stage, is a title."""
    named = [_named_columns(row) for row in rows[:_HEADER_WITHIN]]
    headers = [
        i
        for i, columns in enumerate(named[: len(rows) - 1])
        if columns.keys() & {"stage", "event"} and not _is_title(rows[i], rows[i + 1 :])
    ]
    if headers:
        header = max(reversed(headers), key=lambda i: len(named[i]))
        columns = named[header]
        body = [row for row in rows[header + 1 :] if row.cells != rows[header].cells]
    else:
        columns = {}
        first = next((i for i, row in enumerate(rows) if _holds_values(row)), len(rows))
        body = list(rows[first:])
    body = [row for row in body if not re.match("#(?!N/A)|%|//", row.cell(0))]
    if not columns:
        columns = _unnamed_stage(body)
    if columns and not columns.keys() & {"onset", "epoch", "duration"}:
        columns = _unnamed_time(body) | columns
    return Table(body, columns)


def _named_columns(row: Row) -> dict[Kind, Column]:
    found: dict[str, Column] = {}
    for place, cell in enumerate(row.cells):
        name, _, bracketed = re.sub(r"[(\[]", "(", cell.lower()).partition("(")
        words = re.findall(r"[^\W_]+", name)
        unit = words.pop() if words[1:] and words[-1] in _SECONDS_PER else bracketed.strip(")] ")
        found.setdefault("".join(words), Column(place, cell, _SECONDS_PER.get(unit, 1)))
    return {
        kind: column
        for kind, names in _NAMES.items()
        if (column := next((found[name] for name in names.split() if name in found), None))
    }


def _is_title(row: Row, below: Sequence[Row]) -> bool:
    """Tell a title such as `Hypnogram` from the name of the only column."""
    return len(row.cells) == 1 and len(below[len(below) // 2].cells) > 1


def _holds_values(row: Row) -> bool:
    are_times = [number(cell) is not None or clock_s(cell) is not None for cell in row.cells]
    words = [cell for cell, is_time in zip(row.cells, are_times, strict=True) if not is_time]
    is_stage = [bool(stage_word(word)) or is_blank(word) for word in words]
    return all(is_stage) or (any(are_times) and any(map(stage_word, words)))


def _unnamed_stage(rows: Sequence[Row]) -> dict[Kind, Column]:
    """The one column of stage names or, failing that, the one of small numbers."""
    columns = _sample_columns(rows)
    worded = [i for i, cells in enumerate(columns) if 2 * sum(map(_is_word, cells)) >= len(cells)]
    numbered = [
        i
        for i, cells in enumerate(columns)
        if all(_is_word(c) or is_blank(c) or stage_number(c) in range(-9, 10) for c in cells)
        and any(cells)
    ]
    places = worded or numbered or ([0] if len(columns) == 1 else [])
    return {"stage": Column(places[0])} if len(places) == 1 else {}


def _unnamed_time(rows: Sequence[Row]) -> dict[Kind, Column]:
    """A column of clock times, of epoch numbers, or of seconds in whole epochs from 0."""
    found: dict[Kind, Column] = {}
    for place, cells in enumerate(_sample_columns(rows)):
        values = [value for cell in cells if (value := number(cell)) is not None]
        rises = values[1:] and len(values) == len(cells) and all(map(lt, values, values[1:]))
        step = min(map(sub, values[1:], values)) if rises else None
        is_seconds = step in (20, 30, 60, 90, 120) and values[0] == 0
        if is_seconds or all(clock_s(cell) is not None for cell in cells):
            found.setdefault("onset", Column(place))
        elif step == 1 and values[0] in (0, 1) and values[-1] > 9:
            found.setdefault("epoch", Column(place))
    return found


def _sample_columns(rows: Sequence[Row]) -> list[list[str]]:
    rows = rows[:_HEADER_WITHIN]
    width = len(rows[0].cells) if rows else 0
    return [[row.cell(place) for row in rows] for place in range(width)]


def _is_word(cell: str) -> bool:
    return stage_word(cell) is not None
