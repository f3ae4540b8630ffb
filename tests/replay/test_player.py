from time import monotonic

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleepstream.errors import SleepstreamError
from sleepstream.signal.stream import Chunk
from sleepstream_replay.packets import packets
from sleepstream_replay.player import play
from tests.replay.consumers import Collector, counting


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 40)), max_size=8), st.integers(1, 30))
def test_packets_keep_every_sample_at_its_index(gaps_and_sizes, rows):
    chunks, index = [], 0
    for gap, size in gaps_and_sizes:
        index += gap
        chunks.append(Chunk(np.arange(index, index + size)[:, None], index))
        index += size
    cut = list(packets(chunks, rows))
    assert all(0 < len(samples) <= rows for _, samples in cut)
    placed = [(first + i, value) for first, samples in cut for i, value in enumerate(samples[:, 0])]
    assert placed == [(value, value) for chunk in chunks for value in chunk.samples[:, 0]]


async def test_real_time_sends_small_packets_and_none_early():
    target, progress, began = Collector(), [], monotonic()
    await play(
        counting((0, 0.375), rate_hz=256),
        target,
        on_progress=lambda played_s: progress.append((played_s, monotonic() - began)),
    )
    assert [len(packet[1]) for packet in target.sent] == [12] * 8
    assert progress[-1][0] == 0.375
    assert all(elapsed_s > played_s - 0.02 for played_s, elapsed_s in progress)


@pytest.mark.parametrize("speed", [0, -1, float("nan"), float("inf")])
async def test_an_impossible_speed_is_refused(speed):
    with pytest.raises(SleepstreamError, match="speed"):
        await play(counting((0, 1)), Collector(), speed=speed)
