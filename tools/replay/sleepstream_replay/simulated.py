"""A simulated night, for trying things out. It says nothing about accuracy on people."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from itertools import count, islice
from pathlib import Path

import numpy as np

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.recording import Recording
from sleepstream.scoring.stages import STAGES, Stage
from sleepstream.signal.stream import EPOCH_S, Channel, Chunk, Layout
from sleepstream_replay.waveforms import OVERLAP, RATE_HZ, simulate_epoch

NAME = "simulated"

_FOREHEAD = ("Fpz-Cz",)
_BESIDE_EEG = (
    Channel("EOG E1-M2", "uV", "EOG"),
    Channel("EOG E2-M2", "uV", "EOG"),
    Channel("EMG chin", "uV", "EMG"),
)
_NAP: tuple[Stage, ...] = tuple(stage for stage in STAGES for _ in range(8))


def simulated_night(
    hours: float = 8.0,
    seed: int = 0,
    *,
    stages: Sequence[Stage] = (),
    eeg: Sequence[str] = _FOREHEAD,
) -> Recording:
    """A night that begins now. A seed always gives the same samples, made as they are read.

    `stages`, one for each epoch, take the place of `hours` of sleep cycles. `eeg` names the sites.
    """
    stages = tuple(stages) or simulated_stages(hours, seed)
    layout = Layout(RATE_HZ, (*(Channel(f"EEG {site}", "uV", "EEG") for site in eeg), *_BESIDE_EEG))
    start = datetime.now(UTC).replace(microsecond=0)
    return Recording(
        NAME, layout, start, len(stages) * EPOCH_S, partial(_chunks, stages, eeg, seed)
    )


def write_simulated_night(
    folder: Path,
    name: str = NAME,
    *,
    seed: int = 0,
    stages: Sequence[Stage] = _NAP,
    eeg: Sequence[str] = _FOREHEAD,
) -> Path:
    """Write NAME-PSG.edf with NAME-Hypnogram.edf beside it, and return the former.

    Without `stages` it is 20 minutes: eight epochs each of W, N1, N2, N3 and REM.
    """
    import edfio

    night = simulated_night(seed=seed, stages=stages, eeg=eeg)
    samples = np.concatenate([chunk.samples for chunk in night.chunks()]).astype(np.float64)
    signals = [
        edfio.EdfSignal(column, RATE_HZ, label=channel.label, physical_dimension=channel.unit)
        for channel, column in zip(night.layout.channels, samples.T, strict=True)
    ]
    marks = [
        edfio.EdfAnnotation(number * EPOCH_S, EPOCH_S, f"Sleep stage {stage}")
        for number, stage in enumerate(stages)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}-PSG.edf"
    edfio.Edf(signals, patient=edfio.Patient(name=NAME)).write(path)
    edfio.Edf([], annotations=marks).write(folder / f"{name}-Hypnogram.edf")
    return path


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


def _chunks(stages: Sequence[Stage], sites: Sequence[str], seed: int) -> Iterator[Chunk]:
    """Each epoch fades into the next at constant power, so that no seam shows."""
    angle = np.linspace(0, np.pi / 2, OVERLAP)[:, None]
    tail = None
    for number, stage in enumerate(stages):
        samples = simulate_epoch(stage, sites, np.random.default_rng([seed, number, 1]))
        if tail is not None:
            samples[:OVERLAP] = samples[:OVERLAP] * np.sin(angle) + tail * np.cos(angle)
        tail = samples[-OVERLAP:]
        yield Chunk(samples[:-OVERLAP].astype(np.float32), number * EPOCH_S * RATE_HZ)
