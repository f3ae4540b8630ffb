"""The signal-to-noise ratio of an epoch, with movement as the noise."""

import numpy as np

from sleepstream.signal.stream import EPOCH_S, Floats

_FRAMES = EPOCH_S // 2
_TINY_POWER = 1e-20
_LIMIT_DB = 60


def snr_db(samples: Floats) -> Floats:
    """Each row's undisturbed power over the power that disturbances add, in decibels.

    The median of its 2 s frames stands for the undisturbed measurement, which a live stream lacks.
    """
    length = samples.shape[1] // _FRAMES
    power = samples[:, : _FRAMES * length].reshape(-1, _FRAMES, length).var(axis=2)
    undisturbed = np.median(power, axis=1)
    added = np.maximum(power - undisturbed[:, None], 0).mean(axis=1)
    decibels: Floats = 10 * np.log10((undisturbed + _TINY_POWER) / (added + _TINY_POWER))
    return decibels.clip(-_LIMIT_DB, _LIMIT_DB)
