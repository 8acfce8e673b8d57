"""Run per-file work in this process, in several, or on a Dask cluster, with results in order."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, TypeVar

from eccstream import system
from eccstream.disk.reading import Progress, no_progress
from eccstream.errors import EccError, UsageError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future
    from multiprocessing.connection import _ConnectionBase

T = TypeVar("T")
R = TypeVar("R")

_MOST_JOBS = 256
_BATCH_FILES = 256
_BATCH_BYTES = 64 << 20
_BATCHES_IN_FLIGHT = 1024
_CONNECT_SECONDS = 15


class Workers:
    """Attributes:
    may_repeat: Whether a piece of work can be run again after it took effect.
    """

    def __init__(self, executor: Executor | None = None, *, may_repeat: bool = False) -> None:
        self._executor, self.may_repeat = executor, may_repeat
        self.are_several = executor is not None

    def map(
        self,
        work: Callable[[T, Progress], R],
        items: Sequence[T],
        size: Callable[[T], int],
        progress: Progress = no_progress,
    ) -> Iterator[R]:
        if self._executor is None:
            yield from (work(item, progress) for item in items)
            return
        running: deque[tuple[Future[list[R]], int]] = deque()

        def collect() -> list[R]:
            future, weight = running.popleft()
            with _blaming_the_worker():
                results = future.result()
            progress(weight)
            return results

        for batch, weight in _batches(items, size):
            with _blaming_the_worker(), _without_our_script():
                running.append((self._executor.submit(_run_batch, work, batch), weight))
            if len(running) >= _BATCHES_IN_FLIGHT:
                yield from collect()
        while running:
            yield from collect()


@contextmanager
def _blaming_the_worker() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # work reports its own errors, so this is the worker's
        raise EccError(
            f"a worker or its scheduler failed ({error!r}); it is safe to run again"
        ) from None


@contextmanager
def _without_our_script() -> Iterator[None]:
    """A worker that is spawned would first run the caller's script, unless that has this name."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def _batches(items: Sequence[T], size: Callable[[T], int]) -> Iterator[tuple[list[T], int]]:
    """Small files go in batches, but never so large that a short list ends up on one worker."""
    most = max(1, min(_BATCH_FILES, len(items) // 32))
    batch: list[T] = []
    weight = 0
    for item in items:
        batch.append(item)
        weight += size(item)
        if len(batch) >= most or weight >= _BATCH_BYTES:
            yield batch, weight
            batch, weight = [], 0
    if batch:
        yield batch, weight


def _run_batch(work: Callable[[T, Progress], R], batch: list[T]) -> list[R]:
    return [work(item, no_progress) for item in batch]


@contextmanager
def start_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    """`jobs` processes, where 0 is one for each core; or the cluster at `scheduler`."""
    if not 0 <= jobs <= _MOST_JOBS:
        raise UsageError(f"jobs must be from 0 to {_MOST_JOBS}, not {jobs}")
    if scheduler:
        with _cluster(scheduler) as executor:
            yield Workers(executor, may_repeat=True)
    elif jobs == 1:
        yield Workers()
    else:
        with _processes(min(jobs or system.usable_cores(), system.MOST_WORKERS)) as executor:
            yield Workers(executor)


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import Pipe, get_context

    # The program that calls us may have children of its own, so ours are told and not hunted.
    alarm, bell = Pipe(duplex=False)
    context = get_context(system.START_METHOD)
    with (
        alarm,
        bell,
        ProcessPoolExecutor(count, context, partial(_become_worker, alarm)) as pool,
    ):
        try:
            yield pool
        except BaseException:
            bell.send(None)
            raise


def _become_worker(alarm: _ConnectionBase) -> None:
    """Die quietly of signals, at the alarm, and with the parent. Every write is safe to kill."""
    from multiprocessing import connection, parent_process

    for number in system.STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)

    def outlive_nobody() -> None:
        if parent := parent_process():
            connection.wait([parent.sentinel, alarm])
            os._exit(1)

    threading.Thread(target=outlive_nobody, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError(
            "a scheduler needs Dask; install eccstream with its [dask] extra"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise EccError(
            f"no Dask scheduler answers at {address} ({error}); check the address"
        ) from None
    with client:
        yield client.get_executor(pure=False)
