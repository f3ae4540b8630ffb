"""A real Mosquitto, and a subscriber that owes nothing to our own MQTT code."""

import getpass
import json
import os
import shutil
import subprocess
import threading

import paho.mqtt.client as paho
import pytest

from tests.support.waiting import free_port, is_listening, wait_until

NOT_SAMPLES = [("sleepstream/+/+", 1), ("sleepstream/daemon/+/+", 1), ("homeassistant/#", 1)]


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true", max_queued=100_000):
        search_path = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"])
        self._program = shutil.which("mosquitto", path=search_path)
        if self._program is None:
            pytest.skip("needs Mosquitto: install the `mosquitto` package")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(
            f"user {getpass.getuser()}\nlog_type none\nmax_queued_messages {max_queued}\n"
            f"set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        self.process = subprocess.Popen([self._program, "-c", self._config])
        wait_until(lambda: is_listening(self.port), "Mosquitto")

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


class Subscriber:
    """Collects messages on a thread of its own, and can publish."""

    def __init__(self, port, topic="#", prepare=None):
        self.messages = []
        subscribed = threading.Event()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = lambda _client, _data, message: self.messages.append(message)
        self._client.reconnect_delay_set(0.1, 0.1)
        if prepare:
            prepare(self._client)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        assert subscribed.wait(30), "the broker did not accept the subscription"

    def payloads(self, topic):
        return [m.payload for m in list(self.messages) if paho.topic_matches_sub(topic, m.topic)]

    def json(self, topic):
        return [json.loads(payload) for payload in self.payloads(topic) if payload]

    def wait_for(self, topic, count=1, timeout_s=60):
        wait_until(lambda: len(self.payloads(topic)) >= count, f"{count} on {topic}", timeout_s)
        return self.json(topic)

    def wait_for_one(self, topic, matches, timeout_s=60):
        return wait_until(
            lambda: next(filter(matches, self.json(topic)), None), f"a match on {topic}", timeout_s
        )

    def publish(self, topic, payload, retain=False):
        if isinstance(payload, dict):
            payload = json.dumps(payload)
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
