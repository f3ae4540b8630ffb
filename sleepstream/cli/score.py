"""`sleepstream score`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sleepstream.cli.console import EegOption, EmgOption, EogOption, JsonOption, ModelOption


def score(
    recording: Annotated[Path, typer.Argument(help="The file to score.")],
    model: ModelOption = None,
    eeg: EegOption = None,
    eog: EogOption = None,
    emg: EmgOption = None,
    as_json: JsonOption = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the stages: .csv, .edf or .jsonl.")
    ] = None,
) -> None:
    """Score a recording exactly as the daemon would have, live."""
    from rich.console import Console

    from sleepstream.cli.hypnogram import hypnogram, mark_for
    from sleepstream.errors import SleepstreamError
    from sleepstream.recordings.export import json_line, stage_writer
    from sleepstream.recordings.formats import open_recording
    from sleepstream.recordings.scoring import events_of, scorer_for
    from sleepstream.scoring.catalog import AUTO, load_models
    from sleepstream.signal.montage import MontageSettings

    if out and out.exists() and recording.exists() and out.samefile(recording):
        raise SleepstreamError(f"--out would overwrite the recording {recording}. Name another.")
    write = stage_writer(out, as_json=as_json) if out else None
    opened = open_recording(recording)
    montage = MontageSettings(eeg=tuple(eeg or ()), eog=tuple(eog or ()), emg=tuple(emg or ()))
    scorer = scorer_for(opened, load_models(model or AUTO), montage)

    events = []
    for event in events_of(opened, scorer):
        events.append(event)
        if as_json and not out:
            print(json_line(event))
    for warning in scorer.epocher.warnings:
        print(warning, file=sys.stderr)
    if not events:
        print(f"{recording} holds {opened.duration_s:g} s, less than an epoch.", file=sys.stderr)
    if write:
        write(events)
    if events and not as_json:
        console = Console(markup=False, highlight=False)
        channels = ", ".join(d.name for d in scorer.epocher.montage.derivations)
        console.print(f"{opened.name}: {len(events)} epochs, {scorer.stager.name} on {channels}")
        for row in hypnogram([e.stage for e in events], console.width, mark_for(console)):
            console.print(row)
