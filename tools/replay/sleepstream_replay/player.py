"""Plays a recording to a target at a device's pace."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import AbstractAsyncContextManager
from time import monotonic
from typing import Protocol

import numpy as np

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.recording import Recording
from sleepstream.signal.stream import Chunk, Floats, Layout

MAX_SPEED = 10_000
_PACKET_S = 12 / 256  # that of a Muse
_MAX_PACKETS_PER_S = 100
_MAX_CATCH_UP_S = 0.25

# Takes the index of the first row, and the rows. It may wait for the consumer.
Send = Callable[[int, Floats], Awaitable[None]]


class Target(Protocol):
    def stream(self, layout: Layout) -> AbstractAsyncContextManager[Send]:
        """Entering waits for a consumer; leaving without an error lets it finish."""


async def play(
    recording: Recording,
    target: Target,
    *,
    speed: float = 1.0,
    on_progress: Callable[[float], object] | None = None,
) -> None:
    """Send every sample, and tell `on_progress` how many seconds have been played."""
    check_speed(speed)
    rate_hz = recording.layout.rate_hz
    rows = math.ceil(rate_hz * max(_PACKET_S, speed / _MAX_PACKETS_PER_S))
    async with target.stream(recording.layout) as send:
        origin = monotonic()
        for index, samples in packets(recording.chunks(), rows):
            played_s = (index + len(samples)) / rate_hz
            # Time lost to a stall is not made up, since the burst would overflow the consumer.
            origin = max(origin, monotonic() - played_s / speed - _MAX_CATCH_UP_S)
            await asyncio.sleep(origin + played_s / speed - monotonic())
            await send(index, samples)
            if on_progress:
                on_progress(played_s)


def check_speed(speed: float) -> None:
    if not 0 < speed <= MAX_SPEED:
        raise SleepstreamError(
            f"The speed is {speed:g}; give one above 0 and up to {MAX_SPEED}. Real time is 1."
        )


def packets(chunks: Iterable[Chunk], rows: int) -> Iterator[tuple[int, Floats]]:
    """Cut or join chunks to `rows` each. Only the last before a jump in index is shorter."""
    index = 0
    held: Floats | None = None
    for chunk in chunks:
        if held is not None and chunk.index in (None, index + len(held)):
            held = np.concatenate([held, chunk.samples])
        else:
            if held is not None and len(held):
                yield index, held
            index, held = chunk.index or 0, chunk.samples
        while len(held) >= rows:
            yield index, held[:rows]
            index, held = index + rows, held[rows:]
    if held is not None and len(held):
        yield index, held
