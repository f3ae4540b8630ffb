import numpy as np
import pytest

from sleepstream.mqtt import wire
from sleepstream.recordings.formats import open_recording
from sleepstream_replay.faults import Dropout, Faults, LooseElectrode
from sleepstream_replay.sender import Sender
from sleepstream_replay.simulated import write_simulated_night
from tests.replay.consumers import samples_of
from tests.support.brokers import Subscriber
from tests.support.commands import refusal, running, sleepstream
from tests.support.waiting import wait_until


def test_the_flags_give_what_the_same_faults_give_in_python(mosquitto, tmp_path):
    path = write_simulated_night(tmp_path, stages=["N2"])
    flags = "--imitate muse --dropout 3+2 --loss 5 --lost-as nan --loose AF7@10+5 --hum 20 "
    flags += "--mains 60 --jitter 5 --drift 100 --seed 4 --speed 300 --to mqtt --no-wait"
    with Subscriber(mosquitto.port) as subscriber:
        sleepstream("replay", path, "--broker", mosquitto.url, *flags.split())
        wait_until(lambda: subscriber.payloads("sleepstream/muse/in/meta")[1:] == [b""])
    payloads = subscriber.payloads("sleepstream/muse/in/samples")
    faults = Faults(
        dropouts=[Dropout(3, 2)],
        lost_percent=5,
        lost_as="nan",
        loose=[LooseElectrode("AF7", 10, 5)],
        hum_uv=20,
        mains_hz=60,
        seed=4,
    )
    expected = samples_of(Sender(open_recording(path), imitate="muse", faults=faults).recording)
    received = np.concatenate([wire.decode_samples(payload, 5).samples for payload in payloads])
    np.testing.assert_array_equal(received, expected)


def test_it_says_what_it_waits_for_and_stops_when_told():
    with running("replay", "simulated", "--device", "unread") as replay:
        wait_until(lambda: "Waiting for a reader of the LSL stream 'unread'" in replay.output())
        replay.terminate()
        assert replay.wait(30) == 130
        assert "Traceback" not in replay.output()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.edf"], "Cannot read missing.edf"),
        (["simulated", "--format", "json"], "Add --to mqtt"),
        (["simulated", "--imitate", "muse", "--loose", "C3"], "no electrode 'C3'"),
    ],
)
def test_a_mistake_is_refused_briefly(arguments, cause):
    assert cause in refusal("replay", *arguments)
