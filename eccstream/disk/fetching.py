"""Read a file on two threads where it is in memory, and in order where it is on a disk.

A fetch is a function that gives what was read. Fetches are made one at a time, and may then be
called on any thread. Copying from memory waits for the call; a disk is read in the making.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from operator import call
from typing import TypeVar

from eccstream import kernel
from eccstream.disk.overlap import work_ahead
from eccstream.disk.reading import (
    DiskFile,
    RandomAccess,
    changed_while_read,
    file_chunks,
    read_around,
)

T = TypeVar("T")
Fetch = Callable[[], T]

_WORTH_THREADS = 8 << 20
"""Less is read in about the time that starting them takes."""


def is_at_hand(source: RandomAccess, end: int) -> bool:
    """Whether the bytes that lead up to `end` seem to be in memory."""
    return isinstance(source, DiskFile) and source.is_at_hand(end - 1)


def fetch(source: RandomAccess, end: int, read: Callable[[], T]) -> Fetch[T]:
    """For a `read` of the bytes up to `end`."""
    return read if is_at_hand(source, end) else fetched(read())


def fetched(result: T) -> Fetch[T]:
    """It is called once, and then keeps no buffer alive."""
    return [result].pop


def read_ranges(
    source: RandomAccess, ranges: Iterable[tuple[int, int]], read: Callable[[int, int], T]
) -> Generator[T, None, None]:
    """`read(start, stop)` for each range, ahead of its use. Close this when done with it."""
    if source.size <= _WORTH_THREADS:
        return (read(start, stop) for start, stop in ranges)
    fetches = (fetch(source, stop, partial(read, start, stop)) for start, stop in ranges)
    return work_ahead(call, fetches)


def chunk_fetches(source: RandomAccess, size: int) -> Iterator[Fetch[memoryview]]:
    """As `file_chunks`, of a file that must all be readable."""
    start = 0
    while start + size < source.size:
        yield fetch(source, start + size, partial(_read, source, start, size))
        start += size
    yield from map(fetched, file_chunks(source, start, size, skip_unreadable=False))


def _read(source: RandomAccess, start: int, length: int) -> memoryview:
    buffer = kernel.allocate(length)
    if read_around(source, buffer, start, None) < length:
        raise changed_while_read()
    return buffer
