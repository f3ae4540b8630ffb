"""Shares long jobs out: to this machine's cores, or to a Dask cluster."""

import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from typing import Any, TypeVar

from sleepstream.errors import SleepstreamError

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

# Wraps the items of a long loop, given what the loop does, to show its progress.
Track = Callable[[Sequence[Any], str], Iterable[Any]]

_CONNECT_TIMEOUT_S = 10
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def silently(items: Sequence[Any], _: str) -> Iterable[Any]:
    return items


@dataclass(frozen=True)
class Workers:
    """Without an executor, all is done in this process."""

    executor: Executor | None = None
    track: Track = silently

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], task: str
    ) -> Iterator[Result]:
        """Yield the results in the order of `items`, whoever finishes first."""
        is_too_few = len(items) == 1 and isinstance(self.executor, ProcessPoolExecutor)
        run = map if self.executor is None or is_too_few else self.executor.map
        results = run(function, items)
        try:
            for _ in self.track(items, task) if items else ():
                yield next(results)
        except BrokenExecutor:
            raise SleepstreamError(
                "A worker process died, perhaps for want of memory. Try a smaller --jobs."
            ) from None


HERE = Workers()


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None, track: Track) -> Iterator[Workers]:
    """Use the cluster at `scheduler`, or else `jobs` processes; None means one for each core."""
    if scheduler:
        with _cluster(scheduler) as executor:
            yield Workers(executor, track)
    elif (jobs := jobs or _usable_cores()) > 1:
        with _pool(jobs) as executor:
            yield Workers(executor, track)
    else:
        yield Workers(None, track)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, 61)  # Windows can wait for no more processes


@contextmanager
def _pool(jobs: int) -> Iterator[Executor]:
    # Forking would copy the threads of onnxruntime and of the progress bar in mid-step.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _prepare_process)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # on Ctrl-C, end without a traceback each
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    from distributed import Client, KilledWorker
    from distributed.comm.core import CommClosedError

    for name in ("distributed", "distributed.client"):  # they log tracebacks for what we report
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SleepstreamError(
            f"Cannot reach a Dask scheduler at {address} ({str(error).splitlines()[0]}). "
            "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
        ) from None
    with client:
        _check_releases(client.run(metadata.version, "sleepstream", on_error="return"))
        try:
            yield client.get_executor(pure=False)
        except (KilledWorker, CommClosedError, CancelledError):
            raise SleepstreamError(
                f"The Dask cluster at {address} lost its scheduler or its workers. See their logs."
            ) from None


def _check_releases(by_worker: dict[str, object]) -> None:
    ours = _release()
    if not by_worker:
        log.warning("The scheduler has no workers yet. Waiting for a `dask worker`.")
    for worker, release in by_worker.items():
        if release != ours:
            found = f"sleepstream {release}" if isinstance(release, str) else "no sleepstream"
            raise SleepstreamError(f"The Dask worker {worker} has {found}. Install {ours} there.")


def _release() -> str:
    return metadata.version("sleepstream")
