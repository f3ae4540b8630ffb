"""The daemon's settings. configs/sleepstream.toml documents every key."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, field

from sleepstream.mqtt.connection import Broker
from sleepstream.mqtt.topics import DEFAULT_PREFIX, Topics
from sleepstream.scoring.catalog import AUTO
from sleepstream.scoring.stability import StabilitySettings
from sleepstream.signal.montage import MontageSettings
from sleepstream.text import read_toml


class _Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    pass


class MqttSettings(_Section, frozen=True):
    broker: str | None = None
    prefix: str = DEFAULT_PREFIX
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    embedded: str = "127.0.0.1:1883"

    @property
    def topics(self) -> Topics:
        return Topics(self.prefix)

    def broker_at(self, url: str | None) -> Broker:
        return Broker.from_url(
            url, username=self.username, password_file=self.password_file, ca_file=self.ca_file
        )


class LslSettings(_Section, frozen=True):
    enabled: bool = True
    streams: tuple[str, ...] = ()


class NightSettings(_Section, frozen=True):
    signal_timeout_s: Annotated[float, Meta(gt=0, le=3600)] = 10
    end_after_minutes: Annotated[float, Meta(ge=0.5, le=1440)] = 60


class DeviceSettings(MontageSettings, frozen=True):
    model: str | None = None


class Config(_Section, frozen=True):
    id: Annotated[str, Meta(pattern=r"^[\w-]{1,64}$")] | None = None
    model: str = AUTO
    state_dir: str | None = None
    max_devices: Annotated[int, Meta(ge=1)] = 2000
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    lsl: LslSettings = field(default_factory=LslSettings)
    night: NightSettings = field(default_factory=NightSettings)
    stability: StabilitySettings = field(default_factory=StabilitySettings)
    devices: dict[str, DeviceSettings] = {}

    def device(self, name: str) -> DeviceSettings:
        """The section of that name, or else the first whose pattern fits."""
        fitting = (s for key, s in self.devices.items() if fnmatchcase(name.lower(), key.lower()))
        return self.devices.get(name) or next(fitting, DeviceSettings())


def read_config(path: Path | None) -> Config:
    return read_toml(path, Config, "configs/sleepstream.toml") if path else Config()
