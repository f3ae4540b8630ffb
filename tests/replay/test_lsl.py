import asyncio

import numpy as np

from sleepstream.recordings.formats import open_recording
from sleepstream_replay.lsl import LslTarget
from sleepstream_replay.player import play
from tests.replay.consumers import LslReader, counting, samples_of


async def test_no_sample_is_lost_at_speed_300_by_a_reader_that_comes_late():
    recording, is_waiting = counting((0, 600)), asyncio.Event()
    target = LslTarget("late", tell=lambda _: is_waiting.set())
    playing = asyncio.create_task(play(recording, target, speed=300))
    await is_waiting.wait()
    reader = await LslReader("name='late'").read()
    await playing
    np.testing.assert_array_equal(reader.samples, samples_of(recording))


async def test_the_stream_describes_its_channels_and_its_stamps_show_a_gap():
    playing = play(counting((0, 10), (25, 30)), LslTarget("gap"), speed=300)
    reader, _ = await asyncio.gather(LslReader("name='gap'").read(), playing)
    assert (reader.info.type(), reader.info.nominal_srate()) == ("EEG", 128)
    assert reader.column("label") == ["C3-M2", "EOG left"]
    assert reader.column("unit") == ["uV", "mV"]
    assert reader.column("type") == ["EEG", "EOG"]
    assert len(reader.stamps) == 15 * 128
    since_first_s = reader.stamps - reader.stamps[0]
    np.testing.assert_allclose(since_first_s, reader.samples[:, 0] / 128, atol=1e-6)


async def test_a_real_recording_arrives_as_it_is_stored(data):
    recording = open_recording(data / "edf-files/edfio__short_psg.bdf")
    playing = play(recording, LslTarget("psg"), speed=300)
    reader, _ = await asyncio.gather(LslReader("name='psg'").read(), playing)
    np.testing.assert_array_equal(reader.samples, samples_of(recording))


async def test_without_waiting_it_plays_to_nobody():
    played_s = []
    target = LslTarget("alone", wait=False)
    await play(counting((0, 10)), target, speed=300, on_progress=played_s.append)
    assert played_s[-1] == 10
