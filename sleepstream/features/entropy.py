"""Moments, entropies, band powers and autoregression, after Bulut, Ozturk and Kaya."""

from typing import Annotated, ClassVar

import msgspec
import numpy as np

from sleepstream.features.family import Family
from sleepstream.features.moments import entropy_bits, kurtosis, ratio, shares
from sleepstream.features.welch import TINY_POWER, band_power, welch
from sleepstream.signal.epochs import Signals
from sleepstream.signal.labels import ROLES, Role
from sleepstream.signal.stream import Floats

BANDS_HZ = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
_MEAN_DECIMALS = 3  # a detrended epoch's mean is rounding error, which a scaler would blow up


class Entropy(Family, frozen=True):
    """Shannon's and Rényi's entropy are those of the amplitudes' histogram, in bits."""

    roles: ClassVar[tuple[Role, ...]] = ROLES

    bins: Annotated[int, msgspec.Meta(ge=2, le=1024)] = 64
    renyi_alpha: Annotated[float, msgspec.Meta(gt=0, le=16)] = 2.0
    ar_order: Annotated[int, msgspec.Meta(ge=1, le=32)] = 8

    def names(self, role: Role) -> tuple[str, ...]:
        return (
            *("mean", "std", "variance", "kurtosis"),
            *("shannon_entropy", "renyi_entropy", "log_energy_entropy"),
            *(f"log_power_{band}" for band in BANDS_HZ),
            *(f"ar_{lag + 1}" for lag in range(self.ar_order)),
        )

    def compute(self, signals: Signals, role: Role, rate_hz: float) -> Floats:
        samples = signals.samples_uv
        variance = samples.var(axis=1)
        counts = _histograms(samples, self.bins)
        hz, density = welch(samples, rate_hz, average="mean")
        return np.column_stack(
            [
                samples.mean(axis=1).round(_MEAN_DECIMALS),
                np.sqrt(variance),
                variance,
                kurtosis(samples),
                entropy_bits(counts),
                _renyi_bits(counts, self.renyi_alpha),
                np.log(samples * samples + TINY_POWER).mean(axis=1),
                *(np.log(band_power(hz, density, *b) + TINY_POWER) for b in BANDS_HZ.values()),
                burg(samples, self.ar_order),
            ]
        )


def burg(samples: Floats, order: int) -> Floats:
    """Each row's a₁…aₚ in x[t] = a₁·x[t-1] + … + aₚ·x[t-p] + e[t], by Burg's method."""
    forward = backward = samples - samples.mean(axis=1, keepdims=True)
    found: Floats = np.empty((len(samples), 0))
    for _ in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        energy = (forward * forward + backward * backward).sum(axis=1, keepdims=True)
        reflection = ratio(2 * (forward * backward).sum(axis=1, keepdims=True), energy)
        forward, backward = forward - reflection * backward, backward - reflection * forward
        found = np.hstack([found - reflection * found[:, ::-1], reflection])
    return found


def _histograms(samples: Floats, bins: int) -> Floats:
    """Each row's counts in equal bins from its lowest value to its highest."""
    above_lowest = samples - samples.min(axis=1, keepdims=True)
    places = ratio(above_lowest, above_lowest.max(axis=1, keepdims=True))
    indices = np.minimum((places * bins).astype(int), bins - 1)
    return np.array([np.bincount(row, minlength=bins) for row in indices], dtype=float)


def _renyi_bits(counts: Floats, alpha: float) -> Floats:
    if alpha == 1:
        return entropy_bits(counts)
    bits: Floats = np.log2((shares(counts) ** alpha).sum(axis=1)) / (1 - alpha)
    return bits
