"""`sleepstream run`"""

from pathlib import Path
from typing import Annotated

import typer

from sleepstream.cli.console import BrokerOption, ModelOption, StateDirOption


def run(
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML config.")] = None,
    broker: BrokerOption = None,
    model: ModelOption = None,
    state_dir: StateDirOption = None,
) -> None:
    """Score every EEG stream on LSL and every device that announces itself on MQTT."""
    from msgspec.structs import replace

    from sleepstream.daemon.config import read_config
    from sleepstream.daemon.service import serve
    from sleepstream.mqtt import connection

    settings = read_config(config)
    settings = replace(
        settings,
        model=model or settings.model,
        state_dir=state_dir or settings.state_dir,
        mqtt=replace(settings.mqtt, broker=broker or settings.mqtt.broker),
    )
    connection.run(serve(settings))
