"""Running statistics: how this epoch differs from the night so far."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Literal, Protocol

import msgspec
import numpy as np
from river import stats

from sleepstream.signal.stream import Floats

_FULL_HISTORY_EPOCHS = 240
_Share = Annotated[float, msgspec.Meta(gt=0, lt=1)]


class Statistic(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """One comparison of each feature with its own past, this epoch included.

    `mean` and `quantile` give the feature minus that statistic; `zscore` also divides by the
    running deviation. With `epochs`, a mean forgets what is much older than that.
    """

    kind: Literal["mean", "quantile", "zscore"]
    epochs: Annotated[int, msgspec.Meta(ge=2)] | None = None
    q: _Share = 0.5


class _Running(Protocol):
    def update(self, x: float) -> None: ...
    def get(self) -> float | None: ...


class RunningContext:
    """The running statistics of one channel's features, in constant time and memory."""

    def __init__(self, statistics: Sequence[Statistic], width: int) -> None:
        self._comparisons = [[_comparison(s) for _ in range(width)] for s in statistics]
        self._count = 0

    def update(self, values: Floats) -> Floats:
        """Return each statistic's comparisons in turn, then a ramp for the history's length."""
        if not self._comparisons:
            return np.empty(0)
        self._count += 1
        xs = values.tolist()
        found = [
            compare(x) for row in self._comparisons for compare, x in zip(row, xs, strict=True)
        ]
        found.append(min(1.0, math.log(self._count) / math.log(_FULL_HISTORY_EPOCHS)))
        return np.array(found)


def context_width(statistics: Sequence[Statistic], width: int) -> int:
    return len(statistics) * width + 1 if statistics else 0


def _comparison(statistic: Statistic) -> Callable[[float], float]:
    if statistic.kind == "zscore":
        return _ZScore()
    if statistic.kind == "quantile":
        return _Difference(stats.Quantile(statistic.q))
    if statistic.epochs:
        return _Difference(stats.EWMean(1 / statistic.epochs))
    return _Difference(stats.Mean())


class _Difference:
    __slots__ = ("_running",)

    def __init__(self, running: _Running) -> None:
        self._running = running

    def __call__(self, x: float) -> float:
        self._running.update(x)
        return x - (self._running.get() or 0.0)


class _ZScore:
    __slots__ = ("_variance",)

    def __init__(self) -> None:
        self._variance = stats.Var()

    def __call__(self, x: float) -> float:
        self._variance.update(x)
        deviation = math.sqrt(self._variance.get())
        return (x - self._variance.mean.get()) / deviation if deviation else 0.0
