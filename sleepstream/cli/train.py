"""`sleepstream train`"""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from sleepstream.cli.console import EegOption, EmgOption, EogOption, progress_bar, require_extra
from sleepstream.cli.evaluate import InputsArgument
from sleepstream.errors import SleepstreamError


def train(
    inputs: InputsArgument,
    recipe: Annotated[str, typer.Option(metavar="NAME|FILE", help="What to train, and how.")],
    out: Annotated[Path, typer.Option(metavar="MODEL.onnx", help="The model file to write.")],
    eeg: EegOption = None,
    eog: EogOption = None,
    emg: EmgOption = None,
) -> None:
    """Train a model on scored nights."""
    from sleepstream.cli.models import describe_accuracy
    from sleepstream.scoring.model import Model
    from sleepstream.signal.montage import MontageSettings
    from sleepstream.training.classifiers import Estimator
    from sleepstream.training.datasets import find_nights
    from sleepstream.training.recipes import load_recipe

    chosen = load_recipe(recipe)
    require_extra("train" if isinstance(chosen.classifier, Estimator) else "neural")
    from sleepstream.training.trainer import train_model

    _check_writable(out)
    montage = MontageSettings(eeg=tuple(eeg or ()), eog=tuple(eog or ()), emg=tuple(emg or ()))
    nights = find_nights(inputs, montage)
    with progress_bar() as progress:
        content = train_model(
            nights,
            chosen,
            out.stem[:100],
            [path.resolve().name for path in inputs],
            lambda items, task: progress.track(items, description=task),
        )
    unfinished = out.with_suffix(".part")  # a running daemon must never load half a model
    unfinished.write_bytes(content)
    unfinished.replace(out)
    print(f"Wrote {out}. Accuracy: {describe_accuracy(Model(content).info)}.")


def _check_writable(out: Path) -> None:
    """Fail before the training, not after it."""
    if out.suffix.lower() != ".onnx" or out.is_dir():
        raise SleepstreamError(f"--out is {out}; name a file that ends in .onnx.")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out.parent).close()
    except OSError as error:
        raise SleepstreamError(f"Cannot write {out}: {error.strerror}. Name another.") from None
