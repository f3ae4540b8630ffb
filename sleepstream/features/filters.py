"""Zero-phase filters for a finished epoch."""

import numpy as np

from sleepstream.signal.stream import Floats


class Filterable:
    """One transform that serves any number of filters. Mirroring spares the ends a step."""

    def __init__(self, samples: Floats, rate_hz: float) -> None:
        self._count = samples.shape[-1]
        self._bins = np.fft.rfft(np.concatenate([samples, samples[..., ::-1]], axis=-1))
        self.hz: Floats = np.fft.rfftfreq(2 * self._count, 1 / rate_hz)

    def filtered(self, gain: Floats) -> Floats:
        return np.fft.irfft(self._bins * gain)[..., : self._count]

    def below(self, hz: float) -> Floats:
        """A Gaussian low-pass, which halves the power at `hz` and never rings."""
        return self.filtered(np.exp2(-0.5 * (self.hz / hz) ** 2))
