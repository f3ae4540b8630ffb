"""From scored nights and a recipe to the content of a checked, measured model file."""

from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from typing import Any

import msgspec
import numpy as np

from sleepstream.errors import SleepstreamError
from sleepstream.scoring.model import Model, ModelInfo
from sleepstream.scoring.stages import STAGES
from sleepstream.training.classifiers import Estimator
from sleepstream.training.datasets import hold_out, subjects_of
from sleepstream.training.evaluation import pooled_agreement, score_night
from sleepstream.training.export import Fitted, check_parity, serialize
from sleepstream.training.nights import ScoredNight
from sleepstream.training.recipes import Recipe
from sleepstream.training.streams import Examples

# Wraps the items of a long loop, given what the loop does, to show its progress.
Track = Callable[[Sequence[Any], str], Iterable[Any]]

_PARITY_NIGHTS = 3


def _silently(items: Sequence[Any], _: str) -> Iterable[Any]:
    return items


def train_model(
    nights: Sequence[ScoredNight],
    recipe: Recipe,
    name: str,
    sources: Sequence[str] = (),
    track: Track = _silently,
) -> bytes:
    """Train on all subjects but those that the recipe holds out, and measure on those."""
    held: list[ScoredNight] = []
    _check_roles(nights, recipe)
    if recipe.hold_out_every != "none":
        nights, held = hold_out(nights, recipe.hold_out_every)
    examples = _examples_of(nights, recipe, track)
    fitted = _fit(recipe, examples, track)
    info = ModelInfo(
        name=name,
        description=recipe.description,
        preprocessing=recipe.preprocessing,
        inputs=recipe.inputs,
        classes=fitted.classes,
        state_size=fitted.state_size,
        fallback=recipe.fallback,
        training={
            "sources": list(sources),
            "subjects": subjects_of(nights),
            "nights": len(examples.nights),
            "epochs": _epochs_by_stage(examples),
            "recipe": msgspec.to_builtins(recipe),
            "sleepstream": version("sleepstream"),
        },
    )
    model = Model(serialize(fitted, info), "The exported model")
    streams = [night.vectors[0] for night in examples.nights[:_PARITY_NIGHTS]]
    check_parity(fitted, model, [vectors[~np.isnan(vectors[:, 0])] for vectors in streams])
    if held:
        outcomes = [score_night(night, [(model,)]) for night in track(held, "Measuring")]
        accuracy = {
            "measured_on": "subjects held out of training, live, all derivations fused",
            "subjects": subjects_of(held),
            **msgspec.to_builtins(pooled_agreement(outcomes)),
        }
        info = msgspec.structs.replace(info, accuracy=accuracy)
    return serialize(fitted, info)


def _check_roles(nights: Sequence[ScoredNight], recipe: Recipe) -> None:
    for night in nights:
        if lacking := {spec.role for spec in recipe.inputs} - night.roles:
            raise SleepstreamError(
                f"The recipe reads {min(lacking).upper()}, and {night.name} has no such channel "
                f"in use. Name one with --{min(lacking)}, or choose another recipe."
            )


def _examples_of(nights: Sequence[ScoredNight], recipe: Recipe, track: Track) -> Examples:
    extractors = recipe.extractors()
    examples = Examples(extractors, recipe.augmentation, recipe.seed)
    for night in track(nights, "Reading"):
        readings = night.read(extractors)
        examples.add(readings.epochs, readings.labels)
    if len(_epochs_by_stage(examples)) < 2:
        raise SleepstreamError(
            "The usable epochs to train on hold fewer than two stages. Give more scored nights."
        )
    return examples


def _epochs_by_stage(examples: Examples) -> dict[str, int]:
    counts = {
        stage: sum(int((night.labels == label).sum()) for night in examples.nights)
        for label, stage in enumerate(STAGES)
    }
    return {stage: count for stage, count in counts.items() if count}


def _fit(recipe: Recipe, examples: Examples, track: Track) -> Fitted:
    """Each route imports its own library, so that neither needs the other's."""
    if isinstance(recipe.classifier, Estimator):
        from sleepstream.training.estimators import fit_estimator

        return fit_estimator(recipe.classifier, examples, recipe.seed)
    from sleepstream.training.recurrent import fit_recurrent

    return fit_recurrent(
        recipe.classifier, examples, recipe.seed, lambda steps: track(steps, "Training")
    )
