"""The moments of a night that follow from its stage events."""

from datetime import datetime, timedelta

from sleepstream.scoring.events import NightEvent, NightEventType, StageEvent
from sleepstream.scoring.stages import SLEEP_STAGES, StageOrUnscored
from sleepstream.signal.stream import EPOCH_S


def end_of(event: StageEvent) -> datetime:
    return event.start + timedelta(seconds=EPOCH_S)


def moment(
    kind: NightEventType,
    event: StageEvent,
    *,
    previous_stage: StageOrUnscored | None = None,
    name: str | None = None,
    reason: str | None = None,
) -> NightEvent:
    """Something that the end of `event`'s epoch has shown."""
    return NightEvent(
        type=kind,
        device=event.device,
        night=event.night,
        epoch=event.epoch,
        time=end_of(event),
        stage=event.stable_stage,
        previous_stage=previous_stage,
        name=name,
        reason=reason,
    )


class Milestones:
    """Sleep onset is the first time in a night that the stable stage is one of sleep."""

    def __init__(self) -> None:
        self._stable: StageOrUnscored = "unscored"
        self._has_slept = False

    def observe(self, event: StageEvent) -> list[NightEvent]:
        found = []
        if event.stable_stage != self._stable:
            found.append(moment("stable_stage_changed", event, previous_stage=self._stable))
            self._stable = event.stable_stage
        if event.stable_stage in SLEEP_STAGES and not self._has_slept:
            self._has_slept = True
            found.append(moment("sleep_onset", event))
        return found
