"""`sleepstream demo`"""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    recording: Annotated[
        Path | None, typer.Argument(help="A recording to play; else a simulated night.")
    ] = None,
    speed: Annotated[float, typer.Option(metavar="N", help="Times real time.")] = 300,
) -> None:
    """Start a broker, a daemon and a replay, and show the stages arriving over MQTT."""
    from sleepstream.cli.showcase import showcase
    from sleepstream.errors import SleepstreamError
    from sleepstream.mqtt import connection
    from sleepstream.recordings.formats import open_recording
    from sleepstream_replay.simulated import simulated_night

    if not 0 < speed < float("inf"):
        raise SleepstreamError(f"The speed is {speed:g}; give a number above 0.")
    connection.run(showcase(open_recording(recording) if recording else simulated_night(), speed))
