"""Reads the EEG stream of an XDF file as a recording."""

import logging
from bisect import bisect
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.recording import Recording
from sleepstream.recordings.stamped import Piece, stamped_recording
from sleepstream.recordings.xdf_file import XdfFile, XdfStream
from sleepstream.signal.stream import MAX_RATE_HZ, MIN_RATE_HZ

log = logging.getLogger(__name__)

_DOUBT = {"eeg": 0, "exg": 0, "data": 1, "": 1}  # that a stream of such a type is EEG
_NO_EEG = 2
_CLOCK_RESET_S = 1.0


def read_xdf(path: Path, stream_name: str | None = None) -> Recording:
    file = XdfFile.read(path)
    stream = _chosen(file, stream_name)
    pieces = partial(_pieces, file, stream)
    return stamped_recording(
        path, stream.channels, pieces, declared_hz=stream.rate_hz, start=file.start
    )


def _chosen(file: XdfFile, name: str | None) -> XdfStream:
    usable = [
        stream
        for stream in file.streams
        if stream.value_type and stream.places and MIN_RATE_HZ <= stream.rate_hz <= MAX_RATE_HZ
    ]
    if name is None:
        fitting = [stream for stream in usable if _doubt(stream) < _NO_EEG]
    else:
        fitting = [stream for stream in usable if stream.name.casefold() == name.casefold()]
    if not fitting:
        wanted = "EEG stream" if name is None else f"stream {name!r}"
        others = f"; choose with --stream among {_names(usable)}" if usable else ""
        raise SleepstreamError(
            f"{file.path} has no {wanted} with samples "
            f"at {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz{others}."
        )
    best, *rest = sorted(fitting, key=lambda stream: (_doubt(stream), -sum(stream.sizes)))
    if rivals := [stream for stream in rest if _doubt(stream) == _doubt(best)]:
        log.warning(
            "%s: reading the stream %r, and not %s. Choose with --stream.",
            *(file.path, best.name, _names(rivals)),
        )
    return best


def _doubt(stream: XdfStream) -> int:
    return _DOUBT.get(stream.kind.strip().lower(), _NO_EEG)


def _names(streams: list[XdfStream]) -> str:
    return ", ".join(repr(stream.name) for stream in streams)


def _pieces(file: XdfFile, stream: XdfStream) -> Iterator[Piece]:
    """Stamps stay on the sender's clock, but go on from where they were when it is reset."""
    places = [offset.place for offset in stream.clock_offsets]
    taken_at_s = np.array([offset.at_s for offset in stream.clock_offsets])
    steps_s = np.diff([offset.offset_s for offset in stream.clock_offsets])
    resets_s = np.cumsum([0, *np.where(np.abs(steps_s) > _CLOCK_RESET_S, steps_s, 0)])
    was_reset = resets_s.any()
    for place, rows, stamps_s in file.samples(stream):
        if was_reset:
            # Of the offsets written around a sample, the nearest in time is of the same clock.
            after = bisect(places, place)
            around = slice(max(after - 2, 0), after + 2)
            nearest = np.abs(stamps_s[:, None] - taken_at_s[around]).argmin(axis=1)
            stamps_s = stamps_s + resets_s[around][nearest]
        yield rows, stamps_s
