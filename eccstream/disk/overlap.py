"""Let other threads read and code ahead, and write behind."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, Queue, SimpleQueue
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
_Slot = SimpleQueue[R | BaseException | None]

_PAUSE_SECONDS = 0.2


def read_ahead(
    items: Iterator[T], *, pause: T | None = None, may_block: bool = False
) -> Generator[T, None, None]:
    """Yield `items`, making each while the one before is in use. Close this when done with it.

    Args:
        items: Never None.
        pause: What to yield whenever nothing has come for a moment.
        may_block: The next item may never come, so closing does not wait for the thread.
    """
    return work_ahead(lambda item: item, items, threads=1, pause=pause, may_block=may_block)


def work_ahead(
    work: Callable[[T], R],
    items: Iterator[T],
    *,
    threads: int = 2,
    pause: R | None = None,
    may_block: bool = False,
) -> Generator[R, None, None]:
    """As `read_ahead`, for the results of `work`. The thread that makes an item works on it too,
    while it is still in that core's cache."""
    slots: SimpleQueue[_Slot[R]] = SimpleQueue()
    room, turn, stopped = threading.Semaphore(threads), threading.Lock(), threading.Event()

    def make_one() -> bool:
        slot: _Slot[R] = SimpleQueue()
        try:
            with turn:
                slots.put(slot)
                item = None if stopped.is_set() else next(items, None)
            slot.put(None if item is None else work(item))
        except BaseException as error:
            slot.put(error)
            return False
        return item is not None

    def make() -> None:
        while room.acquire() and make_one():
            pass

    workers = [threading.Thread(target=make, daemon=True) for _ in range(threads)]
    for worker in workers:
        worker.start()
    try:
        while True:
            slot = slots.get()
            while True:
                try:
                    result = slot.get(timeout=_PAUSE_SECONDS)  # Windows sees Ctrl-C only after
                    break
                except Empty:
                    if pause is not None:
                        yield pause
            if isinstance(result, BaseException):
                raise result
            if result is None:
                return
            room.release()
            yield result
            del result
    finally:
        stopped.set()
        room.release(threads)
        for worker in () if may_block else workers:
            worker.join()


def relay(step: Callable[[T], R], fetches: Iterator[Callable[[], T]]) -> Iterator[Callable[[], R]]:
    """Items for `work_ahead`: they fetch side by side, and then take `step` singly and in order."""

    def job(fetch: Callable[[], T], before: threading.Event, done: threading.Event) -> R:
        try:
            item = fetch()
            before.wait()
            return step(item)
        finally:
            before.wait()
            done.set()

    done = threading.Event()
    done.set()
    for fetch in fetches:
        before, done = done, threading.Event()
        yield partial(job, fetch, before, done)


@contextmanager
def write_behind() -> Iterator[Callable[[Callable[[], object]], None]]:
    """Give a function that runs writes in order on another thread, one at a time.

    A write that fails raises from the next call, or on leaving.
    """
    writes: Queue[Callable[[], object] | None] = Queue()
    failures: list[BaseException] = []

    def work() -> None:
        while (write := writes.get()) is not None:
            try:
                write()
            except BaseException as error:
                failures.append(error)
            del write  # its buffer should not outlive it
            writes.task_done()

    def wait() -> None:
        writes.join()
        if failures:
            raise failures[0]

    def submit(write: Callable[[], object]) -> None:
        wait()
        writes.put(write)

    threading.Thread(target=work, daemon=True).start()
    try:
        yield submit
        wait()
    except Exception:
        with suppress(Exception):
            wait()  # the caller is about to close what is being written
        raise
    finally:
        writes.put(None)
