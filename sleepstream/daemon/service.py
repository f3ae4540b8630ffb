"""Puts the daemon together, runs it, and stops it cleanly."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from sleepstream.daemon.config import Config
from sleepstream.daemon.device import Services
from sleepstream.daemon.fleet import Fleet
from sleepstream.daemon.link import Link, provide_broker
from sleepstream.daemon.state import claim_state_dir, default_daemon_id
from sleepstream.errors import SleepstreamError
from sleepstream.mqtt.connection import Broker
from sleepstream.outputs.mqtt import MqttPublisher
from sleepstream.scoring.catalog import load_models
from sleepstream.scoring.events import DaemonStatus
from sleepstream.sources.lsl import LslSource
from sleepstream.sources.mqtt import MqttSource

log = logging.getLogger(__name__)

_TICK_S = 0.5
_SIGN_OFF_S = 5


class Daemon:
    def __init__(self, config: Config, daemon_id: str, broker: Broker) -> None:
        self.id = daemon_id
        self.broker = broker
        self._config = config
        self._publisher = MqttPublisher(config.mqtt.topics, daemon_id)
        self.fleet = Fleet(Services(daemon_id, config, self._publisher.send))
        self._link = Link(broker, MqttSource(config.mqtt.topics, self.fleet), self._publisher)
        self._status: DaemonStatus | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop` is set."""
        link = asyncio.create_task(self._link.run())
        workers = [
            asyncio.create_task(job) for job in (self._watch(), self._read_lsl(), stop.wait())
        ]
        try:
            done, _ = await asyncio.wait([link, *workers], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            await _cancel(workers)
            self.fleet.sign_off()
            self._publisher.send(DaemonStatus(daemon=self.id, state="offline", devices=0))
            with suppress(TimeoutError):
                await asyncio.wait_for(self._publisher.sign_off(), _SIGN_OFF_S)
            await _cancel([link])

    async def _read_lsl(self) -> None:
        if self._config.lsl.enabled:
            try:
                await LslSource(self.fleet, self._config.lsl.streams).run()
            except SleepstreamError as error:
                log.warning("%s", error)
                self.fleet.warnings["lsl"] = str(error)
        await asyncio.Event().wait()

    async def _watch(self) -> None:
        while True:
            self.fleet.tick(broker_is_up=self._link.is_up)
            self._report()
            await asyncio.sleep(_TICK_S)

    def _report(self) -> None:
        count = sum(device.attached_by is not None for device in self.fleet.devices.values())
        warnings = list(self.fleet.warnings.values())
        if not count:
            meta = self._config.mqtt.topics.of("<device>", "in/meta")
            warnings.append(f"Waiting for a device: start an LSL stream, or publish to {meta}.")
            if self._status is None or self._status.devices:
                log.info("%s", warnings[-1])
        status = DaemonStatus(
            daemon=self.id,
            state="running" if count else "waiting",
            devices=count,
            warnings=warnings,
        )
        if status != self._status:
            self._status = status
            self._publisher.send(status)


@asynccontextmanager
async def prepared_daemon(config: Config) -> AsyncIterator[Daemon]:
    """Check all that the user gave before anything is served."""
    for choice in {config.model, *(d.model for d in config.devices.values() if d.model)}:
        load_models(choice)
    with claim_state_dir(config.state_dir) as state_dir:
        async with provide_broker(config.mqtt) as broker:
            yield Daemon(config, config.id or default_daemon_id(state_dir), broker)


async def serve(config: Config) -> None:
    stop = stop_on_signals()
    async with prepared_daemon(config) as daemon:
        await daemon.run(stop)


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        try:
            loop.add_signal_handler(number, stop.set)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


async def _cancel(tasks: Sequence[asyncio.Task[object]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
