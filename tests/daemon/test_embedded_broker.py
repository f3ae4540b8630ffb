import os
import socket
from contextlib import contextmanager

import paho.mqtt.client as paho

from tests.support.brokers import NOT_SAMPLES, Subscriber
from tests.support.commands import refusal, running
from tests.support.daemons import MqttDevice
from tests.support.nights import brain_like, layout_of
from tests.support.waiting import free_port, wait_until


def run_at(address, folder):
    config = folder / "config.toml"
    config.write_text(f'lsl.enabled = false\nmqtt.embedded = "{address}"')
    return "run", "--config", config, "--state-dir", folder, "--http", "off"


@contextmanager
def daemon_at(port, folder, **variables):
    with running(*run_at(f"127.0.0.1:{port}", folder), env=os.environ | variables) as daemon:
        wait_until(lambda: "Connected to the broker" in daemon.output(), timeout_s=120)
        yield daemon


def answer_to(port, password=None, protocol=paho.MQTTv311):
    answers = []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=protocol)
    client.username_pw_set("someone", password)
    client.on_connect = lambda _client, _data, _flags, code, _properties: answers.append(code)
    client.connect("127.0.0.1", port)
    wait_until(lambda: client.loop(0.1) or answers)
    return "accepted" if answers and not answers[0].is_failure else "refused"


def test_it_serves_a_night_and_its_two_faults_are_fenced_off(tmp_path):
    port = free_port()
    with daemon_at(port, tmp_path) as daemon, Subscriber(port, NOT_SAMPLES) as client:
        device = MqttDevice(client, "bed", layout_of("C3"))
        device.announce()
        device.send(brain_like(3))
        assert [event["epoch"] for event in device.stages(3)] == [0, 1, 2]

        with Subscriber(port, "elsewhere") as stranger:
            stranger.publish("elsewhere", b"1")
            stranger.wait_for("elsewhere")
            assert [message.topic for message in stranger.messages] == ["elsewhere"]
        with Subscriber(port, device.topic("stage")) as latecomer:
            assert latecomer.wait_for(device.topic("stage"))[0]["epoch"] == 2

        assert answer_to(port, protocol=paho.MQTTv5) == "refused"
        with socket.create_connection(("127.0.0.1", port)) as browser:
            browser.sendall(b"GET / HTTP/1.1\r\n\r\n")
        daemon.terminate()
        assert daemon.wait(30) == 0
        assert "only MQTT 3.1.1" in daemon.output()
        assert "Traceback" not in daemon.output()


def test_a_broker_that_is_there_already_is_used(mosquitto, client, tmp_path):
    with daemon_at(mosquitto.port, tmp_path) as daemon:
        wait_until(lambda: client.payloads("sleepstream/daemon/+") == [b"online"])
        assert "embedded" not in daemon.output()


def test_it_opens_beyond_loopback_only_with_a_password(tmp_path):
    assert "only with a password" in refusal(*run_at(f"0.0.0.0:{free_port()}", tmp_path))


def test_with_a_password_every_client_needs_it(tmp_path):
    port = free_port()
    with daemon_at(port, tmp_path, SLEEPSTREAM_MQTT_PASSWORD="sesame"):
        answers = [answer_to(port, password) for password in ("sesame", "barley", None)]
    assert answers == ["accepted", "refused", "refused"]
