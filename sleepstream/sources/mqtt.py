"""Takes samples from devices that announce themselves on MQTT."""

import aiomqtt

from sleepstream.errors import SleepstreamError
from sleepstream.mqtt import wire
from sleepstream.mqtt.topics import Topics
from sleepstream.names import device_name, is_safe_name, stable_suffix
from sleepstream.sources.receiver import Receiver, Stream


class MqttSource:
    def __init__(self, topics: Topics, receiver: Receiver) -> None:
        self._topics = topics
        self._receiver = receiver
        self._wanted: dict[str, tuple[str, int]] = {}  # topic level: device and channel count

    async def subscribe(self, client: aiomqtt.Client) -> None:
        # Samples first: a device may begin as soon as its meta has been answered.
        for leaf in ("in/samples", "in/meta"):
            await client.subscribe(self._topics.of("+", leaf), qos=1)

    def handle(self, message: aiomqtt.Message) -> None:
        level, leaf = self._topics.split(message.topic.value)
        if leaf == "in/meta":
            self._take_meta(level, message.payload)
        elif leaf == "in/samples" and level in self._wanted and not message.retain:
            device, channels = self._wanted[level]
            try:
                chunk = wire.decode_samples(message.payload, channels)
            except wire.RefusedMessage as refusal:
                self._receiver.refuse(device, refusal.kind, str(refusal))
            else:
                self._receiver.receive(device, chunk)

    def _take_meta(self, level: str, payload: bytes) -> None:
        # The suffix keeps an odd name from passing as the device that its tidied form names.
        device = level if is_safe_name(level) else device_name(f"{level}-{stable_suffix(level)}")
        self._wanted.pop(level, None)
        if not payload:
            self._receiver.detach(device, "mqtt", for_good=True)
            return
        try:
            layout = wire.decode_meta(payload)
        except SleepstreamError as error:
            self._receiver.reject(device, "mqtt", str(error))
            return
        if self._receiver.announce(device, Stream("mqtt", layout, level)):
            self._wanted[level] = device, len(layout.channels)
