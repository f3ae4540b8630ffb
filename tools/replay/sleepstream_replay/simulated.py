"""A simulated night, for trying things out. It says nothing about accuracy on people."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from itertools import count, islice

import numpy as np

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.recording import Recording
from sleepstream.scoring.stages import Stage
from sleepstream.signal.stream import EPOCH_S, Channel, Chunk, Layout
from sleepstream_replay.waveforms import OVERLAP, RATE_HZ, simulate_epoch

NAME = "simulated"

_LAYOUT = Layout(
    RATE_HZ,
    (
        Channel("EEG Fpz-Cz", "uV", "EEG"),
        Channel("EOG E1-M2", "uV", "EOG"),
        Channel("EOG E2-M2", "uV", "EOG"),
        Channel("EMG chin", "uV", "EMG"),
    ),
)


def simulated_night(hours: float = 8.0, seed: int = 0) -> Recording:
    """A night that begins now. A seed always gives the same samples, made as they are read."""
    stages = simulated_stages(hours, seed)
    start = datetime.now(UTC).replace(microsecond=0)
    return Recording(NAME, _LAYOUT, start, len(stages) * EPOCH_S, partial(_chunks, stages, seed))


def simulated_stages(hours: float = 8.0, seed: int = 0) -> tuple[Stage, ...]:
    """The stage that each epoch is made to look like. A shorter night is a longer one's start."""
    if not 0 < hours < math.inf or seed < 0:
        raise SleepstreamError(
            f"Cannot simulate {hours:g} hours with seed {seed}; give positive numbers."
        )
    epochs = max(round(hours * 3600 / EPOCH_S), 1)
    return tuple(islice(_endless_stages(np.random.default_rng(seed)), epochs))


def _endless_stages(rng: np.random.Generator) -> Iterator[Stage]:
    for cycle in count():
        for stage, minutes in _cycle(cycle):
            yield from [stage] * round(minutes * rng.uniform(0.8, 1.2) * 60 / EPOCH_S)


def _cycle(number: int) -> list[tuple[Stage, float]]:
    """Minutes of each stage. Through the night, deep sleep gives way to REM."""
    deep = 35 * 0.55**number if number < 4 else 0
    return [
        ("W", 2.5 if number else 5),
        ("N1", 2.5 if number else 3),
        ("N2", min(14 + 5 * number, 30)),
        ("N3", deep),
        ("N2", min(10 + 5 * number, 25)),
        ("REM", min(13 + 5 * number, 30)),
    ]


def _chunks(stages: Sequence[Stage], seed: int) -> Iterator[Chunk]:
    """Each epoch fades into the next at constant power, so that no seam shows."""
    angle = np.linspace(0, np.pi / 2, OVERLAP)[:, None]
    tail = None
    for number, stage in enumerate(stages):
        samples = simulate_epoch(stage, np.random.default_rng([seed, number, 1]))
        if tail is not None:
            samples[:OVERLAP] = samples[:OVERLAP] * np.sin(angle) + tail * np.cos(angle)
        tail = samples[-OVERLAP:]
        yield Chunk(samples[:-OVERLAP].astype(np.float32), number * EPOCH_S * RATE_HZ)
