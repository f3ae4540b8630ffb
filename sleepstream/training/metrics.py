"""Agreement between a model's stages and a hypnogram's."""

import msgspec
import numpy as np

from sleepstream.errors import SleepstreamError
from sleepstream.scoring.stages import STAGES, Stage, StageOrUnscored
from sleepstream.training.labels import NO_LABEL, Labels

_ANSWERS: tuple[StageOrUnscored, ...] = (*STAGES, "unscored")


class StageScores(msgspec.Struct, frozen=True, kw_only=True):
    """A score is None where it would divide by zero."""

    precision: float | None
    recall: float | None
    f1: float | None
    epochs: int


class Agreement(msgspec.Struct, frozen=True, kw_only=True):
    """Over the epochs that the hypnogram scores. Those that the model left unscored are wrong."""

    kappa: float | None  # None where both sides give one and the same stage throughout
    accuracy: float
    macro_f1: float  # over the stages that either side gives
    epochs: int
    unscored: int
    stages: dict[Stage, StageScores]
    confusion: dict[Stage, dict[StageOrUnscored, int]]  # by the hypnogram's stage, then the model's


def agreement(truth: Labels, answers: Labels) -> Agreement:
    known = truth != NO_LABEL
    total = int(known.sum())
    if not total:
        raise SleepstreamError("No epoch has a stage to compare with. Give scored nights.")
    counts = np.zeros((len(STAGES), len(_ANSWERS)), dtype=np.int64)
    np.add.at(counts, (truth[known], answers[known]), 1)  # NO_LABEL indexes the last column
    hits, actual, given = counts.diagonal(), counts.sum(axis=1), counts.sum(axis=0)[:-1]
    stages = {
        stage: StageScores(
            precision=_ratio(hits[i], given[i]),
            recall=_ratio(hits[i], actual[i]),
            f1=_ratio(2 * hits[i], given[i] + actual[i]),
            epochs=int(actual[i]),
        )
        for i, stage in enumerate(STAGES)
    }
    accuracy, chance = int(hits.sum()) / total, int(actual @ given) / total**2
    return Agreement(
        kappa=_ratio(accuracy - chance, 1 - chance),
        accuracy=accuracy,
        macro_f1=float(np.mean([s.f1 for s in stages.values() if s.f1 is not None])),
        epochs=total,
        unscored=int(counts[:, -1].sum()),
        stages=stages,
        confusion={
            stage: dict(zip(_ANSWERS, row, strict=True))
            for stage, row in zip(STAGES, counts.tolist(), strict=True)
        },
    )


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None
