"""Let a second thread read ahead and write behind while this one codes."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, Queue
from typing import TypeVar

T = TypeVar("T")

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
    made: Queue[tuple[T | None, BaseException | None]] = Queue()
    room, stopped = threading.Semaphore(), threading.Event()

    def make() -> None:
        try:
            while (
                room.acquire() and not stopped.is_set() and (item := next(items, None)) is not None
            ):
                made.put((item, None))
            made.put((None, None))
        except BaseException as error:
            made.put((None, error))

    thread = threading.Thread(target=make, daemon=True)
    thread.start()
    try:
        while True:
            try:
                item, error = made.get(timeout=None if pause is None else _PAUSE_SECONDS)
            except Empty:
                assert pause is not None
                yield pause
                continue
            if error:
                raise error
            if item is None:
                return
            room.release()
            yield item
    finally:
        stopped.set()
        room.release()
        if not may_block:
            thread.join()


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
