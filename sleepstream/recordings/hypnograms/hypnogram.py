"""A scorer's stages in time, and how they fall on a recording's epochs."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.recording import MAX_SPAN_DAYS, Recording
from sleepstream.scoring.stages import Stage
from sleepstream.signal.stream import EPOCH_S

log = logging.getLogger(__name__)

DAY_S = 86400
_HARMLESS_MISFIT_S = 2 * EPOCH_S
_MAX_MISFIT_SHARE = 0.1


@dataclass(frozen=True)
class Mark:
    """Without a duration, a stage lasts to the next."""

    onset_s: float
    duration_s: float | None
    stage: Stage | None


@dataclass(frozen=True)
class _Span:
    begin_s: float
    end_s: float
    stage: Stage | None


class Hypnogram:
    """Onsets count from the recording's start, unless the file has a time of its own for them.

    That is `start`, from a header, or `clock_s`, a local time of day. `is_counted` says that the
    file gives no times at all, so that only its length can show whether its epochs are ours.
    """

    def __init__(
        self,
        path: Path,
        marks: Sequence[Mark],
        *,
        start: datetime | None = None,
        clock_s: float | None = None,
        is_counted: bool = False,
    ) -> None:
        self.path = path
        self._spans = _spans(marks)
        self._start = start
        self._clock_s = clock_s
        self._is_counted = is_counted
        if not any(span.stage for span in self._spans):
            raise SleepstreamError(
                f"{path} holds no sleep stages; give a file with stages such as W, N2 and REM."
            )
        times_s = (time_s for span in self._spans for time_s in (span.begin_s, span.end_s))
        if not all(abs(time_s) <= MAX_SPAN_DAYS * DAY_S for time_s in times_s):
            raise SleepstreamError(
                f"{path} has a stage over {MAX_SPAN_DAYS} days from its start; "
                "give times in seconds from the start of the recording."
            )

    @property
    def stages(self) -> tuple[Stage | None, ...]:
        """A stage for each 30 s from the hypnogram's own start; None where there is none."""
        return self._epochs(0, _epoch_at(max(span.end_s for span in self._spans)))

    def stages_of(self, recording: Recording) -> tuple[Stage | None, ...]:
        """The stage in the middle of each whole epoch of `recording`."""
        shift_s = self._shift_s(recording)
        misfit_s = self._outside_s(recording, shift_s)
        if self._is_counted:
            misfit_s = max(misfit_s, recording.duration_s - self._spans[-1].end_s)
        if misfit_s > _HARMLESS_MISFIT_S:
            cause, remedy = self._misfit(recording, misfit_s)
            if misfit_s > _MAX_MISFIT_SHARE * recording.duration_s:
                raise SleepstreamError(f"{cause} {remedy}")
            log.warning("%s Only what they share is used.", cause)
        return self._epochs(shift_s, recording.epoch_count)

    def _epochs(self, shift_s: float, count: int) -> tuple[Stage | None, ...]:
        stages: list[Stage | None] = [None] * count
        for span in self._spans:
            first, end = (min(_epoch_at(s + shift_s), count) for s in (span.begin_s, span.end_s))
            stages[first:end] = [span.stage] * (end - first)
        return tuple(stages)

    def _shift_s(self, recording: Recording) -> float:
        """Where in the recording onset 0 falls."""
        outside_s = partial(self._outside_s, recording)
        if self._start is not None:
            shift_s = (self._start - recording.start).total_seconds()
        elif self._clock_s is not None:
            later_s = (self._clock_s - seconds_of_day(recording.start.astimezone())) % DAY_S
            shift_s = min(later_s, later_s - DAY_S, key=outside_s)
        else:
            return 0
        # Many programs date annotations by their export, and times from 00:00:00 may be elapsed.
        if self._clock_s or outside_s(shift_s) <= outside_s(0) + _HARMLESS_MISFIT_S:
            return shift_s
        if self._start is not None:
            log.warning(
                "%s is dated %s and its recording %s. They are taken to begin together.",
                self.path,
                *(f"{t.astimezone():%Y-%m-%d %H:%M:%S}" for t in (self._start, recording.start)),
            )
        return 0

    def _outside_s(self, recording: Recording, shift_s: float) -> float:
        """How much scored time lies before or after the recording."""
        first_s, last_s = -shift_s, recording.duration_s - shift_s
        return sum(
            max(min(s.end_s, first_s) - s.begin_s, 0) + max(s.end_s - max(s.begin_s, last_s), 0)
            for s in self._spans
            if s.stage
        )

    def _misfit(self, recording: Recording, misfit_s: float) -> tuple[str, str]:
        remedy = "Check that it is this recording's hypnogram"
        if self._is_counted:
            return (
                f"{self.path} has {len(self.stages)} epochs, "
                f"but its recording has {recording.epoch_count} of {EPOCH_S} s.",
                f"{remedy}; for other epochs, or part of a night, add a column `onset` in seconds.",
            )
        return (
            f"{misfit_s / 60:.0f} min of the stages in {self.path} lie outside its recording, "
            f"which lasts {recording.duration_s / 60:.0f} min "
            f"from {recording.start.astimezone():%H:%M:%S}.",
            f"{remedy}, and that the recording is whole.",
        )


def seconds_of_day(moment: datetime) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def _spans(marks: Sequence[Mark]) -> list[_Span]:
    marks = sorted(marks, key=lambda mark: mark.onset_s)
    spans = []
    for mark, following in zip(marks, [*marks[1:], None], strict=False):
        open_end_s = following.onset_s if following else mark.onset_s + EPOCH_S
        end_s = mark.onset_s + mark.duration_s if mark.duration_s else open_end_s
        spans.append(_Span(mark.onset_s, end_s, mark.stage))
    return spans


def _epoch_at(time_s: float) -> int:
    """The first epoch whose middle is not before `time_s`."""
    return max(math.ceil(time_s / EPOCH_S - 0.5), 0)
