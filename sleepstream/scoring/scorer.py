"""Chunks in, stage events out. Live scoring and file scoring are both this class."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np

from sleepstream.features.inputs import Reading
from sleepstream.scoring.catalog import Chain
from sleepstream.scoring.events import StageEvent
from sleepstream.scoring.personal import PersonalLayer
from sleepstream.scoring.stability import Debounce, StabilitySettings
from sleepstream.scoring.stager import Stager, Verdict
from sleepstream.scoring.stages import STAGES
from sleepstream.signal.epochs import Epoch, Epocher
from sleepstream.signal.stream import Chunk


@dataclass(frozen=True)
class Night:
    device: str
    start: datetime

    @cached_property
    def id(self) -> str:
        return f"{self.device}-{self.start.astimezone(UTC):%Y%m%dT%H%M%SZ}"

    def time_at(self, offset_s: float) -> datetime:
        return self.start.astimezone(UTC).replace(microsecond=0) + timedelta(0, round(offset_s))


class Scorer:
    """Scores one night of one device. It has no clock, socket or file.

    `layer_for` gives the sleeper's personal layer on the model of a name, if there is one.
    """

    def __init__(
        self,
        night: Night,
        epocher: Epocher,
        models: Sequence[Chain],
        stability: StabilitySettings | None = None,
        layer_for: Callable[[str], PersonalLayer | None] = lambda _: None,
    ) -> None:
        self.night = night
        self.epocher = epocher
        self.stager = Stager.reading(models, epocher.montage)
        self._models = models
        self._layer_for = layer_for
        self._stable = Debounce(stability or StabilitySettings())

    def push(self, chunk: Chunk) -> list[StageEvent]:
        """Return the events of the epochs that `chunk` completes."""
        return [
            self.event_for(epoch, self.stager.step(self.stager.read(epoch)))
            for epoch in self.epocher.push(chunk)
        ]

    def switch_to(self, epocher: Epocher) -> None:
        """Go on with the night on another layout. The same derivations keep their context."""
        if epocher.montage.derivations == self.epocher.montage.derivations:
            epocher.memory = self.epocher.memory
        else:
            self.stager = Stager.reading(self._models, epocher.montage)
        self.epocher = epocher

    def recall(self, event: StageEvent, readings: Sequence[Reading] | None) -> None:
        """Go through an epoch that an earlier process scored, to regain its context."""
        if readings is not None:
            self.stager.step(readings)
        shares = event.probabilities
        self._stable.update(np.array([shares[stage] for stage in STAGES]) if shares else None)

    def event_for(self, epoch: Epoch, verdict: Verdict | None) -> StageEvent:
        shares = None
        if verdict:
            layer = self._layer_for(verdict.model)
            shares = (
                layer.adjust(verdict.probabilities) if layer else verdict.probabilities
            ).round(4)
        self._stable.update(shares)
        rounded = [] if shares is None else shares.tolist()
        stage = None if shares is None else STAGES[shares.argmax()]
        return StageEvent(
            device=self.night.device,
            night=self.night.id,
            epoch=epoch.number,
            start=self.night.time_at(epoch.start_s),
            stage=stage or "unscored",
            confidence=max(rounded, default=None),
            probabilities=dict(zip(STAGES, rounded, strict=True)) if verdict else None,
            stable_stage=self._stable.stage,
            stable_for_s=self._stable.held_s,
            reason=None if verdict else _why_unscored(epoch),
            quality=epoch.quality,
            model=verdict.model if verdict else None,
        )


def _why_unscored(epoch: Epoch) -> str:
    faults = [quality for quality in epoch.quality.values() if quality != "ok"]
    if epoch.rate_is_wrong and not np.isnan(epoch.raw).all():
        return "wrong_rate"
    return max(faults, key=faults.count) if faults else "rejected"  # by the model's own cleaning
