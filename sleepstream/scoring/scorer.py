"""Chunks in, stage events out. Live scoring and file scoring are both this class."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from sleepstream.features.inputs import Reading
from sleepstream.scoring.catalog import Chain
from sleepstream.scoring.events import StageEvent
from sleepstream.scoring.stability import Debounce, StabilitySettings
from sleepstream.scoring.stager import Stager
from sleepstream.scoring.stages import STAGES
from sleepstream.signal.epochs import Epoch, Epocher
from sleepstream.signal.stream import Chunk


@dataclass(frozen=True)
class Night:
    device: str
    start: datetime

    @property
    def id(self) -> str:
        return f"{self.device}-{self.start.astimezone(UTC):%Y%m%dT%H%M%SZ}"

    def time_at(self, offset_s: float) -> datetime:
        return self.start.astimezone(UTC).replace(microsecond=0) + timedelta(0, round(offset_s))


class Scorer:
    """Scores one night of one device. It has no clock, socket or file."""

    def __init__(
        self,
        night: Night,
        epocher: Epocher,
        models: Sequence[Chain],
        stability: StabilitySettings | None = None,
    ) -> None:
        self.night = night
        self.epocher = epocher
        self.stager = Stager(models, epocher.montage.roles)
        self._models = models
        self._stable = Debounce(stability or StabilitySettings())

    def push(self, chunk: Chunk) -> list[StageEvent]:
        """Return the events of the epochs that `chunk` completes."""
        return [self.score(epoch, self.stager.read(epoch)) for epoch in self.epocher.push(chunk)]

    def switch_to(self, epocher: Epocher) -> None:
        """Go on with the night on another layout. The same derivations keep their context."""
        if epocher.montage.derivations != self.epocher.montage.derivations:
            self.stager = Stager(self._models, epocher.montage.roles)
        self.epocher = epocher

    def score(self, epoch: Epoch, readings: Sequence[Reading]) -> StageEvent:
        verdict = self.stager.step(readings)
        self._stable.update(verdict.probabilities if verdict else None)
        rounded = verdict.probabilities.round(4).tolist() if verdict else []
        stage = STAGES[int(verdict.probabilities.argmax())] if verdict else None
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
    return max(faults, key=faults.count) if faults else "model_failed"
