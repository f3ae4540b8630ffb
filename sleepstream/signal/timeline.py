"""Puts chunks in their place in the night, and says how many samples are missing between."""

from collections import Counter
from collections.abc import Iterator

from sleepstream.signal.stamps import StampJudge
from sleepstream.signal.stream import Chunk, Floats

MAX_GAP_S = 3600
_REPEAT_WINDOW_S = 60
_STAMP_VERDICT_S = 10


class Timeline:
    """Turns chunks into an unbroken run of samples and counted gaps."""

    def __init__(self, rate_hz: float, max_gap_s: float = MAX_GAP_S) -> None:
        self._rate_hz = rate_hz
        self._max_gap = max_gap_s * rate_hz
        self._index_after_refused: int | None = None
        self._written_off = 0
        self._written_off_expires_in = 0
        self.next_index: int | None = None
        self.stamps = StampJudge(rate_hz)
        self.refused: Counter[str] = Counter()

    def place(self, chunk: Chunk) -> Iterator[Floats | int]:
        """Yield rows of samples and, as plain numbers, the gaps between them."""
        if chunk.index is not None:
            yield from self._place_by_index(chunk.samples, chunk.index)
        elif chunk.stamps_s is not None:
            yield from self._place_by_stamps(chunk.samples, chunk.stamps_s)
        else:
            yield chunk.samples

    def write_off(self, count: int) -> None:
        """Note samples given up on during a silence, so that its gap is not counted twice."""
        self._written_off += count
        self._written_off_expires_in = round(_STAMP_VERDICT_S * self._rate_hz)

    def _place_by_index(self, samples: Floats, index: int) -> Iterator[Floats | int]:
        jump = 0 if self.next_index is None else index - self.next_index
        follows_silence = self._written_off > 0
        is_restart = jump < 0 and (follows_silence or jump < -_REPEAT_WINDOW_S * self._rate_hz)
        if is_restart or jump - self._written_off > self._max_gap:
            # One wild index is a fault. Index 0, or a second that follows on, is a new count.
            if index not in (0, self._index_after_refused):
                self._index_after_refused = index + len(samples)
                self.refused["index out of range"] += 1
                return
            jump = 0
        elif jump <= -len(samples):
            self.refused["repeated or late"] += 1
            return
        self._index_after_refused = None
        self.next_index = index + len(samples)
        if jump > self._written_off:
            yield jump - self._written_off
        self._written_off = 0
        yield samples[max(-jump, 0) :]

    def _place_by_stamps(self, samples: Floats, stamps_s: Floats) -> Iterator[Floats | int]:
        start = 0
        while start < len(samples):
            end = min(start + self.stamps.room, len(samples))
            yield samples[start:end]
            if lost := self.stamps.add(stamps_s[start:end]):
                gap = lost - self._written_off
                self._written_off = max(-gap, 0)
                if gap > self._max_gap:
                    self.refused["timestamp jump out of range"] += 1
                elif gap > 0:
                    yield gap
            self._written_off_expires_in -= end - start
            if self._written_off_expires_in <= 0:
                self._written_off = 0
            start = end
