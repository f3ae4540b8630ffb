"""Puts chunks in their place in the night, and says how many samples are missing between."""

import math
from collections import Counter
from collections.abc import Iterator

import msgspec

from sleepstream.signal.stamps import StampJudge
from sleepstream.signal.stream import Chunk, Floats

MAX_GAP_S = 3600
_REPEAT_WINDOW_S = 60
_STAMP_JITTER_S = 1


class Origin(msgspec.Struct, frozen=True):
    """The index or the stamp that a timeline's first sample has in its sender's present count."""

    index: int | None = None
    stamp_s: float | None = None


class Timeline:
    """Turns chunks into an unbroken run of samples and counted gaps."""

    def __init__(self, rate_hz: float, max_gap_s: float = MAX_GAP_S, position: int = 0) -> None:
        self._rate_hz = rate_hz
        self._max_gap = max_gap_s * rate_hz
        self._position = position  # of the sample that the sender is expected to send next
        self._next_index: int | None = None
        self._next_stamp_s: float | None = None
        self._index_after_refused: int | None = None
        self._written_off = 0
        self._silence: int | None = None
        self._first_row: bytes | None = None
        self._to_skip = 0
        self.overdue = 0  # samples that were written off, and that the sender has not passed over
        self.stamps = StampJudge(rate_hz)
        self.refused: Counter[str] = Counter()

    @property
    def origin(self) -> Origin:
        index, stamp_s = self._next_index, self._next_stamp_s
        return Origin(
            None if index is None else index - self._position,
            None if stamp_s is None else stamp_s - self._position / self._rate_hz,
        )

    @property
    def elapsed_s(self) -> float:
        return (self._position + self._written_off) / self._rate_hz + self.stamps.drift_s

    def resume(self, origin: Origin) -> None:
        """Expect the sender to count on from where an earlier timeline left it."""
        if origin.index is not None:
            self._next_index = origin.index + self._position
        if origin.stamp_s is not None:
            self._next_stamp_s = origin.stamp_s + self._position / self._rate_hz

    def write_off(self, count: int) -> None:
        """Note samples given up on during a silence, so that its gap is not counted twice."""
        self._written_off += count
        self._silence = self._to_skip = self.overdue = 0

    def rejoin(self, silence_s: float) -> None:
        """The next chunk ends an interruption, of which `silence_s` is not yet written off.

        That is the gap if the sender has begun a new count or clock, and so cannot tell.
        """
        self._silence = round(min(max(silence_s * self._rate_hz, 0), self._max_gap))

    def skip_overdue(self) -> None:
        """Drop as many of the next samples, which belong to time that was written off."""
        self._to_skip, self.overdue = self.overdue, 0

    def accepts(self, chunk: Chunk) -> bool:
        """Whether `chunk` holds anything to place. One that does not is counted in `refused`."""
        if chunk.index is None or self._next_index is None or not len(chunk.samples):
            return len(chunk.samples) > 0
        if (jump := self._jump_of(chunk.samples, chunk.index)) is not None:
            if jump > -len(chunk.samples):
                return True
            self.refused["repeated or late"] += 1
            return False
        # One wild index is a fault. Index 0, or a second that follows on, is a new count.
        if chunk.index in (0, self._index_after_refused) or self._silence is not None:
            return True
        self._index_after_refused = chunk.index + len(chunk.samples)
        self.refused["index out of range"] += 1
        return False

    def place(self, chunk: Chunk) -> Iterator[Floats | int]:
        """Yield rows of samples and, as plain numbers, the gaps between them."""
        if not self.accepts(chunk):
            return
        if chunk.index is not None:
            yield from self._place_by_index(chunk.samples, chunk.index)
        elif chunk.stamps_s is not None:
            yield from self._place_by_stamps(chunk.samples, chunk.stamps_s)
        else:
            yield chunk.samples

    def _place_by_index(self, samples: Floats, index: int) -> Iterator[Floats | int]:
        jump = self._jump_of(samples, index)
        if index == 0:
            self._first_row = samples[0].tobytes()
        self._index_after_refused = self._next_stamp_s = None
        self._next_index = index + len(samples)
        fresh = samples[-jump:] if jump and jump < 0 else samples
        gap = self._settle(jump)
        fresh = self._advance(fresh)
        if gap:
            yield gap
        yield fresh

    def _jump_of(self, samples: Floats, index: int) -> int | None:
        """The samples missed before an index, or repeated if negative; None for another count."""
        if self._next_index is None:
            return None
        if index == 0 and self._first_row not in (None, samples[0].tobytes()):
            return None  # a resend would be the same
        jump = index - self._next_index
        is_near = -_REPEAT_WINDOW_S * self._rate_hz <= jump <= self._max_gap + self._written_off
        return jump if is_near else None

    def _place_by_stamps(self, samples: Floats, stamps_s: Floats) -> Iterator[Floats | int]:
        self._next_index = None
        if self._silence is not None:
            gap = self._settle(self._jump_to(float(stamps_s[0])))
            self._next_stamp_s = float(stamps_s[0])
            self.stamps.start_over()
            if gap:
                yield gap
        start = 0
        while start < len(samples):
            end = min(start + self.stamps.room, len(samples))
            gap = self.stamps.add(stamps_s[start:end])
            if gap > self._max_gap:
                self.refused["timestamp jump out of range"] += 1
                gap = 0
            fresh = self._advance(samples[start:end])
            self._position += gap
            next_stamp_s = float(stamps_s[end - 1]) + 1 / self._rate_hz
            is_usable = self.stamps.are_in_seconds and math.isfinite(next_stamp_s)
            self._next_stamp_s = next_stamp_s if is_usable else None
            yield fresh
            if gap:
                yield gap
            start = end

    def _jump_to(self, stamp_s: float) -> int | None:
        """The samples missed before a stamp, or None if it is on another clock."""
        if self._next_stamp_s is None:
            return None
        jump = (stamp_s - self._next_stamp_s) * self._rate_hz
        is_near = -_STAMP_JITTER_S * self._rate_hz < jump <= self._max_gap + self._written_off
        return round(jump) if is_near else None

    def _advance(self, samples: Floats) -> Floats:
        skipped = min(self._to_skip, len(samples))
        self._to_skip -= skipped
        self._position += len(samples) - skipped
        return samples[skipped:]

    def _settle(self, jump: int | None) -> int:
        """Close the account of a silence, and return the gap that is still to be opened."""
        gap = (self._silence or 0) if jump is None else max(jump - self._written_off, 0)
        if jump is not None and self._written_off:
            self.overdue = max(self._written_off - max(jump, 0), 0)
        self._position += self._written_off + gap
        self._written_off, self._silence = 0, None
        return gap
