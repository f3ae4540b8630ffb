"""The measures of the `biomarkers` family, from the spectra that the journal keeps."""

from collections import defaultdict

import numpy as np

from sleepstream.features.biomarkers import BANDS_HZ
from sleepstream.features.welch import TINY_POWER
from sleepstream.scoring.stages import STAGES, Stage
from sleepstream.signal.spectrum import DENSITY_HZ
from sleepstream.signal.stream import Floats
from sleepstream.web.nights import ScoredNight

_STEP_HZ = DENSITY_HZ[1] - DENSITY_HZ[0]


def densities_by_stage(night: ScoredNight) -> dict[Stage, Floats]:
    """A row for each epoch. A stage that has none is left out."""
    rows = defaultdict(list)
    for event in night.corrected():
        if event.epoch in night.densities:
            rows[event.stage].append(night.densities[event.epoch])
    return {stage: np.array(rows[stage]) for stage in STAGES if rows[stage]}


def biomarkers(densities: Floats) -> dict[str, float]:
    """Medians over the epochs, since one movement has the power of a hundred quiet epochs."""
    power = {
        band: densities[:, slice(*DENSITY_HZ.searchsorted(edges))].sum(axis=1) * _STEP_HZ
        + TINY_POWER
        for band, edges in BANDS_HZ.items()
    }
    delta, theta, alpha, beta, _ = power.values()
    total = sum(power.values())
    measures = {
        **{f"{band}_relative_power": values / total for band, values in power.items()},
        "power": total,
        "dar": delta / alpha,
        "dtr": delta / theta,
        "dtabr": (delta + theta) / (alpha + beta),
    }
    return {name: float(np.median(values)) for name, values in measures.items()}
