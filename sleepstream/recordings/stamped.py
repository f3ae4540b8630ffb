"""Makes a recording of samples that come with timestamps, which show its rate and its gaps."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.recording import MAX_SPAN_DAYS, Recording, name_of, unknown_start
from sleepstream.signal.stamps import StampJudge
from sleepstream.signal.stream import Channel, Chunk, Floats, Layout

log = logging.getLogger(__name__)

Piece = tuple[Floats, Floats]  # rows of samples, and each row's time in seconds

_RATE_FROM_SAMPLES = 30_000
_RATE_SPAN_SAMPLES = 512  # long enough to even out bursts, and short enough to miss most gaps
_MAX_RATE_ERROR = 0.05
_USUAL_RATES_HZ = (100, 125, 128, 200, 220, 250, 256, 500, 512, 1000, 1024, 2000, 2048)
_VERDICT_WITHIN_S = 6
_UNIX_TIMES_S = (1e9, 4e9)


def stamped_recording(
    path: Path,
    channels: Sequence[Channel],
    pieces: Callable[[], Iterator[Piece]],
    *,
    declared_hz: float | None = None,
    start: datetime | None = None,
) -> Recording:
    """Read through `pieces()` once. `start` serves if the stamps are not in Unix time."""
    first_stamps_s = _first_stamps_s(pieces())
    if not len(first_stamps_s):
        raise SleepstreamError(f"{path} has a header but no samples; record it again.")
    rate_hz = _rate_hz(path, first_stamps_s, declared_hz)
    try:
        layout = Layout(rate_hz, tuple(channels))
    except SleepstreamError as error:
        raise SleepstreamError(f"{path}: {error}") from None
    gaps, row_count = _gaps(path, (stamps_s for _, stamps_s in pieces()), rate_hz)
    duration_s = (row_count + sum(gaps.values())) / rate_hz
    if duration_s > MAX_SPAN_DAYS * 86400:
        raise SleepstreamError(
            f"The timestamps in {path} span over {MAX_SPAN_DAYS} days; "
            "save each night to its own file."
        )
    if _UNIX_TIMES_S[0] < first_stamps_s[0] < _UNIX_TIMES_S[1]:
        start = datetime.fromtimestamp(first_stamps_s[0], UTC).astimezone()
    chunks = partial(_chunks, pieces, gaps)
    return Recording(name_of(path), layout, start or unknown_start(), duration_s, chunks)


def in_seconds(stamps: Floats) -> Floats:
    """Unix time in milliseconds is told by its size."""
    return np.where(stamps > 1000 * _UNIX_TIMES_S[0], stamps / 1000, stamps)


def _first_stamps_s(pieces: Iterator[Piece]) -> Floats:
    found = np.empty(0)
    for _, stamps_s in pieces:
        found = np.concatenate([found, stamps_s])
        if len(found) >= _RATE_FROM_SAMPLES:
            break
    return found[:_RATE_FROM_SAMPLES]


def _rate_hz(path: Path, stamps_s: Floats, declared_hz: float | None) -> float:
    """The declared rate, unless the stamps deny it both from sample to sample and over seconds."""
    measured_hz = _measured_hz(stamps_s, min(_RATE_SPAN_SAMPLES, len(stamps_s) // 2))
    if declared_hz is None:
        if measured_hz is None:
            raise SleepstreamError(f"The timestamps in {path} do not rise; record it again.")
        usual_hz = min(_USUAL_RATES_HZ, key=lambda hz: abs(hz - measured_hz))
        return usual_hz if abs(measured_hz / usual_hz - 1) < 0.01 else round(measured_hz, 2)
    if measured_hz is None or len(stamps_s) < 2 * _RATE_SPAN_SAMPLES:
        return declared_hz
    estimates_hz = (measured_hz, _measured_hz(stamps_s, 1) or 0)
    if any(abs(hz / declared_hz - 1) <= _MAX_RATE_ERROR for hz in estimates_hz):
        return declared_hz
    log.warning(
        "%s should be at %g Hz, but its timestamps show %.3g Hz, and it is read at that rate. "
        "If samples were lost instead, its stages cannot be trusted.",
        *(path, declared_hz, measured_hz),
    )
    return round(measured_hz, 2)


def _measured_hz(stamps_s: Floats, span: int) -> float | None:
    with np.errstate(invalid="ignore", over="ignore"):
        span_s = float(np.median(stamps_s[span:] - stamps_s[:-span])) if span else 0
    return span / span_s if 0 < span_s < np.inf else None


def _gaps(path: Path, pieces: Iterable[Floats], rate_hz: float) -> tuple[dict[int, int], int]:
    """How many samples are missing before which row, and the number of rows.

    They are judged as a live stream's are, and then moved back to the jump that caused them.
    """
    judge = StampJudge(rate_hz)
    gaps: dict[int, int] = {}
    recent_s: Floats = np.empty(0)
    row, is_warned = 0, False
    for stamps_s in pieces:
        while len(stamps_s):
            block_s, stamps_s = stamps_s[: judge.room], stamps_s[judge.room :]
            row += len(block_s)
            recent_s = np.concatenate([recent_s, block_s])[-round(_VERDICT_WITHIN_S * rate_hz) :]
            if lost := judge.add(block_s):
                jump = int(np.nanargmax(np.diff(recent_s))) + 1
                before = row - len(recent_s) + jump
                gaps[before] = gaps.get(before, 0) + lost
                recent_s = recent_s[jump:]
            if judge.rate_is_wrong and not is_warned:
                is_warned = True
                log.warning("%s, from %.0f s on: %s", path, row / rate_hz, judge.warning)
    return gaps, row


def _chunks(pieces: Callable[[], Iterator[Piece]], gaps: dict[int, int]) -> Iterator[Chunk]:
    ahead = sorted(gaps, reverse=True)
    row = missing = 0
    for samples, _ in pieces():
        with np.errstate(over="ignore"):
            samples = samples.astype(np.float32)
        while len(samples):
            if ahead and ahead[-1] == row:
                missing += gaps[ahead.pop()]
            count = min(len(samples), ahead[-1] - row) if ahead else len(samples)
            yield Chunk(samples[:count], row + missing)
            samples, row = samples[count:], row + count
