"""Scores nights as the daemon would, to compare the stages with their hypnograms."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sleepstream.scoring.catalog import Chain
from sleepstream.scoring.stager import Stager
from sleepstream.scoring.stages import STAGES
from sleepstream.signal.stream import Floats
from sleepstream.training.labels import NO_LABEL, Labels
from sleepstream.training.metrics import Agreement, agreement
from sleepstream.training.nights import ScoredNight


@dataclass(frozen=True)
class Outcome:
    """One night, scored."""

    subject: str
    truth: Labels
    probabilities: Floats  # epoch × stage; NaN where the epoch is unscored
    models: Counter[str]  # the epochs that each model scored

    @property
    def answers(self) -> Labels:
        is_scored = ~np.isnan(self.probabilities[:, 0])
        return np.where(is_scored, self.probabilities.argmax(axis=1), NO_LABEL)


def score_night(night: ScoredNight, chains: Sequence[Chain]) -> Outcome:
    stager = Stager(chains, night.roles)
    readings = night.read([extractor for model in stager.models for extractor in model.extractors])
    probabilities = np.full((len(readings.epochs), len(STAGES)), np.nan)
    models: Counter[str] = Counter()
    for row, reading in zip(probabilities, readings.epochs, strict=True):
        inputs = iter(reading)
        if verdict := stager.step([list(islice(inputs, len(m.extractors))) for m in stager.models]):
            row[:] = verdict.probabilities
            models[verdict.model] += 1
    return Outcome(night.subject, readings.labels, probabilities, models)


def pooled_agreement(outcomes: Sequence[Outcome]) -> Agreement:
    return agreement(
        np.concatenate([outcome.truth for outcome in outcomes]),
        np.concatenate([outcome.answers for outcome in outcomes]),
    )


def subjects_trained_on(chains: Sequence[Chain]) -> set[str]:
    """Whoever any of the models names in its metadata, fallbacks included."""
    listed = (model.info.training.get("subjects") for chain in chains for model in chain)
    return {str(subject) for names in listed if isinstance(names, list) for subject in names}
