"""Runs models through one night: fuses derivations, falls back, and averages an ensemble."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sleepstream.errors import SleepstreamError
from sleepstream.features.inputs import FeatureCache, Reading, Vectorizer
from sleepstream.scoring.catalog import Chain
from sleepstream.scoring.model import Model
from sleepstream.signal.epochs import Epoch
from sleepstream.signal.labels import Role
from sleepstream.signal.montage import Montage
from sleepstream.signal.stream import Floats


@dataclass(frozen=True)
class Verdict:
    probabilities: Floats  # in the order of STAGES
    model: str


class ModelRun:
    """One model's running statistics and recurrent state, kept for each EEG derivation."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._vectorizer = Vectorizer(model.extractors)
        self._states: dict[str, Floats] = {}
        self._first_state = np.zeros(model.info.state_size, dtype=np.float32)

    def step(self, reading: Reading) -> Floats | None:
        """Return the derivations' mean probabilities, or None if the model cannot score."""
        vectors = self._vectorizer.update(reading)
        if not vectors:
            return None
        states = np.array([self._states.get(channel, self._first_state) for channel in vectors])
        probabilities, states = self.model.predict(np.array(list(vectors.values())), states)
        fused: Floats = probabilities.sum(axis=0)
        if not (np.isfinite(fused).all() and fused.sum() > 0):
            return None
        self._states.update(zip(vectors, states, strict=True))
        fused /= fused.sum()
        return fused


class Stager:
    """Every model of a chain runs on every epoch, so a fallback has its context when needed."""

    def __init__(self, chains: Sequence[Chain], roles: Collection[Role]) -> None:
        self._chains = [
            [ModelRun(m) for m in chain if m.info.roles <= {*roles}] for chain in chains
        ]
        for chain, runs in zip(chains, self._chains, strict=True):
            if not runs:
                lacking = min(chain[-1].info.roles - {*roles})
                raise SleepstreamError(
                    f"The model {chain[0].info.name!r} reads {lacking.upper()}, and no such "
                    f"channel is in use. Name one with --{lacking} or `{lacking}`, "
                    "or choose another model."
                )
        self.models = [run.model for runs in self._chains for run in runs]

    @classmethod
    def reading(cls, chains: Sequence[Chain], montage: Montage) -> "Stager":
        """Fail now, not by silence all night, if the montage cannot give what a model reads."""
        stager = cls(chains, montage.roles)
        for model in stager.models:
            for extractor in model.extractors:
                extractor.check(montage)
        return stager

    @property
    def name(self) -> str:
        """What scores while every channel is good."""
        return "+".join(runs[0].model.info.name for runs in self._chains)

    def read(self, epoch: Epoch, cache: FeatureCache | None = None) -> list[Reading]:
        """Compute what each of `models` reads, and nothing twice."""
        cache = {} if cache is None else cache
        return [[e.extract(epoch, cache) for e in model.extractors] for model in self.models]

    def step(self, readings: Sequence[Reading]) -> Verdict | None:
        """Take one reading for each of `models`; return None if none of them can score."""
        pending = iter(readings)
        votes = []
        for runs in self._chains:
            results = [(run.model.info.name, run.step(next(pending))) for run in runs]
            votes += [(name, p) for name, p in results if p is not None][:1]
        if not votes:
            return None
        return Verdict(np.mean([p for _, p in votes], axis=0), "+".join(name for name, _ in votes))
