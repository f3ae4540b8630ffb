"""The classifiers that a recipe can name, with their settings.

To add one of scikit-learn's, subclass `Estimator` and list it in `Classifier`.
"""

from typing import Annotated, Any

import msgspec

from sleepstream.scoring.stages import Stage

_Count = Annotated[int, msgspec.Meta(ge=1)]
_Positive = Annotated[float, msgspec.Meta(gt=0, le=100)]


class _Settings(
    msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True, tag_field="kind"
):
    pass


class Recurrent(_Settings, frozen=True, kw_only=True, tag="recurrent"):
    """A dense layer, a GRU and a dense head, trained on stretches of nights. Needs torch."""

    dense_size: Annotated[int, msgspec.Meta(ge=1, le=4096)] = 96
    state_size: Annotated[int, msgspec.Meta(ge=1, le=4096)] = 64
    dropout: Annotated[float, msgspec.Meta(ge=0, lt=1)] = 0.1
    steps: _Count = 2000
    batch_size: Annotated[int, msgspec.Meta(ge=1, le=4096)] = 64
    stretch_epochs: Annotated[int, msgspec.Meta(ge=2, le=2880)] = 96
    learning_rate: _Positive = 0.005
    weight_decay: Annotated[float, msgspec.Meta(ge=0, le=100)] = 0.05
    stage_weights: dict[Stage, _Positive] = {}


class Estimator(_Settings, frozen=True, kw_only=True):
    """A scikit-learn classifier, which sees one epoch's vector at a time."""

    def build(self, seed: int) -> Any:
        """Return an unfitted estimator or pipeline that has `predict_proba`."""
        raise NotImplementedError


class Boosting(Estimator, frozen=True, kw_only=True, tag="boosting"):
    """Histogram gradient boosting."""

    rounds: _Count = 100
    leaves: Annotated[int, msgspec.Meta(ge=2)] = 31
    learning_rate: _Positive = 0.1

    def build(self, seed: int) -> Any:
        from sklearn.ensemble import HistGradientBoostingClassifier

        return HistGradientBoostingClassifier(
            max_iter=self.rounds,
            max_leaf_nodes=self.leaves,
            learning_rate=self.learning_rate,
            l2_regularization=1.0,
            early_stopping=False,
            random_state=seed,
        )


Classifier = Recurrent | Boosting
