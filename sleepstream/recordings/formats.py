"""Chooses a recording's reader by what the file holds, whatever its name."""

from collections.abc import Callable
from pathlib import Path

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.edf import read_edf
from sleepstream.recordings.edf_file import is_edf
from sleepstream.recordings.recording import Recording

_HEAD_BYTES = 4096
# Each format's test of a file's beginning, and its reader.
_FORMATS = ((is_edf, read_edf),)


def open_recording(path: Path) -> Recording:
    """Read what the file says of itself. Its samples are read by `Recording.chunks`."""
    head = head_of(path)
    if read := _reader(head):
        return read(path)
    raise SleepstreamError(
        f"{path} {'is not in a known format' if head else 'is empty'}; "
        "give a recording saved as EDF or BDF."
    )


def is_recording(path: Path) -> bool:
    return _reader(head_of(path)) is not None


def head_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError as error:
        raise SleepstreamError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _reader(head: bytes) -> Callable[[Path], Recording] | None:
    return next((read for recognises, read in _FORMATS if recognises(head)), None)
