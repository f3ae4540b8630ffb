"""Statistics along the last axis that stay finite where the values do not vary."""

import numpy as np

from sleepstream.signal.stream import Floats

TINY = 1e-30


def ratio(above: Floats, below: Floats) -> Floats:
    """The quotient, or 0 where there is nothing to divide by."""
    quotient: Floats = np.where(below > TINY, above / np.maximum(below, TINY), 0.0)
    return quotient


def standardised(values: Floats) -> Floats:
    centred = values - values.mean(axis=-1, keepdims=True)
    return ratio(centred, np.sqrt((centred * centred).mean(axis=-1, keepdims=True)))


def skewness(values: Floats) -> Floats:
    z = standardised(values)
    third: Floats = (z * z * z).mean(axis=-1)
    return third


def kurtosis(values: Floats) -> Floats:
    """Pearson's, which is 3 for a normal distribution."""
    fourth: Floats = np.square(np.square(standardised(values))).mean(axis=-1)
    return fourth


def shares(weights: Floats) -> Floats:
    return ratio(weights, weights.sum(axis=-1, keepdims=True))


def entropy_bits(weights: Floats) -> Floats:
    """Shannon's entropy of the distribution that is proportional to the weights."""
    p = shares(weights)
    bits: Floats = -(p * np.log2(p + TINY)).sum(axis=-1)
    return bits
