"""The payloads that subscribers receive. Later versions add fields and never remove one."""

from datetime import datetime
from typing import Literal

import msgspec

from sleepstream.scoring.stages import Stage, StageOrUnscored
from sleepstream.signal.quality import Quality


class StageEvent(msgspec.Struct, frozen=True, kw_only=True):
    """One 30 s epoch. `night` and `epoch` identify it."""

    schema: int = 1
    device: str
    night: str
    epoch: int
    start: datetime
    stage: StageOrUnscored
    confidence: float | None
    probabilities: dict[Stage, float] | None
    stable_stage: StageOrUnscored
    stable_for_s: int
    reason: str | None
    quality: dict[str, Quality]
    model: str | None


NightEventType = Literal[
    "night_started",
    "night_ended",
    "sleep_onset",
    "stable_stage_changed",
    "signal_lost",
    "signal_back",
]


class NightEvent(msgspec.Struct, frozen=True, kw_only=True):
    """Something that happened in a night. `night`, `epoch`, `type` and `name` identify it."""

    schema: int = 1
    type: NightEventType
    device: str
    night: str
    epoch: int
    time: datetime
    stage: StageOrUnscored | None = None
    previous_stage: StageOrUnscored | None = None
    reason: str | None = None
    name: str | None = None


DeviceState = Literal["waiting", "scoring", "signal_lost", "error", "offline"]


class Status(msgspec.Struct, frozen=True, kw_only=True):
    """How a device is doing now."""

    schema: int = 1
    device: str
    daemon: str
    state: DeviceState
    night: str | None = None
    source: str | None = None
    rate_hz: float | None = None
    channels: dict[str, list[str]] = {}
    model: str | None = None
    warnings: list[str] = []
    refused: dict[str, int] = {}


class DaemonStatus(msgspec.Struct, frozen=True, kw_only=True):
    """How a daemon is doing now."""

    schema: int = 1
    daemon: str
    state: Literal["waiting", "running", "offline"]
    devices: int
    warnings: list[str] = []


Message = StageEvent | NightEvent | Status | DaemonStatus
