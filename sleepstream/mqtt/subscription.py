"""Receives a daemon's events as typed objects."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiomqtt
import msgspec

from sleepstream.errors import SleepstreamError
from sleepstream.mqtt.connection import Broker, BrokerUnreachable, connect
from sleepstream.mqtt.topics import Topics
from sleepstream.names import device_name, is_safe_name
from sleepstream.scoring.events import NightEvent, StageEvent, Status

log = logging.getLogger(__name__)

_RETRY_S = 0.25

Received = StageEvent | NightEvent | Status
_SHAPES: dict[str, type[Received]] = {"stage": StageEvent, "event": NightEvent, "status": Status}


@asynccontextmanager
async def subscription(
    broker: Broker, topics: Topics, device: str | None = None
) -> AsyncIterator[AsyncIterator[Received]]:
    """Once entered, nothing that is published is missed. Foreign payloads are passed over."""
    if device is not None and not is_safe_name(device):
        raise SleepstreamError(f"No device is called {device!r}. Try {device_name(device)!r}.")
    async with connect(broker, "watch") as client:
        await client.subscribe([(topics.of(device or "+", leaf), 1) for leaf in _SHAPES])
        yield _decoded(client, topics)


async def lasting_subscription(
    broker: Broker, topics: Topics, device: str | None = None
) -> AsyncIterator[Received]:
    """Fail if the broker cannot be reached at first, and outlast its restarts after that."""
    has_connected = is_connected = False
    while True:
        try:
            async with subscription(broker, topics, device) as messages:
                has_connected = is_connected = True
                async for message in messages:
                    yield message
        except BrokerUnreachable as error:
            if not has_connected:
                raise
            if is_connected:
                log.warning("%s Trying again.", error)
            is_connected = False
            await asyncio.sleep(_RETRY_S)


async def _decoded(client: aiomqtt.Client, topics: Topics) -> AsyncIterator[Received]:
    async for message in client.messages:
        try:
            shape = _SHAPES[topics.split(message.topic.value)[1]]
            received: Received = msgspec.json.decode(message.payload, type=shape)
        except (KeyError, msgspec.DecodeError, UnicodeError, RecursionError):
            continue
        yield received
