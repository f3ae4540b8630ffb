"""A daemon with a core to itself, as `sleepstream run` starts it: journal and dashboard on."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from tests.support.brokers import NOT_SAMPLES, Mosquitto, Subscriber
from tests.support.daemons import running_daemon
from tests.support.waiting import free_port

DAEMON_CORE, *OTHER_CORES = sorted(os.sched_getaffinity(0))
MOSQUITTO_QUEUE = 1000  # its default


@dataclass(frozen=True)
class Rig:
    port: int
    client: Subscriber
    daemon: psutil.Process
    ready_s: float

    @property
    def cpu_s(self) -> float:
        """Of all its threads, by the scheduler's own count."""
        return time.clock_gettime((~self.daemon.pid << 3) | 2)  # see clock_getcpuclockid(3)

    @property
    def memory_mb(self) -> float:
        return self.daemon.memory_info().rss / 1e6


@contextmanager
def rig(topics: object = NOT_SAMPLES, queue: int = MOSQUITTO_QUEUE) -> Iterator[Rig]:
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch), max_queued=queue) as broker,
        Subscriber(broker.port, topics) as client,
    ):
        began_s = time.monotonic()
        with running_daemon(
            broker,
            Path(scratch),
            *("--http", f"127.0.0.1:{free_port()}"),
            lsl=True,
            preexec_fn=lambda: os.sched_setaffinity(0, {DAEMON_CORE}),
        ) as daemon:
            yield Rig(broker.port, client, psutil.Process(daemon.pid), time.monotonic() - began_s)


def show(label: str, value: str) -> None:
    print(f"  {label:<58}{value}", flush=True)
