"""Brings a channel to the rate of the others in its file."""

import math

import numpy as np
from scipy.signal import firwin, upfirdn

from sleepstream.signal.stream import Floats

_DELAY_SAMPLES = 12  # at the lower of the two rates


class Resampler:
    """Makes `new` samples of every `old`, with a causal polyphase filter.

    Each piece must hold a multiple of `old` samples. Beyond that, its size changes no value.
    """

    def __init__(self, old: int, new: int) -> None:
        common = math.gcd(old, new)
        self._up, self._down = new // common, old // common
        slower = max(self._up, self._down)
        taps = firwin(2 * _DELAY_SAMPLES * slower + 1, 1 / slower, window=("kaiser", 7.0))
        phases = np.pad(taps, (0, -len(taps) % self._up)).reshape(-1, self._up)
        # With unit gain in every phase, an electrode's offset of millivolts leaves no ripple.
        self._taps = (phases / phases.sum(axis=0)).ravel()
        self._memory = math.ceil(len(phases) / self._down) * self._down
        self._past: Floats | None = None

    def push(self, samples: Floats) -> Floats:
        past = np.full(self._memory, samples[0]) if self._past is None else self._past
        joined = np.concatenate([past, samples])
        self._past = joined[-self._memory :]
        first, end = (count * self._up // self._down for count in (len(past), len(joined)))
        resampled: Floats = upfirdn(self._taps, joined, self._up, self._down)[first:end]
        return resampled
