"""Spectral measures of five bands and the delta ratios, after Bari, Jany and Uddin (2022)."""

import numpy as np

from sleepstream.features.family import Family
from sleepstream.features.moments import shares
from sleepstream.features.welch import TINY_POWER, welch
from sleepstream.signal.epochs import Signals
from sleepstream.signal.labels import Role
from sleepstream.signal.snr import snr_db
from sleepstream.signal.stream import Floats

BANDS_HZ = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),  # stops short of the mains
}
_MEASURES = ("relative_power", "power", "mean_power", "mean_hz", "median_hz", "edge_hz", "peak_hz")
_EDGE_SHARE = 0.9


class Biomarkers(Family, frozen=True):
    """Each band's power and frequencies, then the ratios of slow to fast: DAR, DTR and DTABR."""

    def names(self, role: Role) -> tuple[str, ...]:
        by_band = (f"{band}_{measure}" for measure in _MEASURES for band in BANDS_HZ)
        return (*by_band, "dar", "dtr", "dtabr", "snr_db")

    def compute(self, signals: Signals, role: Role, rate_hz: float) -> Floats:
        hz, density = welch(signals.samples_uv, rate_hz, average="mean")
        measures = np.stack([_measures(hz, density, *band) for band in BANDS_HZ.values()], axis=-1)
        power = measures[0]
        delta, theta, alpha, beta, _ = power.T + TINY_POWER
        ratios = delta / alpha, delta / theta, (delta + theta) / (alpha + beta)
        return np.column_stack([shares(power), *measures, *ratios, snr_db(signals.samples_uv)])


def _measures(hz: Floats, density: Floats, low_hz: float, high_hz: float) -> Floats:
    """One band's measures but the relative power, a column for each derivation."""
    inside = slice(hz.searchsorted(low_hz - 1e-9), hz.searchsorted(high_hz + 1e-9))
    hz, density = hz[inside], density[:, inside]
    slices = (density[:, 1:] + density[:, :-1]) / 2 * np.diff(hz)
    power = slices.sum(axis=1)
    reached = np.pad(shares(slices + TINY_POWER).cumsum(axis=1), ((0, 0), (1, 0)))
    median_hz, edge_hz = np.transpose([np.interp([0.5, _EDGE_SHARE], row, hz) for row in reached])
    mean_hz = (np.diff(reached) * (hz[1:] + hz[:-1]) / 2).sum(axis=1)
    peak_hz = hz[density.argmax(axis=1)]
    return np.array([power, power / (hz[-1] - hz[0]), mean_hz, median_hz, edge_hz, peak_hz])
