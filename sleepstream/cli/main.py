"""The `sleepstream` command."""

import errno
import logging
import sys

import typer

from sleepstream.cli import (
    analyze,
    demo,
    evaluate,
    features,
    fetch,
    models,
    nights,
    replay,
    report,
    run,
    schema,
    score,
    streams,
    train,
    watch,
)
from sleepstream.errors import SleepstreamError

app = typer.Typer(
    help="Live sleep staging from LSL or MQTT. Not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo.demo)
app.command()(run.run)
app.command()(replay.replay)
app.command()(watch.watch)
app.command()(streams.streams)
app.command()(score.score)
app.command()(report.report)
app.command()(features.features)
app.command()(train.train)
app.command()(evaluate.evaluate)
app.command()(analyze.analyze)
app.command()(fetch.fetch)
app.add_typer(models.models, name="models")
app.add_typer(nights.nights, name="nights")
app.command()(schema.schema)


def main() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("sleepstream").setLevel(logging.INFO)
    try:
        app(prog_name="sleepstream")
    except SleepstreamError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.filename is not None:
            print(
                f"Cannot use {error.filename}: {error.strerror}. Check the path.", file=sys.stderr
            )
        elif error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
            print(f"A file is unfinished: {error.strerror}. Check the disk.", file=sys.stderr)
        else:
            raise
        sys.exit(2)
