import asyncio
import time
from dataclasses import replace

import numpy as np
import pytest

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.formats import open_recording
from sleepstream.signal.stream import Channel, Chunk
from sleepstream_replay.devices import DEVICES
from sleepstream_replay.lsl import LslTarget
from sleepstream_replay.player import play
from sleepstream_replay.sender import Sender
from tests.replay.consumers import LslReader, counting, samples_of

MUSE = ["TP9", "AF7", "AF8", "TP10", "Right AUX"]
SOURCES = (
    Channel("EEG C3", "uV"),
    Channel("EEG C4", "mV"),
    Channel("EOG", "uV"),
    Channel("EMG", "uV"),
)
HZ = np.array([11, 3, 1, 30])


def waves_uv(rows, rate_hz):
    return 80 * np.sin(2 * np.pi * HZ * np.asarray(rows)[:, None] / rate_hz)


def waves(*spans_s):
    """A sine of 80 µV in each channel, at 128 Hz."""
    counted = counting(*spans_s, channels=SOURCES)

    def chunks():
        for chunk in counted.chunks():
            yield Chunk(waves_uv(chunk.samples[:, 0], 128) * [1, 1e-3, 1, 1], chunk.index)

    return replace(counted, chunks=chunks)


@pytest.mark.parametrize(
    ("preset", "plus", "minus", "source", "uv_per_unit"),
    [
        ("muse", "AF7", "TP10", 0, 1),
        ("muse", "AF8", "TP9", 1, 1),
        ("bluemuse", "AF7", "TP10", 0, 1),
        ("openbci-cyton", 7, None, 1, 1),
        ("openbci-ganglion", 0, None, 0, 1),
        ("mentalab", "ch3", None, 0, 1),
        ("unicorn", 0, None, 0, 1),
        ("brainvision", "C4", None, 1, 1),
        ("idun", 0, None, 0, 1),
        ("mne-lsl", "EEG C4", None, 1, 1e6),
        ("aasm", "F4", "M1", 0, 1),
        ("aasm", "O2", "M1", 0, 1),
        ("aasm", "C3", "M2", 1, 1),
        ("aasm", "E1", "M2", 2, 1),
        ("aasm", "Chin1", "Chin2", 3, 1),
    ],
)
def test_a_derivation_is_the_recordings_own_signal(preset, plus, minus, source, uv_per_unit):
    sent = Sender(waves((0, 40)), imitate=preset).recording
    labels = [channel.label for channel in sent.layout.channels]
    columns = samples_of(sent).T.astype(float)
    derived = columns[labels.index(plus) if isinstance(plus, str) else plus] * uv_per_unit
    derived -= columns[labels.index(minus)] if minus else derived.mean()
    assert len(derived) == 40 * sent.layout.rate_hz
    expected = waves_uv(range(len(derived)), sent.layout.rate_hz)[:, source]
    np.testing.assert_allclose(derived[100:-100], expected[100:-100], atol=0.6)


async def test_each_device_presents_itself_on_lsl_as_its_bridge_does():
    expected = {
        "muse": ("Muse", "EEG", 256, MUSE, "microvolts"),
        "bluemuse": ("Muse-1A2B (00:55:da:b0:1a:2b) EEG", "EEG", 256, MUSE, "microvolts"),
        "openbci-cyton": ("obci_eeg1", "EEG", 250, 8, None),
        "openbci-ganglion": ("obci_eeg1", "EEG", 200, 4, None),
        "mentalab": ("Explore_1A2B_ExG", "ExG", 250, [""] * 8, "uV"),
        "unicorn": ("UN-2023.01.23", "Data", 250, 17, None),
        "brainvision": ("LiveAmpSN-012345-0123", "EEG", 500, 9, "microvolts"),
        "idun": ("EEG_data", "EEG", 250, 1, None),
        "mne-lsl": ("MNE-LSL-Player", "", 128, [channel.label for channel in SOURCES], "0"),
        "aasm": ("PSG", "EEG", 256, 12, "microvolts"),
    }
    assert expected.keys() == DEVICES.keys()

    async def check(preset, name, kind, rate_hz, columns, unit):
        reader = LslReader(f"name='{name}' and nominal_srate={rate_hz}")
        playing = play(waves((0, 4)), LslTarget(), speed=300, imitate=preset)
        await asyncio.gather(reader.read(), playing)
        assert reader.info.type() == kind
        assert columns in (reader.column("label"), reader.info.channel_count())
        assert next(iter(reader.column("unit")), None) == unit
        assert (abs(reader.stamps[0] - time.time()) < 300) == ("muse" in preset)
        sent = Sender(waves((0, 4)), imitate=preset).recording
        np.testing.assert_array_equal(reader.samples, samples_of(sent))
        return reader

    readers = await asyncio.gather(*(check(preset, *row) for preset, row in expected.items()))
    by_preset = dict(zip(expected, readers, strict=True))
    assert by_preset["mentalab"].column("name")[:2] == ["ch1", "ch2"]
    assert by_preset["openbci-cyton"].info.source_id() == "openbcigui"
    assert by_preset["mne-lsl"].samples.dtype == np.float64
    assert by_preset["unicorn"].samples[:, 14].tolist() == list(range(1000))


@pytest.mark.parametrize(("preset", "rows"), [("muse", 12), ("openbci-cyton", 10), ("unicorn", 1)])
def test_real_time_packets_have_the_devices_size(preset, rows):
    assert {len(packet.samples) for packet in Sender(waves((0, 3)), imitate=preset).packets()} == {
        rows
    }


def test_idun_stamps_a_packet_almost_alike():
    stamps_s = np.array(
        [packet.stamps_s for packet in Sender(waves((0, 4)), imitate="idun").packets()]
    )
    assert np.ptp(stamps_s, axis=1).max() < 0.001
    assert np.diff(stamps_s[:, 0]).mean() == pytest.approx(0.08, rel=0.01)


def test_a_gap_keeps_its_time_at_the_new_rate():
    chunks = list(Sender(waves((0, 2), (10, 12)), imitate="idun").recording.chunks())
    assert [(chunk.index, len(chunk.samples)) for chunk in chunks] == [(0, 500), (2500, 500)]


def test_a_cyton_has_offsets_and_they_do_not_rail_a_muse(data):
    assert np.abs(samples_of(Sender(waves((0, 1)), imitate="openbci-cyton").recording)).max() > 5e4
    cyton = open_recording(data / "devices/openbci-cyton-awake.txt")
    assert np.mean(np.abs(samples_of(Sender(cyton, imitate="muse").recording)) > 999) < 0.01


def test_an_electrode_for_what_the_recording_lacks_is_flat():
    sent = Sender(counting((0, 1), channels=SOURCES[:1]), imitate="aasm").recording
    flat = [
        c.label
        for c, x in zip(sent.layout.channels, samples_of(sent).T, strict=True)
        if not x.any()
    ]
    assert flat == ["E1", "E2", "Chin1", "Chin2"]


def test_an_unknown_device_is_refused_with_the_known_ones():
    with pytest.raises(SleepstreamError, match="muse, bluemuse"):
        Sender(waves((0, 1)), imitate="crown")
