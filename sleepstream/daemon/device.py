"""One device's life: its stream comes and goes, and its nights begin and end."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sleepstream.daemon.config import Config
from sleepstream.daemon.night import LiveNight
from sleepstream.errors import SleepstreamError
from sleepstream.scoring.catalog import load_models
from sleepstream.scoring.events import DeviceState, Message, Status
from sleepstream.scoring.scorer import Night, Scorer
from sleepstream.scoring.stager import Stager
from sleepstream.signal.epochs import Epocher
from sleepstream.signal.labels import ROLES
from sleepstream.signal.montage import Montage, MontageSettings, build_montage
from sleepstream.signal.stream import Chunk
from sleepstream.sources.receiver import Stream, Transport

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Services:
    """What all devices share. Silence is timed on `elapsed_s`, which no clock change moves."""

    daemon_id: str
    config: Config
    emit: Callable[[Message], None]
    now: Callable[[], datetime] = lambda: datetime.now(UTC)
    elapsed_s: Callable[[], float] = time.monotonic


@dataclass(frozen=True)
class _Setup:
    """How an announced stream will be read."""

    stream: Stream
    settings: MontageSettings
    montage: Montage
    model: str


class Device:
    def __init__(self, name: str, services: Services) -> None:
        self.name = name
        self.night: LiveNight | None = None
        self.attached_by: Transport | None = None
        self._services = services
        self._config = services.config
        self._models = load_models(self._config.device(name).model or self._config.model)
        self._setup: _Setup | None = None
        self._error: str | None = None
        self._refused: Counter[str] = Counter()
        self._last_refusal: str | None = None
        self._is_signal_lost = False
        self._heard_at_s = self._accounted_until_s = services.elapsed_s()
        self._last_start = datetime.min.replace(tzinfo=UTC)
        self._published: Status | None = None
        self._has_news = False

    def announce(self, stream: Stream) -> bool:
        self.attached_by = stream.transport
        try:
            settings = self._config.device(self.name)
            montage = build_montage(stream.layout, settings)
            model = Stager(self._models, montage.roles).name
        except SleepstreamError as error:
            self.reject(stream.transport, str(error))
            return False
        self._setup, self._error = _Setup(stream, settings, montage, model), None
        if self.night:
            self._follow_layout(self.night, self._setup)
        self._published = None  # a sender may be waiting for an answer
        self.report()
        return True

    def reject(self, transport: Transport, why: str) -> None:
        self.attached_by, self._setup, self._error = transport, None, why
        self._published = None
        self.report()

    def receive(self, chunk: Chunk) -> None:
        if self._setup is None:
            return
        night = self.night or self._begin_night(self._setup, len(chunk.samples))
        epocher = night.scorer.epocher
        refusals = epocher.timeline.refused
        scored = night.score(epocher.push(chunk))
        if refusals:
            self._refused += refusals
            refusals.clear()
            self._has_news = True
            if chunk.index is not None:
                return  # a sender of nothing but repeats has no signal
        self._heard_at_s = self._accounted_until_s = self._services.elapsed_s()
        if self._is_signal_lost:
            self._is_signal_lost = False
            night.mark("signal_back", self._services.now())
            self.report()
        if scored:
            # A device that streams on after it is taken off must not make one night of two.
            if night.has_stages and self._is_over(night):
                self.end_night("no usable signal")
            self.report()

    def refuse(self, kind: str, why: str) -> None:
        self._refused[kind] += 1
        if self._last_refusal is None:
            log.warning("%s: refused a message (%s).", self.name, why)
        self._last_refusal, self._has_news = why, True

    def detach(self, *, for_good: bool) -> None:
        self.attached_by = self._setup = self._error = None
        if self.night and for_good:
            self.end_night("the device left")
        elif self.night:
            self._lose_signal(self.night, "the stream closed")
        self.report()

    def tick(self, *, can_hear: bool = True) -> None:
        """Notice silence. While the broker is away, a device on MQTT may only seem silent."""
        timeout_s = self._config.night.signal_timeout_s
        now_s = self._services.elapsed_s()
        if not can_hear:
            self._heard_at_s = self._accounted_until_s = now_s
        while (night := self.night) and now_s - self._heard_at_s >= timeout_s:
            self._lose_signal(night, "no samples")
            epocher = night.scorer.epocher
            if now_s < self._accounted_until_s + epocher.remaining_s + timeout_s:
                break
            self._accounted_until_s += epocher.remaining_s
            night.score([epocher.give_up_epoch()])
            if self._is_over(night):
                self.end_night("no samples")
        if self._has_news:
            self.report()

    def end_night(self, reason: str) -> None:
        if self.night:
            self.night.mark("night_ended", self._services.now(), reason)
            log.info("%s: the night %s ended (%s).", self.name, self.night.id, reason)
        self.night, self._is_signal_lost, self._has_news = None, False, True

    def report(self, state: DeviceState | None = None) -> None:
        """Emit the status if it has changed."""
        status = self._status(state or self._state())
        self._has_news = False
        if status != self._published:
            before = self._published
            if not before or (before.state, before.warnings[:1]) != (
                status.state,
                status.warnings[:1],
            ):
                log.info("%s: %s. %s", self.name, status.state, " ".join(status.warnings))
            self._published = status
            self._services.emit(status)

    def _begin_night(self, setup: _Setup, first_samples: int) -> LiveNight:
        sent_for = timedelta(seconds=min(first_samples / setup.stream.layout.rate_hz, 30))
        # A night's id holds its start to the second, and must never repeat.
        start = max(self._services.now() - sent_for, self._last_start + timedelta(seconds=1))
        self._last_start = start
        epocher = Epocher(setup.stream.layout, setup.settings)
        scorer = Scorer(Night(self.name, start), epocher, self._models, self._config.stability)
        self.night = LiveNight(scorer, self._services.emit)
        self.night.mark("night_started", start)
        self.report()
        return self.night

    def _follow_layout(self, night: LiveNight, setup: _Setup) -> None:
        old = night.scorer.epocher
        if (old.layout, old.montage) != (setup.stream.layout, setup.montage):
            if old.has_begun:
                night.score([old.give_up_epoch()])
            layout = setup.stream.layout
            night.scorer.switch_to(Epocher(layout, setup.settings, first_epoch=old.next_epoch))

    def _lose_signal(self, night: LiveNight, reason: str) -> None:
        if not self._is_signal_lost:
            self._is_signal_lost = self._has_news = True
            night.mark("signal_lost", self._services.now(), reason)

    def _is_over(self, night: LiveNight) -> bool:
        return night.unscored_s >= self._config.night.end_after_minutes * 60

    def _state(self) -> DeviceState:
        if self._error:
            return "error"
        if self.night:
            return "signal_lost" if self._is_signal_lost else "scoring"
        return "waiting" if self.attached_by or self.name in self._config.devices else "offline"

    def _status(self, state: DeviceState) -> Status:
        setup = self._setup
        warnings = [self._error] if self._error else []
        if state == "waiting" and not setup:
            warnings.append("No stream of this name yet. `sleepstream streams` lists those on LSL.")
        if self.night:
            warnings += self.night.scorer.epocher.warnings
        if self._last_refusal:
            warnings.append(f"Refused a message ({self._last_refusal}).")
        return Status(
            device=self.name,
            daemon=self._services.daemon_id,
            state=state,
            night=self.night.id if self.night else None,
            source=self.attached_by,
            rate_hz=setup.stream.layout.rate_hz if setup else None,
            channels={role: list(setup.montage.names(role)) for role in ROLES} if setup else {},
            model=setup.model if setup else None,
            warnings=warnings,
            refused=dict(self._refused),
        )
