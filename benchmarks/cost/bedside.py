"""One device: start-up, latency, the cost of a real-time stream, and that nothing creeps."""

import statistics
import time

import numpy as np

from benchmarks.cost.rig import rig, show
from tests.support.commands import sleepstream
from tests.support.daemons import MqttDevice
from tests.support.nights import brain_like, layout_of
from tests.support.outlets import LslDevice
from tests.support.waiting import wait_until

MUSE_LABELS = ["TP9", "AF7", "AF8", "TP10", "Right AUX"]
MUSE_EPOCH = brain_like(1, channels=5, rate_hz=256)
PACKET = 12
STAGES = "sleepstream/+/stage"


def start_up() -> None:
    times_s = []
    for _ in range(7):
        began_s = time.monotonic()
        sleepstream("--help")
        times_s.append(time.monotonic() - began_s)
    show("--help, median of 7", f"{statistics.median(times_s):.2f} s")
    with rig() as live:
        show("daemon connected to its broker", f"{live.ready_s:.2f} s")


def latency(epochs: int = 500) -> None:
    with rig(STAGES) as live, LslDevice("Muse", MUSE_LABELS, rate_hz=256) as muse:
        waits_ms = []
        for number in range(epochs):
            muse.send(MUSE_EPOCH[:-PACKET])
            time.sleep(0.1)  # so that the daemon is idle, as it is in real time
            sent_s = time.monotonic()
            muse.send(MUSE_EPOCH[-PACKET:])
            wait_until(lambda number=number: len(live.client.messages) > number)
            waits_ms.append(1000 * (live.client.messages[number].timestamp - sent_s))
    median, p99 = np.percentile(waits_ms, [50, 99])
    show(
        f"last sample to subscriber, LSL, {epochs} epochs", f"median {median:.1f}, p99 {p99:.1f} ms"
    )


def real_time(seconds: int = 120) -> None:
    with rig(STAGES) as live, LslDevice("Muse", MUSE_LABELS, rate_hz=256) as muse:
        muse.send(MUSE_EPOCH)
        live.client.wait_for(STAGES)
        began_s, cpu_s = time.monotonic(), live.cpu_s
        for start in range(0, seconds * 256, PACKET):
            time.sleep(max(began_s + start / 256 - time.monotonic(), 0))
            muse.send(MUSE_EPOCH[start % len(MUSE_EPOCH) :][:PACKET])
        live.client.wait_for(STAGES, 1 + seconds // 30)
        share = (live.cpu_s - cpu_s) / (time.monotonic() - began_s)
        show(f"a Muse in real time, 12-sample chunks, {seconds} s", f"{share:.2%} of a core")
        show("its daemon's resident memory", f"{live.memory_mb:.0f} MB")


def long_night(epochs: int = 3000, window: int = 500) -> float:
    """Return the daemon's whole CPU for an epoch of one 128 Hz channel, in ms."""
    signal = brain_like(window, rate_hz=128)
    costs_ms = []
    with rig() as live:
        device = MqttDevice(live.client, "bed", layout_of("C3", rate_hz=128))
        device.announce()
        for done in range(window, epochs + 1, window):
            cpu_s = live.cpu_s
            device.send(signal, rows=30 * 128)
            device.stages(done)
            costs_ms.append(1000 * (live.cpu_s - cpu_s) / window)
            found = f"{costs_ms[-1]:.2f} ms each, {live.memory_mb:.1f} MB"
            show(f"epochs {done - window + 1} to {done}, MQTT in to MQTT out", found)
    return statistics.median(costs_ms)
