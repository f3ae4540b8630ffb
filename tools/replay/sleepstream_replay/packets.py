"""Cuts samples as a sender does."""

from collections.abc import Iterable, Iterator

import numpy as np

from sleepstream.signal.stream import Chunk, Floats


def packets(chunks: Iterable[Chunk], rows: int) -> Iterator[tuple[int, Floats]]:
    """Cut or join chunks to `rows` each. Only the last before a jump in index is shorter."""
    index = 0
    held: Floats | None = None
    for chunk in chunks:
        if held is not None and chunk.index in (None, index + len(held)):
            held = np.concatenate([held, chunk.samples])
        else:
            if held is not None and len(held):
                yield index, held
            index, held = chunk.index or 0, chunk.samples
        while len(held) >= rows:
            yield index, held[:rows]
            index, held = index + rows, held[rows:]
    if held is not None and len(held):
        yield index, held
