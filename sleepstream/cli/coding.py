"""The option of every command that reads hypnograms."""

from typing import Annotated

import typer

CodingOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|PAIRS",
        help="What bare numbers in a hypnogram stand for: aasm (4 is REM), rk (5 is REM), "
        "ucddb (1 is REM), or pairs such as 0=W,1=N1,5=REM.",
    ),
]
