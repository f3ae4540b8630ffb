"""Keeps the daemon connected to its broker, whatever the broker does."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import aiomqtt

from sleepstream.address import Address
from sleepstream.daemon.config import MqttSettings
from sleepstream.mqtt.connection import Broker, BrokerUnreachable, LoginRefused, connect
from sleepstream.outputs.mqtt import MqttPublisher
from sleepstream.sources.mqtt import MqttSource

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 5.0


@asynccontextmanager
async def provide_broker(settings: MqttSettings) -> AsyncIterator[Broker]:
    """Yield the configured broker, or one already on this machine, or else the embedded one."""
    if settings.broker:
        yield settings.broker_at(settings.broker)
        return
    address = Address.parse(settings.embedded, "`mqtt.embedded`")
    broker = settings.broker_at(str(address.from_here))
    if await _is_listening(address.from_here):
        yield broker
        return
    from sleepstream.daemon.broker import embedded_broker

    async with embedded_broker(address, broker.password) as bound:
        log.info("No broker found, so the embedded one listens on %s.", bound)
        username = broker.username or ("sleepstream" if broker.password else None)
        yield replace(broker, port=bound.port, username=username)


class Link:
    def __init__(self, broker: Broker, source: MqttSource, publisher: MqttPublisher) -> None:
        self._broker = broker
        self._source = source
        self._publisher = publisher
        self.is_up = False

    async def run(self) -> None:
        """A login refused at the start is a mistake to stop for. Later, the night matters more."""
        has_connected = False
        last_complaint = None
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                will = self._publisher.will
                async with connect(self._broker, "daemon", will, self._source.handle) as client:
                    has_connected, last_complaint, retry_s = True, None, _FIRST_RETRY_S
                    await self._serve(client)
            except (BrokerUnreachable, LoginRefused) as error:
                if isinstance(error, LoginRefused) and not has_connected:
                    raise
                if str(error) != last_complaint:
                    log.warning("%s Scoring goes on, and events wait for the broker.", error)
                last_complaint = str(error)
            await asyncio.sleep(retry_s)
            retry_s = min(retry_s * 1.5, _LONGEST_RETRY_S)

    async def _serve(self, client: aiomqtt.Client) -> None:
        await self._source.subscribe(client)
        log.info("Connected to the broker at %s.", self._broker)
        self.is_up = True
        # Messages go straight to the source; iterating only notices a lost connection.
        tasks = [
            asyncio.ensure_future(anext(client.messages)),
            asyncio.ensure_future(self._publisher.run(client)),
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            self.is_up = False
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


async def _is_listening(address: Address) -> bool:
    with suppress(OSError):
        async with asyncio.timeout(2):
            _, writer = await asyncio.open_connection(address.host, address.port)
        writer.close()
        return True
    return False
