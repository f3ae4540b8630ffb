"""Epochs with known contents, and a family's values for them by name."""

import numpy as np

from sleepstream.features.registry import make_family
from sleepstream.signal.epochs import Signals
from sleepstream.signal.memory import Memory

TIME_S = np.arange(3000) / 100


def sine(hz, peak_uv=1.0):
    return peak_uv * np.sin(2 * np.pi * hz * TIME_S)


def noise(uv=1.0, seed=0, shape=3000):
    return np.random.default_rng(seed).normal(0, uv, shape)


def bump(at_s, seconds):
    """A raised cosine of height 1."""
    return np.sin(np.pi * np.clip((TIME_S - at_s) / seconds, 0, 1)) ** 2


def signals_of(samples, names=None, memory=None):
    rows = np.atleast_2d(samples)
    names = names or [f"ch{i + 1}" for i in range(len(rows))]
    return Signals(tuple(names), rows, memory or Memory())


def night_of(name, epochs, names=None, **settings):
    """The first row of values for each epoch in turn. The epoch's length gives the rate."""
    family, night = make_family(name, settings), {}
    role = family.roles[0]
    found = []
    for number, samples in enumerate(epochs):
        signals = signals_of(samples, names, Memory(night, number))
        values = family.compute(signals, role, signals.samples_uv.shape[1] / 30)
        found.append(dict(zip(family.names(role), values[0], strict=True)))
    return found


def values_of(name, samples, names=None, **settings):
    return night_of(name, [samples], names, **settings)[0]
