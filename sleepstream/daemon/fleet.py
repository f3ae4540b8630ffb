"""All the devices of one daemon, kept from each other's trouble."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from sleepstream.daemon.device import Device, Services
from sleepstream.names import is_safe_name
from sleepstream.signal.stream import Chunk
from sleepstream.sources.receiver import Stream, Transport

log = logging.getLogger(__name__)


class Fleet:
    """The `Receiver` of every source."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self.devices: dict[str, Device] = {}
        self.warnings: dict[str, str] = {}
        for name in filter(is_safe_name, services.config.devices):
            self.devices[name] = Device(name, services)
            self.devices[name].report()

    def announce(self, device: str, stream: Stream) -> bool:
        if found := self._admit(device, stream.transport):
            with self._contained(found):
                return found.announce(stream)
        return False

    def reject(self, device: str, transport: Transport, why: str) -> None:
        if found := self._admit(device, transport):
            found.reject(transport, why)

    def receive(self, device: str, chunk: Chunk) -> None:
        found = self.devices[device]
        with self._contained(found):
            found.receive(chunk)

    def refuse(self, device: str, kind: str, why: str) -> None:
        self.devices[device].refuse(kind, why)

    def detach(self, device: str, transport: Transport, *, for_good: bool) -> None:
        if (found := self.devices.get(device)) and found.attached_by == transport:
            with self._contained(found):
                found.detach(for_good=for_good)

    def tick(self, *, broker_is_up: bool) -> None:
        for name, device in list(self.devices.items()):
            with self._contained(device):
                device.tick(can_hear=broker_is_up or device.attached_by != "mqtt")
            if not (device.attached_by or device.night or name in self._services.config.devices):
                del self.devices[name]

    def sign_off(self) -> None:
        for device in self.devices.values():
            device.report("offline")

    def _admit(self, name: str, transport: Transport) -> Device | None:
        limit = self._services.config.max_devices
        if name not in self.devices:
            if len(self.devices) >= limit:
                self._warn("full", f"Devices beyond {limit} are ignored. Raise `max_devices`.")
                return None
            self.devices[name] = Device(name, self._services)
        device = self.devices[name]
        if device.attached_by not in (None, transport):
            self._warn("twin", f"{name} is on both LSL and MQTT; the later is ignored. Rename one.")
            return None
        return device

    def _warn(self, kind: str, warning: str) -> None:
        if self.warnings.get(kind) != warning:
            log.warning("%s", warning)
        self.warnings[kind] = warning

    @contextmanager
    def _contained(self, device: Device) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if "fault" not in self.warnings:
                log.exception("%s: scoring failed", device.name)
            self._warn("fault", f"{device.name}: an internal error ({type(error).__name__}).")
