"""Finds gaps and a wrong rate in timestamps that are bursty, drifting or on any clock."""

import math
import statistics
from collections import deque

import numpy as np

from sleepstream.signal.stream import Floats

_MIN_GAP_S = 0.25
_MAX_CRYSTAL_ERROR = 500e-6
_MAX_RATE_ERROR = 0.06
_ACCELERATED_FROM = 4.5  # no device misstates its rate by more; a replay stamped at push does
_RATE_LAG_BLOCKS = 4
_RATE_WINDOW_BLOCKS = 30
_SETTLE_BLOCKS = 3


class StampJudge:
    """Looks at stamps a second's worth at a time, wherever the chunks were cut.

    A sample's lag is its stamp minus its place in the stream. Buffering only ever adds to it, so
    a block's least lag is the one to trust. A gap is a rise in that lag which lasts, unlike a
    stall, after which the sender catches up. It is therefore reported some three seconds late.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._block = np.empty(round(rate_hz))
        self._block_s = len(self._block) / rate_hz
        self._offsets_s = np.arange(len(self._block)) / rate_hz
        self._filled = 0
        self._received_s = 0.0
        self._seconds_per_unit: float | None = None
        self._lags_s: deque[float] = deque(maxlen=_RATE_WINDOW_BLOCKS)
        self._expected_lag_s: float | None = None
        self._speed = 1.0
        self.drift_s = 0.0

    @property
    def room(self) -> int:
        """How many stamps `add` can take before it must judge."""
        return len(self._block) - self._filled

    @property
    def are_in_seconds(self) -> bool:
        return self._seconds_per_unit != 1e-3

    @property
    def rate_is_wrong(self) -> bool:
        return abs(self._speed - 1) > _MAX_RATE_ERROR and self._speed < _ACCELERATED_FROM

    @property
    def warning(self) -> str | None:
        if self.rate_is_wrong:
            return (
                f"The stream declares {self._rate_hz:g} Hz but delivers about "
                f"{float(f'{self._rate_hz * self._speed:.2g}'):g} samples a second. "
                "Correct the sender's rate or its connection."
            )
        if self._speed >= _ACCELERATED_FROM:
            return "Samples arrive faster than real time, so timestamps cannot reveal gaps."
        if not self.are_in_seconds:
            return "Timestamps are in milliseconds and are read as such. LSL expects seconds."
        return None

    def start_over(self) -> None:
        """Judge the coming stamps by themselves: their sender may be another."""
        self._filled = 0
        self._lags_s.clear()
        self._seconds_per_unit = self._expected_lag_s = None
        self._speed = 1.0

    def add(self, stamps: Floats) -> int:
        """Take at most `room` stamps, and return the number of samples now known to be lost."""
        self._block[self._filled : self._filled + len(stamps)] = stamps
        self._filled += len(stamps)
        if self.room:
            return 0
        self._filled = 0
        if self._seconds_per_unit is None:
            span = np.median(self._block[-len(self._block) // 4 :]) - self._block[0]
            self._seconds_per_unit = 1e-3 if 400 < span < 2000 else 1.0
        lag_s = float((self._block * self._seconds_per_unit - self._offsets_s).min())
        lag_s -= self._received_s
        self._received_s += self._block_s
        if not math.isfinite(lag_s):
            return 0
        self._lags_s.append(lag_s)
        self._measure_speed()
        return round(self._gap_s() * self._rate_hz)

    def _measure_speed(self) -> None:
        lags = list(self._lags_s)
        # With this many, one gap or step back cannot reach the median.
        if len(lags) > 4 * _RATE_LAG_BLOCKS:
            rise_s = statistics.median(map(float.__sub__, lags[_RATE_LAG_BLOCKS:], lags))
            self._speed = 1 / max(1 + rise_s / (_RATE_LAG_BLOCKS * self._block_s), 1e-6)

    def _gap_s(self) -> float:
        recent = [self._lags_s[i] for i in range(-min(_SETTLE_BLOCKS, len(self._lags_s)), 0)]
        if self._expected_lag_s is None or self.rate_is_wrong:
            self._expected_lag_s = recent[-1]
            return 0.0
        rise_s = min(recent) - self._expected_lag_s
        fall_s = self._expected_lag_s - max(recent)
        is_catching_up = recent[-1] < recent[0] - _MIN_GAP_S
        if rise_s >= _MIN_GAP_S and not is_catching_up:
            self._expected_lag_s += rise_s
            return rise_s
        if rise_s > 0:
            creep_s = min(rise_s, _MAX_CRYSTAL_ERROR * self._block_s)
            self._expected_lag_s += creep_s
            self.drift_s += creep_s
        elif fall_s > 0:
            self._expected_lag_s -= fall_s
            if fall_s < _MAX_RATE_ERROR * self._block_s:  # any more is a clock being set back
                self.drift_s -= fall_s
        return 0.0
