"""The samples that a daemon has not yet answered with a stage event."""

from collections import deque

from sleepstream.scoring.events import StageEvent
from sleepstream.signal.stream import EPOCH_S, Floats

# The daemon takes a repeat from further back for a restarted device, so a resend must not be.
_MAX_LEAD_S = 60
_MAX_PACKETS = 900  # Mosquitto drops what it would have to queue beyond 1000


class Backlog:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._packets: deque[tuple[int, Floats]] = deque()
        self._last_event: StageEvent | None = None
        self._settled = 0.0  # fractional, so that epochs do not drift at a fractional rate
        self.end = 0

    @property
    def is_owed_an_event(self) -> bool:
        return self.end >= self._settled + EPOCH_S * self._rate_hz

    def has_room_up_to(self, end: int) -> bool:
        """There is always room for what the daemon needs to finish its epoch."""
        is_near = end <= self._settled + _MAX_LEAD_S * self._rate_hz
        return not self.is_owed_an_event or (is_near and len(self._packets) < _MAX_PACKETS)

    def add(self, index: int, samples: Floats) -> None:
        self._packets.append((index, samples))
        self.end = index + len(samples)

    def since(self, first: int) -> list[tuple[int, Floats]]:
        """The packets from index `first` on, less what is settled."""
        first = max(first, int(self._settled))
        return [
            (max(index, first), samples[max(first - index, 0) :])
            for index, samples in self._packets
            if index + len(samples) > first
        ]

    def answer(self, event: StageEvent, is_retained: bool) -> bool:
        """Settle the event's epoch and any before it. Return whether the event was news."""
        last = self._last_event
        if last is not None and last.night == event.night:
            epochs = event.epoch - last.epoch
        else:  # the night may have begun before this replay, so its count says nothing yet
            epochs = 0 if is_retained else 1
        if epochs > 0:
            self._last_event = event
            self.settle(self._settled + epochs * EPOCH_S * self._rate_hz)
        return epochs > 0

    def settle(self, end: float) -> None:
        # A daemon closes epochs during a silence too; its next one begins with our next sample.
        self._settled = max(self._settled, min(end, self.end))
        while self._packets and self._packets[0][0] + len(self._packets[0][1]) <= self._settled:
            self._packets.popleft()
