"""Chooses a file's reader by what the file holds, whatever its name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.edf import read_edf
from sleepstream.recordings.edf_file import is_edf
from sleepstream.recordings.recording import Recording

T = TypeVar("T")

_HEAD_BYTES = 4096


@dataclass(frozen=True)
class Format(Generic[T]):
    name: str
    recognises: Callable[[bytes], bool]  # given the beginning of a file
    read: Callable[[Path], T]


_RECORDING_FORMATS = (Format("EDF or BDF", is_edf, read_edf),)


def open_recording(path: Path) -> Recording:
    """Read what the file says of itself. Its samples are read by `Recording.chunks`."""
    return read_by_content(path, _RECORDING_FORMATS, "recording")


def read_by_content(path: Path, formats: Sequence[Format[T]], what: str) -> T:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        for candidate in formats:
            if candidate.recognises(head):
                return candidate.read(path)
    except OSError as error:
        raise SleepstreamError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    cause = "is not in a known format" if head else "is empty"
    names = ", ".join(candidate.name for candidate in formats)
    raise SleepstreamError(f"{path} {cause}; give a {what} saved as {names}.")
