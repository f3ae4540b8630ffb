"""`sleepstream watch`"""

from contextlib import suppress
from typing import Annotated

import typer

from sleepstream.cli.console import BrokerOption, JsonOption, PrefixOption


def watch(
    device: Annotated[str | None, typer.Argument(help="One device; else all.")] = None,
    broker: BrokerOption = None,
    prefix: PrefixOption = "sleepstream",
    as_json: JsonOption = False,
) -> None:
    """Show the stages that a daemon publishes. With --json, print one stage event a line."""
    from sleepstream.cli.display import show
    from sleepstream.mqtt import connection
    from sleepstream.mqtt.subscription import lasting_subscription
    from sleepstream.mqtt.topics import Topics

    messages = lasting_subscription(connection.Broker.from_url(broker), Topics(prefix), device)
    with suppress(KeyboardInterrupt):
        connection.run(show(messages, as_json=as_json))
