"""Random numbers that depend on a place in the stream, and not on how it is cut or paced."""

import zlib

import numpy as np
from numpy.typing import ArrayLike

from sleepstream.signal.stream import Floats


def chance(seed: int, purpose: str, places: ArrayLike) -> Floats:
    """A number from 0 to 1 for each place, by the mixing function of SplitMix64."""
    key = np.uint64(zlib.crc32(f"{seed} {purpose}".encode()) << 32)
    mixed = (np.atleast_1d(places).astype(np.uint64) + key) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    uniform: Floats = (mixed >> np.uint64(11)) / 2.0**53
    return uniform
