"""`sleepstream replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sleepstream.cli.console import BrokerOption, PrefixOption, progress_bar
from sleepstream.errors import SleepstreamError
from sleepstream.mqtt.topics import DEFAULT_PREFIX, Topics

if TYPE_CHECKING:
    from collections.abc import Awaitable

    from sleepstream_replay.player import Target

_INTERRUPTED = 130


def replay(
    recording: Annotated[
        str, typer.Argument(metavar="RECORDING", help="An EDF or BDF file, or `simulated`.")
    ],
    to: Annotated[Literal["lsl", "mqtt"], typer.Option(help="Where to stream.")] = "lsl",
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="The device's name; else the recording's.")
    ] = None,
    speed: Annotated[float, typer.Option(metavar="N", help="Times real time.")] = 1.0,
    broker: BrokerOption = None,
    prefix: PrefixOption = DEFAULT_PREFIX,
    sample_format: Annotated[
        Literal["binary", "json"], typer.Option("--format", help="How samples go over MQTT.")
    ] = "binary",
    wait: Annotated[
        bool, typer.Option(help="Wait for a consumer, which over MQTT must be the daemon.")
    ] = True,
) -> None:
    """Stream a recording as a device would."""
    from sleepstream.mqtt.connection import Broker, run
    from sleepstream.recordings.formats import open_recording
    from sleepstream_replay import simulated
    from sleepstream_replay.lsl import LslTarget
    from sleepstream_replay.mqtt import MqttTarget
    from sleepstream_replay.player import check_speed, play

    check_speed(speed)
    if to == "lsl" and (broker or prefix != DEFAULT_PREFIX or sample_format != "binary"):
        raise SleepstreamError("--broker, --prefix and --format are for MQTT. Add --to mqtt.")
    is_simulated = recording == simulated.NAME
    source = simulated.simulated_night() if is_simulated else open_recording(Path(recording))
    name = device or source.name

    def tell(message: str) -> None:
        bar.console.print(message, highlight=False, soft_wrap=True)

    target: Target = LslTarget(name, wait=wait, tell=tell)
    if to == "mqtt":
        address = Broker.from_url(broker)
        target = MqttTarget(
            address, name, Topics(prefix), format=sample_format, wait=wait, tell=tell
        )
    with progress_bar() as bar:
        label = "Playing the simulated night" if is_simulated else "Playing"
        task = bar.add_task(label, total=source.duration_s, visible=False)

        def show(played_s: float) -> None:
            bar.update(task, completed=played_s, visible=True)

        run(_until_stopped(play(source, target, speed=speed, on_progress=show)))


async def _until_stopped(playing: "Awaitable[None]") -> None:
    """Cancel on SIGINT or SIGTERM, so that the device takes its leave."""
    import asyncio
    import signal
    from contextlib import suppress

    task = asyncio.ensure_future(playing)
    with suppress(NotImplementedError):  # on Windows, where asyncio cancels on Ctrl-C itself
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    try:
        await task
    except asyncio.CancelledError:
        raise typer.Exit(_INTERRUPTED) from None
