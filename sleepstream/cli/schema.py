"""`sleepstream schema`"""


def schema() -> None:
    """Print the JSON Schema of the payloads that the daemon publishes."""
    from typing import get_args

    import msgspec

    from sleepstream.scoring.events import Message

    references, definitions = msgspec.json.schema_components(get_args(Message))
    document = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "sleepstream payloads",
        "anyOf": references,
        "$defs": definitions,
    }
    print(msgspec.json.format(msgspec.json.encode(document)).decode())
