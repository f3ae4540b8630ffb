"""One night of one device, while it lasts."""

from collections.abc import Callable, Iterable
from datetime import datetime

from sleepstream.scoring.events import Message, NightEvent, NightEventType
from sleepstream.scoring.milestones import Milestones
from sleepstream.scoring.scorer import Scorer
from sleepstream.signal.epochs import Epoch
from sleepstream.signal.stream import EPOCH_S


class LiveNight:
    """Scores epochs, and emits all that follows from each."""

    def __init__(self, scorer: Scorer, emit: Callable[[Message], None]) -> None:
        self.scorer = scorer
        self.id = scorer.night.id
        self.unscored_s = 0
        self.has_stages = False
        self._emit = emit
        self._milestones = Milestones()

    def score(self, epochs: Iterable[Epoch]) -> int:
        """Return how many epochs there were."""
        count = 0
        for epoch in epochs:
            event = self.scorer.event_for(
                epoch, self.scorer.stager.step(self.scorer.stager.read(epoch))
            )
            is_scored = event.stage != "unscored"
            self.unscored_s = 0 if is_scored else self.unscored_s + EPOCH_S
            self.has_stages |= is_scored
            self._emit(event)
            for milestone in self._milestones.observe(event):
                self._emit(milestone)
            count += 1
        return count

    def mark(self, kind: NightEventType, time: datetime, reason: str | None = None) -> None:
        self._emit(
            NightEvent(
                type=kind,
                device=self.scorer.night.device,
                night=self.id,
                epoch=self.scorer.epocher.next_epoch,
                time=time.replace(microsecond=0),
                reason=reason,
            )
        )
