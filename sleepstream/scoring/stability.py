"""The debounced stage that automations act on."""

from typing import Annotated

import msgspec

from sleepstream.scoring.stages import STAGES, StageOrUnscored
from sleepstream.signal.stream import EPOCH_S, Floats

_UNSCORED_AFTER_EPOCHS = 2


class StabilitySettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A stage becomes stable once it has led for `epochs` in a row, the last with `confidence`."""

    epochs: Annotated[int, msgspec.Meta(ge=1)] = 2
    confidence: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.6


class Debounce:
    def __init__(self, settings: StabilitySettings) -> None:
        self._settings = settings
        self._leader: StageOrUnscored = "unscored"
        self._led_for = 0
        self.stage: StageOrUnscored = "unscored"
        self.held_s = 0

    def update(self, probabilities: Floats | None) -> None:
        """Take one epoch's probabilities, or None where it is unscored."""
        leader: StageOrUnscored = "unscored"
        if probabilities is not None:
            leader = STAGES[int(probabilities.argmax())]
        self._led_for = self._led_for + 1 if leader == self._leader else 1
        self._leader = leader
        if probabilities is None:
            is_settled = self._led_for >= _UNSCORED_AFTER_EPOCHS
        else:
            is_sure = probabilities.max() >= self._settings.confidence
            is_settled = is_sure and self._led_for >= self._settings.epochs
        if is_settled and leader != self.stage:
            self.stage, self.held_s = leader, 0
        self.held_s += EPOCH_S
