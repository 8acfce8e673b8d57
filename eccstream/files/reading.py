"""Read files and pipes in large pieces, around the blocks that a disk cannot read."""

from __future__ import annotations

import errno
import fcntl
import os
import select
import stat
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from operator import itemgetter
from typing import Protocol, runtime_checkable

from eccstream.stream.spans import DISK_BLOCK
from eccstream.stripes.kernels import new_bytes

CHUNK = 4 << 20
_UNREADABLE = (errno.EIO, errno.EBADMSG, errno.EILSEQ, getattr(errno, "ENODATA", errno.EIO))

Progress = Callable[[int], None]
"""Called with each number of bytes done."""


def no_progress(count: int) -> None:
    pass


class Stream(Protocol):
    def readinto(self, buffer: memoryview, /) -> int: ...


@runtime_checkable
class RandomAccess(Protocol):
    size: int

    def read_some(self, buffer: memoryview, offset: int, /) -> int: ...


class Pipe:
    """A descriptor that can only be read in order."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        widen_pipe(descriptor)

    def readinto(self, buffer: memoryview) -> int:
        while True:
            try:
                return os.readv(self._descriptor, [buffer])
            except BlockingIOError:
                select.select([self._descriptor], [], [])


def widen_pipe(descriptor: int) -> None:
    with suppress(OSError, AttributeError):
        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1 << 20)


class KnownBadError(OSError):
    """A read began in a range that is known to be bad for `length` more bytes."""

    def __init__(self, length: int) -> None:
        super().__init__(errno.EIO, "a block is marked bad")
        self.length = length


class DiskFile:
    """An open file or block device from byte `start` on. `stat` is as it was when opened."""

    def __init__(
        self, descriptor: int, path: str, start: int = 0, known_bad: Sequence[tuple[int, int]] = ()
    ) -> None:
        """`known_bad` are ranges, sorted and apart, to treat as unreadable whatever they hold."""
        self.known_bad = known_bad
        self.descriptor, self.path, self._start = descriptor, path, start
        self.stat = os.fstat(descriptor)
        is_device = stat.S_ISBLK(self.stat.st_mode)
        self.size = (
            os.lseek(descriptor, 0, os.SEEK_END) if is_device else self.stat.st_size
        ) - start

    def read_some(self, buffer: memoryview, offset: int) -> int:
        bad = bisect_right(self.known_bad, offset, key=itemgetter(1)) if self.known_bad else 0
        if bad < len(self.known_bad) and offset < self.size:
            start, stop = self.known_bad[bad]
            if start <= offset:
                raise KnownBadError(stop - offset)
            buffer = buffer[: start - offset]
        return os.preadv(self.descriptor, [buffer], self._start + offset)

    def will_need(self, offset: int, length: int) -> None:
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(self.descriptor, offset, length, os.POSIX_FADV_WILLNEED)

    def reopened(self) -> DiskFile:
        """The same file as it is now, after our own writes."""
        return DiskFile(self.descriptor, self.path, self._start, self.known_bad)

    def changed(self) -> bool:
        """Whether anyone has written to the file since it was opened."""
        then, now = self.stat, os.fstat(self.descriptor)
        return any(
            getattr(then, key) != getattr(now, key)
            for key in ("st_size", "st_mtime_ns", "st_ctime_ns")
        )


def changed_while_read() -> OSError:
    return OSError(errno.EAGAIN, "changed while it was being read; try again when it is at rest")


@contextmanager
def open_regular(path: str, *, known_bad: Sequence[tuple[int, int]] = ()) -> Iterator[DiskFile]:
    """Open a regular file and nothing else: no symbolic link, FIFO or device."""
    if not stat.S_ISREG(os.lstat(path).st_mode):
        raise OSError(errno.EINVAL, "not a regular file", path)
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        yield DiskFile(descriptor, path, known_bad=known_bad)
    finally:
        os.close(descriptor)


def read_around(
    source: RandomAccess, buffer: memoryview, offset: int, holes: list[tuple[int, int]] | None
) -> int:
    """Fill `buffer` as far as the file goes, and return how far that is.

    Unreadable blocks become zeros and are added to `holes`; without `holes` they are an error.
    """
    done, blocks = 0, len(buffer)
    while done < len(buffer):
        at = offset + done
        part = buffer[done : done + blocks * DISK_BLOCK - at % DISK_BLOCK]
        try:
            count = source.read_some(part, at)
            blocks = min(2 * blocks, len(buffer))
        except OSError as error:
            if holes is None or error.errno not in _UNREADABLE:
                raise
            if isinstance(error, KnownBadError):
                part = part[: error.length]
            elif blocks > 1:  # one bad block can fail a whole read, so creep up on it
                blocks = 1
                continue
            count = max(0, min(len(part), source.size - at))
            part[:count] = bytes(count)
            holes += [(at, at + count)] if count else []
        if not count:
            break
        done += count
    return done


def file_chunks(
    source: RandomAccess, start: int = 0, size: int = CHUNK, *, skip_unreadable: bool = True
) -> Iterator[memoryview]:
    """The file in new buffers of up to `size` bytes."""
    while True:
        expected = source.size - start
        buffer = _new_buffer(min(size, expected + 1) if expected >= 0 else size)
        count = read_around(source, buffer, start, [] if skip_unreadable else None)
        if count:
            yield buffer[:count]
        if count < len(buffer):
            return
        start += count


def stream_chunks(source: Stream, size: int = CHUNK, *, fill: bool) -> Iterator[memoryview]:
    """The stream in buffers that are not written again: full ones, or what each read brings."""
    buffer, start, end = _new_buffer(size), 0, 0
    while count := source.readinto(buffer[end:]):
        end += count
        if end == size or not fill:
            yield buffer[start:end]
            start = end
        if end == size:
            buffer, start, end = _new_buffer(size), 0, 0
    if end > start:
        yield buffer[start:end]


def counted(chunks: Iterator[memoryview], progress: Progress) -> Iterator[memoryview]:
    for chunk in chunks:
        progress(len(chunk))
        yield chunk


def _new_buffer(size: int) -> memoryview:
    return new_bytes(size).data
