"""Live sleep staging from LSL or MQTT. These names are the whole public API: see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sleepstream.api import (
        FeaturesEvent,
        NightEvent,
        SleepstreamError,
        StageEvent,
        Status,
        Summary,
        score,
        score_file,
        subscribe,
    )

__all__ = [
    "FeaturesEvent",
    "NightEvent",
    "SleepstreamError",
    "StageEvent",
    "Status",
    "Summary",
    "score",
    "score_file",
    "subscribe",
]


def __getattr__(name: str) -> object:
    """Import on first use, so that the command starts without numpy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("sleepstream.api"), name)


def __dir__() -> list[str]:
    return __all__
