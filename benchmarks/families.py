"""CPU time of each feature family for one epoch at 100 Hz. Fails if together they pass 50 ms.

Run it as `OPENBLAS_NUM_THREADS=1 python benchmarks/families.py`; idle threads would count too.
"""

import sys
import time
from collections.abc import Callable, Sequence

import numpy as np

from sleepstream.features.registry import FAMILY_NAMES, make_family
from sleepstream.recordings.scoring import epocher_for, epochs_of
from sleepstream.signal.epochs import Epoch, Signals
from sleepstream.signal.ica import remove_eyes
from sleepstream.signal.labels import Role
from sleepstream.signal.memory import Memory, NightMemory
from sleepstream.signal.spectrum import Preprocessing
from sleepstream.signal.stream import Floats
from sleepstream_replay.simulated import simulated_night

BUDGET_MS = 50
RATE_HZ = 100
HOURS = 1.7  # one cycle, with every stage


def main() -> int:
    night = simulated_night(HOURS)
    epochs = list(epochs_of(night, epocher_for(night)))
    print(f"{f'CPU per epoch, of {len(epochs)}':36}{'mean ms':>9}{'worst ms':>10}")
    total_ms = sum(
        time_family(name, epochs, 3 if name == "microstates" else 1)
        for name in FAMILY_NAMES
        if name != "raw"
    )
    show("all together", total_ms)
    print()
    for channels in (12, 30):
        time_family("microstates", epochs, channels)
    for channels in (4, 30):
        time_ica(epochs, channels)
    return int(np.mean(total_ms) > BUDGET_MS)


def time_family(name: str, epochs: Sequence[Epoch], channels: int) -> Floats:
    family = make_family(name)
    role = family.roles[0]
    names = tuple(f"{role}{i}" for i in range(channels))
    return measure(
        f"{name}, {channels} × {role.upper()}",
        samples_of(epochs, role, channels),
        lambda samples, memory: family.compute(Signals(names, samples, memory), role, RATE_HZ),
    )


def time_ica(epochs: Sequence[Epoch], channels: int) -> None:
    def clean(samples: Floats, memory: Memory) -> None:
        eeg = {f"eeg{i}": row for i, row in enumerate(samples[2:])}
        remove_eyes(eeg, {"left": samples[0], "right": samples[1]}, memory)

    rows = np.hstack([samples_of(epochs, "eog", 2), samples_of(epochs, "eeg", channels)])
    measure(f"remove_eyes, {channels} × EEG, 2 × EOG", rows, clean)


def samples_of(epochs: Sequence[Epoch], role: Role, channels: int) -> Floats:
    """Epoch × channel × sample. Further channels are the first one at other times of the night."""
    first = [epoch.signals(role, Preprocessing(rate_hz=RATE_HZ)).samples_uv[0] for epoch in epochs]
    return np.stack([np.roll(first, shift, axis=0) for shift in range(channels)], axis=1)


def measure(label: str, night: Floats, work: Callable[[Floats, Memory], object]) -> Floats:
    memory: NightMemory = {}
    clock_s = [time.process_time()]
    for number, samples in enumerate(night):
        work(samples, Memory(memory, number))
        clock_s.append(time.process_time())
    times_ms = 1000 * np.diff(clock_s)
    show(label, times_ms)
    return times_ms


def show(label: str, times_ms: Floats) -> None:
    print(f"{label:36}{times_ms.mean():9.2f}{times_ms.max():10.2f}")


if __name__ == "__main__":
    sys.exit(main())
