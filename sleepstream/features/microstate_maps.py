"""Finds the few scalp maps that explain a multichannel EEG, whatever their polarity."""

import numpy as np
from numpy.typing import NDArray

from sleepstream.features.moments import ratio
from sleepstream.signal.epochs import Signals
from sleepstream.signal.stream import Floats

States = NDArray[np.intp]

_MAX_STEPS = 100


def gfp_peaks(signals: Signals, limit: int | None = None) -> Signals:
    """The samples at which the global field power peaks; with `limit`, an even spread of them."""
    if not signals.names:
        return Signals((), np.empty((0, 0)))
    gfp = signals.samples_uv.std(axis=0)
    peaks = 1 + np.flatnonzero((gfp[1:-1] > gfp[:-2]) & (gfp[1:-1] >= gfp[2:]))
    if limit is not None and len(peaks) > limit:
        peaks = peaks[np.linspace(0, len(peaks) - 1, limit).astype(int)]
    return Signals(signals.names, signals.samples_uv[:, peaks])


def unit_maps(maps: Floats) -> Floats:
    """Give each row the average reference and length 1, so that products are correlations."""
    centred = maps - maps.mean(axis=1, keepdims=True)
    return ratio(centred, np.linalg.norm(centred, axis=1, keepdims=True))


def backfit(maps: Floats, topographies: Floats) -> tuple[States, Floats]:
    """For each row of `topographies`, the closest of the unit maps and the projection on it."""
    projections = topographies @ maps.T
    states = np.abs(projections).argmax(axis=1)
    return states, projections[np.arange(len(states)), states]


def loadings(maps: Floats, topographies: Floats) -> Floats:
    """Map × topography: the projection where that map is the closest, and 0 elsewhere."""
    states, projections = backfit(maps, topographies)
    return np.where(states == np.arange(len(maps))[:, None], projections, 0)


def cluster(topographies: Floats, count: int, starts: int, seed: int) -> Floats:
    """Modified k-means (Pascual-Marqui et al. 1995) on unit rows. The commonest map comes first."""
    random = np.random.default_rng(seed)
    tries = [_settle(_spread(topographies, count, random), topographies) for _ in range(starts)]
    maps = max(tries, key=lambda maps: np.square(backfit(maps, topographies)[1]).sum())
    explained = np.square(loadings(maps, topographies)).sum(axis=1)
    maps = maps[np.argsort(-explained, kind="stable")]
    return np.where(maps.max(axis=1, keepdims=True) < -maps.min(axis=1, keepdims=True), -maps, maps)


def _spread(topographies: Floats, count: int, random: np.random.Generator) -> Floats:
    """Draw first maps that are unlike each other, as k-means++ does."""
    unexplained = np.ones(len(topographies))
    maps = []
    for _ in range(count):
        maps.append(random.choice(topographies, p=unexplained / unexplained.sum()))
        unexplained = np.minimum(unexplained, np.maximum(1 - (topographies @ maps[-1]) ** 2, 1e-9))
    return np.array(maps)


def _settle(maps: Floats, topographies: Floats) -> Floats:
    """Each step is one of power iteration towards every cluster's first principal axis."""
    for _ in range(_MAX_STEPS):
        moved = unit_maps(loadings(maps, topographies) @ topographies)
        maps, before = np.where(moved.any(axis=1, keepdims=True), moved, maps), maps
        if np.abs(maps - before).max() < 1e-4:
            break
    return maps
