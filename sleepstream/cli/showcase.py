"""The demo: the whole path in one process, apart from any daemon or broker that is running."""

import asyncio
import logging
import sys
from collections.abc import AsyncIterator
from tempfile import TemporaryDirectory

from sleepstream.cli.display import show
from sleepstream.daemon.config import Config, LslSettings, MqttSettings
from sleepstream.daemon.service import prepared_daemon, stop_on_signals
from sleepstream.mqtt.subscription import Received, subscription
from sleepstream.names import device_name
from sleepstream.recordings.recording import Recording
from sleepstream.scoring.events import NightEvent
from sleepstream_replay.mqtt import MqttTarget
from sleepstream_replay.player import play


async def showcase(recording: Recording, speed: float) -> None:
    logging.getLogger("sleepstream").setLevel(logging.WARNING)
    logging.getLogger("sleepstream_replay").setLevel(logging.WARNING)
    interrupted = stop_on_signals()
    stop_daemon = asyncio.Event()
    with TemporaryDirectory(prefix="sleepstream-demo-") as state_dir:
        config = Config(
            state_dir=state_dir,
            mqtt=MqttSettings(embedded="127.0.0.1:0"),
            lsl=LslSettings(enabled=False),
        )
        async with (
            prepared_daemon(config) as daemon,
            subscription(daemon.broker, config.mqtt.topics) as messages,
        ):
            print(
                f"Playing the {recording.name} night at {speed:g} times real time through "
                f"{daemon.broker}. Ctrl-C stops.",
                file=sys.stderr,
            )
            serving = asyncio.create_task(daemon.run(stop_daemon))
            showing = asyncio.create_task(show(_until_morning(messages)))
            target = MqttTarget(daemon.broker, device_name(recording.name))

            async def play_out() -> None:
                await play(recording, target, speed=speed)
                await asyncio.wait([showing], timeout=5)

            tasks = [asyncio.create_task(play_out()), asyncio.create_task(interrupted.wait())]
            try:
                done, _ = await asyncio.wait([*tasks, serving], return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            finally:
                for task in (*tasks, showing):
                    task.cancel()
                await asyncio.gather(*tasks, showing, return_exceptions=True)
                stop_daemon.set()
                await serving


async def _until_morning(messages: AsyncIterator[Received]) -> AsyncIterator[Received]:
    async for message in messages:
        yield message
        if isinstance(message, NightEvent) and message.reason == "the device left":
            return
