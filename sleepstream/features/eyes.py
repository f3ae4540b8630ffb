"""Slow and rapid eye movements, blinks, and how the left and right EOG move together."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from sleepstream.features.family import Family
from sleepstream.features.filters import Filterable
from sleepstream.features.moments import standardised
from sleepstream.features.welch import TINY_POWER, band_power, welch
from sleepstream.signal.epochs import Signals
from sleepstream.signal.labels import Role, electrode_of
from sleepstream.signal.stream import Floats

_SLOW_BAND_HZ = (0.1, 0.6)
_RAPID_BAND_HZ = (1, 5)
_DRIFT_HZ = 0.05
_SMOOTH_HZ = 5
_SMOOTH_SLOW_HZ = 1
_RAPID_WITHIN_S = 0.5
_RAPID_FROM_UV_PER_S = 300
_BLINK_WITHIN_S = 0.7
_RETURN_SHARE = 0.5
_CALM_AROUND_SHARE = 0.6  # of a blink's speed; in a train of slow waves, the neighbours are as fast
_AFTERMATH_S = 1.5  # an amplifier's high-pass filter turns a step into a slow return

_Indices = NDArray[np.intp]


@dataclass(frozen=True)
class _Swings:
    """A signal's stretches from one turning point to the next."""

    start: _Indices
    end: _Indices
    size_uv: Floats
    seconds: Floats
    top_uv_per_s: Floats

    @classmethod
    def of(cls, smooth: Floats, rate_hz: float) -> "_Swings":
        steps = np.diff(smooth)
        start = np.flatnonzero(np.diff(np.sign(steps), prepend=np.nan))
        end = np.append(start[1:], len(steps))
        top = np.maximum.reduceat(np.abs(steps), start) * rate_hz
        return cls(start, end, np.abs(smooth[end] - smooth[start]), (end - start) / rate_hz, top)


class Eyes(Family, frozen=True):
    """Reads the first two usable eye leads, or the only one.

    Looking aside moves the left and right leads apart; a blink, like the brain, moves them alike.
    """

    roles: ClassVar[tuple[Role, ...]] = ("eog",)
    joint: ClassVar[bool] = True

    movement_uv: Annotated[float, msgspec.Meta(ge=1, le=1000)] = 35.0
    blink_uv: Annotated[float, msgspec.Meta(ge=1, le=1000)] = 35.0

    def names(self, role: Role) -> tuple[str, ...]:
        counts = ("slow_movements", "rapid_movements", "blinks")
        return tuple(f"eye_{n}" for n in (*counts, "log_slow", "log_rapid", "correlation"))

    def compute(self, signals: Signals, role: Role, rate_hz: float) -> Floats:
        leads = signals.samples_uv[:2]
        is_vertical = [electrode_of(name).startswith("v") for name in signals.names[:2]]
        is_pair = len(leads) == 2 and not any(is_vertical)
        if is_pair:
            gaze, lids = (leads[0] - leads[1]) / 2, (leads[0] + leads[1]) / 2
        else:
            gaze, lids = leads[np.argmin(is_vertical)], leads[np.argmax(is_vertical)]
        filterable = Filterable(np.array([gaze, lids]), rate_hz)
        smooth = filterable.below(_SMOOTH_HZ)
        hz, density = welch(gaze, rate_hz, segment_s=10, average="mean")
        powers = np.array([band_power(hz, density, *b) for b in (_SLOW_BAND_HZ, _RAPID_BAND_HZ)])
        counts = self._count(smooth[0], smooth[1], filterable.below(_SMOOTH_SLOW_HZ)[0], rate_hz)
        correlation = _correlation(*(smooth - filterable.below(_DRIFT_HZ))) if is_pair else 0
        return np.array([[*counts, *np.log(powers + TINY_POWER), correlation]])

    def _count(self, gaze: Floats, lids: Floats, slow: Floats, rate_hz: float) -> list[int]:
        blinks = self._blinks(lids, rate_hz)
        # Only where a blink shows in the gaze, as on a single lead, can it pass for a movement.
        seen = blinks[:, np.abs(gaze[blinks[1]] - gaze[blinks[0]]) >= self.movement_uv]

        swings = _Swings.of(gaze, rate_hz)
        is_rapid = (
            (swings.size_uv >= self.movement_uv)
            & (swings.seconds <= _RAPID_WITHIN_S)
            & (swings.top_uv_per_s >= _RAPID_FROM_UV_PER_S)
            & ~_overlap(swings, seen[0], seen[2])
        )
        quick_start = np.append(swings.start[is_rapid], seen[0])
        quick_end = np.append(swings.end[is_rapid], seen[2]) + round(_AFTERMATH_S * rate_hz)

        swings = _Swings.of(slow, rate_hz)
        is_slow = (
            (swings.size_uv >= self.movement_uv)
            & (swings.seconds > 2 * _RAPID_WITHIN_S)
            & ~_overlap(swings, quick_start, quick_end)
        )
        return [int(is_slow.sum()), int(is_rapid.sum()), blinks.shape[1]]

    def _blinks(self, lids: Floats, rate_hz: float) -> _Indices:
        """The start, top and end of each lone, quick swing that comes straight back."""
        swings = _Swings.of(lids, rate_hz)
        away, back = swings.size_uv[:-1], swings.size_uv[1:]
        speeds = np.pad(swings.top_uv_per_s, 1)
        speed, around = np.minimum(speeds[1:-2], speeds[2:-1]), np.maximum(speeds[:-3], speeds[3:])
        first = np.flatnonzero(
            (np.minimum(away, back) >= np.maximum(self.blink_uv, _RETURN_SHARE * away))
            & (swings.seconds[:-1] + swings.seconds[1:] <= _BLINK_WITHIN_S)
            & (speed >= _RAPID_FROM_UV_PER_S)
            & (around <= _CALM_AROUND_SHARE * speed)
        )
        return np.array([swings.start[first], swings.end[first], swings.end[first + 1]])


def _overlap(swings: _Swings, starts: _Indices, ends: _Indices) -> NDArray[np.bool_]:
    touches = (swings.start[:, None] < ends) & (swings.end[:, None] > starts)
    return np.asarray(touches.any(axis=1))


def _correlation(gaze: Floats, lids: Floats) -> float:
    return float((standardised(lids + gaze) * standardised(lids - gaze)).mean())
