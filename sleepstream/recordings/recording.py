"""A stored signal, whatever its file format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

from sleepstream.signal.stream import Chunk, Layout


@dataclass(frozen=True)
class Recording:
    """`chunks()` reads the file anew, in pieces of float32, each with its `index`.

    A gap in the file is a jump in `index`, and counts towards `duration_s`.
    """

    name: str
    layout: Layout
    start: datetime
    duration_s: float
    chunks: Callable[[], Iterator[Chunk]]
