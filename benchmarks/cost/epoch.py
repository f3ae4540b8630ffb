"""The CPU of one epoch of one 128 Hz channel, ours beside that of the offline tools made live."""

import asyncio
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.cost.bedside import long_night
from benchmarks.cost.rig import show
from benchmarks.peers import YASA_WINDOW_EPOCHS, LiveGssc, LiveYasa
from sleepstream.signal.stream import Chunk, Floats
from tests.support.fleets import ward
from tests.support.nights import brain_like, layout_of, new_scorer

RATE_HZ = 128
LAYOUT = layout_of("C3", rate_hz=RATE_HZ)
EPOCHS = np.split(brain_like(1000, rate_hz=RATE_HZ), 1000)
_PEER_EPOCHS = 60


def beside_peers() -> None:
    yasa, gssc = LiveYasa(RATE_HZ), LiveGssc(RATE_HZ)
    scorer = new_scorer(LAYOUT)
    ours_ms = {
        "the scorer, samples to event": _cpu_ms(lambda epoch: scorer.push(Chunk(epoch)), 900),
        "with the journal": asyncio.run(_journalled_ms()),
        "the whole daemon, MQTT in to MQTT out": long_night(),
    }
    yasa_ms = _cpu_ms(lambda epoch: yasa.step(epoch[:, 0].astype(float)), _PEER_EPOCHS)
    gssc_ms = _cpu_ms(lambda epoch: gssc.step(epoch[:, 0].astype(float)), _PEER_EPOCHS)
    show("YASA, rerun on 20 minutes", f"{yasa_ms:.1f} ms")
    show("GSSC, its state carried", f"{gssc_ms:.1f} ms")
    for label, ms in ours_ms.items():
        show(label, f"{ms:.2f} ms: 1/{yasa_ms / ms:.0f} of YASA, 1/{gssc_ms / ms:.0f} of GSSC")


def _cpu_ms(step: Callable[[Floats], object], count: int) -> float:
    """The median, once a window's worth of epochs has warmed it up."""
    clock_s = []
    for epoch in EPOCHS[: YASA_WINDOW_EPOCHS + count + 1]:
        step(epoch)
        clock_s.append(time.process_time())
    return 1000 * statistics.median(np.diff(clock_s[YASA_WINDOW_EPOCHS:]))


async def _journalled_ms() -> float:
    """Each epoch is a transaction of its own, as it is at a bedside."""
    with TemporaryDirectory() as scratch:
        async with ward(Path(scratch)) as bed:
            bed.announce(LAYOUT)
            clock_s = []
            for number, epoch in enumerate(EPOCHS):
                bed.fleet.receive("bed", Chunk(epoch, number * len(epoch)))
                stored = asyncio.Event()
                bed.writer.submit(None, stored.set)
                await stored.wait()
                clock_s.append(time.process_time())
    return 1000 * statistics.median(np.diff(clock_s))
