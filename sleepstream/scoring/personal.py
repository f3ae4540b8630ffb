"""A small layer on a model's probabilities that learns from one sleeper's corrections."""

from typing import Annotated, Literal

import msgspec
import numpy as np
from river import stats

from sleepstream.errors import SleepstreamError
from sleepstream.scoring.stages import STAGES, Stage
from sleepstream.signal.stream import Floats

MIN_CORRECTIONS = 20  # fewer cannot show which of the two scores is better

# The scales of the inputs set how fast each kind of weight learns. They are part of the format.
_LOG_SCALE = 0.1
_BIAS_INPUT = 0.5
_LEAST_PROBABILITY = 1e-4
_INPUTS = 2 * len(STAGES) + 1
_LEARNING_RATE = 0.01
_SCORE_MEMORY_EPOCHS = 2000
_ROUNDING = 1e-9  # equally many hits in another order are still a tie

_Share = Annotated[float, msgspec.Meta(ge=0, le=1)]
_Weight = Annotated[float, msgspec.Meta(ge=-1e6, le=1e6)]
_Row = Annotated[list[_Weight], msgspec.Meta(min_length=_INPUTS, max_length=_INPUTS)]


class _Saved(msgspec.Struct, frozen=True, kw_only=True):
    format: Literal[1]
    corrections: Annotated[int, msgspec.Meta(ge=0, le=2**53)]
    plain_score: _Share
    personal_score: _Share
    weights: Annotated[list[_Row], msgspec.Meta(min_length=len(STAGES), max_length=len(STAGES))]


class PersonalLayer:
    """A softmax regression that starts as the identity. It has no clock or file.

    Each correction is first a test of the layer and of the plain model, and only then a lesson.
    The layer is applied only while it has been right more often in those tests.
    """

    def __init__(self) -> None:
        self.corrections = 0
        self._weights: Floats = np.eye(len(STAGES), _INPUTS) / _LOG_SCALE
        self._plain = _HitRate()
        self._personal = _HitRate()

    @property
    def plain_score(self) -> float:
        """The plain model's recent share of right answers, over corrected epochs."""
        return self._plain.get()

    @property
    def personal_score(self) -> float:
        return self._personal.get()

    @property
    def is_active(self) -> bool:
        lead = self.personal_score - self.plain_score
        return self.corrections >= MIN_CORRECTIONS and lead > _ROUNDING

    def adjust(self, plain: Floats) -> Floats:
        """Return the probabilities to publish, in the order of `STAGES` like `plain`."""
        return self._predict(plain) if self.is_active else plain

    def learn(self, plain: Floats, stage: Stage) -> None:
        """Take an epoch's plain probabilities and its true stage."""
        # river's learners bring 80 MB of scipy, which a daemon without corrections is spared.
        from river import linear_model, optim

        if plain.shape != (len(STAGES),) or not ((plain >= 0) & (plain <= 1)).all():
            raise SleepstreamError(f"Cannot learn from {plain}; give a probability for each stage.")
        if stage not in STAGES:
            raise SleepstreamError(f"Cannot learn {stage!r}; give one of {', '.join(STAGES)}.")
        self._plain.update(STAGES[plain.argmax()] == stage)
        self._personal.update(STAGES[self._predict(plain).argmax()] == stage)
        self.corrections += 1

        learner = linear_model.SoftmaxRegression(optim.SGD(_LEARNING_RATE))
        for name, row in zip(STAGES, self._weights.tolist(), strict=True):
            learner.weights[name].update(enumerate(row))
        learner.learn_one(dict(enumerate(_inputs_of(plain).tolist())), stage)
        self._weights = np.array([list(learner.weights[name].values()) for name in STAGES])

    def to_json(self) -> bytes:
        return msgspec.json.encode(
            _Saved(
                format=1,
                corrections=self.corrections,
                plain_score=self.plain_score,
                personal_score=self.personal_score,
                weights=self._weights.tolist(),
            )
        )

    @classmethod
    def from_json(cls, content: bytes | str) -> "PersonalLayer":
        try:
            saved = msgspec.json.decode(content, type=_Saved)
        except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
            raise SleepstreamError(
                f"The saved personalisation is damaged, or from a later release ({error}). "
                "Reset it."
            ) from None
        layer = cls()
        layer.corrections = saved.corrections
        layer._weights = np.array(saved.weights)
        layer._plain = _HitRate(saved.plain_score, saved.corrections)
        layer._personal = _HitRate(saved.personal_score, saved.corrections)
        return layer

    def _predict(self, plain: Floats) -> Floats:
        logits = self._weights @ _inputs_of(plain)
        odds: Floats = np.exp(logits - logits.max())
        odds /= odds.sum()
        return odds


class _HitRate:
    """A mean in which the past never weighs more than about two nights."""

    def __init__(self, share: float = 0.0, epochs: float = 0) -> None:
        self._restart(share, epochs)

    def get(self) -> float:
        return float(self._mean.get())

    def update(self, is_hit: bool) -> None:
        if self._mean.n > _SCORE_MEMORY_EPOCHS:
            self._restart(self._mean.get(), self._mean.n)
        self._mean.update(float(is_hit))

    def _restart(self, share: float, epochs: float) -> None:
        self._mean = stats.Mean()
        if epochs:
            self._mean.update(share, min(epochs, _SCORE_MEMORY_EPOCHS))


def _inputs_of(plain: Floats) -> Floats:
    logs = np.log(plain + _LEAST_PROBABILITY)
    return np.concatenate([(logs - logs.mean()) * _LOG_SCALE, plain, [_BIAS_INPUT]])
