"""`sleepstream evaluate`"""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sleepstream.cli.console import (
    EegOption,
    EmgOption,
    EogOption,
    JsonOption,
    ModelOption,
    progress_bar,
)
from sleepstream.errors import SleepstreamError

if TYPE_CHECKING:
    from sleepstream.training.metrics import Agreement

InputsArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...",
        help="Recordings with their hypnograms beside them, folders of those, or feature tables.",
    ),
]


def evaluate(
    inputs: InputsArgument,
    model: ModelOption = None,
    eeg: EegOption = None,
    eog: EogOption = None,
    emg: EmgOption = None,
    unseen: Annotated[
        bool, typer.Option("--unseen", help="Leave out the subjects that the model was trained on.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Compare a model's live stages with the hypnograms of scored nights."""
    import msgspec

    from sleepstream.scoring.catalog import AUTO, load_models
    from sleepstream.signal.montage import MontageSettings
    from sleepstream.training.datasets import find_nights, subjects_of
    from sleepstream.training.evaluation import pooled_agreement, score_night, subjects_trained_on

    chains = load_models(model or AUTO)
    montage = MontageSettings(eeg=tuple(eeg or ()), eog=tuple(eog or ()), emg=tuple(emg or ()))
    nights = find_nights(inputs, montage)
    trained_on = subjects_trained_on(chains)
    if unseen:
        nights = [night for night in nights if night.subject not in trained_on]
    if not nights:
        raise SleepstreamError("The model was trained on all these subjects. Give other nights.")
    with progress_bar() as progress:
        outcomes = [score_night(n, chains) for n in progress.track(nights, description="Scoring")]
    found = pooled_agreement(outcomes)
    subjects = subjects_of(nights)
    scored_by = sum((outcome.models for outcome in outcomes), Counter[str]())

    if seen := len(trained_on.intersection(subjects)):
        print(
            f"The model was trained on {seen} of these {len(subjects)} subjects, which flatters "
            "it. Add --unseen to leave them out.",
            file=sys.stderr,
        )
    wanted = "+".join(chain[0].info.name for chain in chains)
    if model not in (None, AUTO) and scored_by and wanted not in scored_by:
        print(
            f"{', '.join(scored_by)} scored in place of {wanted}, which lacked a channel. "
            "With --eeg, name the others too: --eog, --emg.",
            file=sys.stderr,
        )
    if as_json:
        result = msgspec.to_builtins(found) | {
            "nights": len(nights),
            "subjects": len(subjects),
            "subjects_trained_on": seen,
            "models": dict(scored_by),
        }
        print(msgspec.json.encode(result).decode())
    else:
        print(f"{', '.join(scored_by) or wanted}: {len(nights)} nights of {len(subjects)} subjects")
        print_agreement(found)


def print_agreement(found: "Agreement") -> None:
    from rich.console import Console
    from rich.table import Column, Table

    print(
        f"kappa {_score(found.kappa)}, accuracy {_score(found.accuracy)}, "
        f"macro-F1 {_score(found.macro_f1)}; {found.epochs} epochs, {found.unscored} unscored\n"
    )
    headings = ["precision", "recall", "F1", *(f"as {answer}" for answer in found.confusion["W"])]
    table = Table("", *(Column(heading, justify="right") for heading in headings), box=None)
    for stage, scores in found.stages.items():
        shares = map(_score, (scores.precision, scores.recall, scores.f1))
        table.add_row(stage, *shares, *map(str, found.confusion[stage].values()))
    Console(highlight=False).print(table)


def _score(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"
