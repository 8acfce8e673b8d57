"""Read files and pipes in large pieces, around the blocks that a disk cannot read."""

from __future__ import annotations

import errno
import os
import stat
from bisect import bisect_right, insort
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from operator import itemgetter
from typing import Protocol, runtime_checkable

from eccstream import kernel, system
from eccstream.disk.medium import Medium
from eccstream.stream.spans import DISK_BLOCK

CHUNK = 4 << 20
_UNREADABLE = (errno.EIO, errno.EBADMSG, errno.EILSEQ, getattr(errno, "ENODATA", errno.EIO))
_IO_ERROR = os.strerror(errno.EIO)

Ranges = Sequence[tuple[int, int]]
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
        system.widen_pipe(descriptor)

    def readinto(self, buffer: memoryview) -> int:
        return system.read_next(self._descriptor, buffer)


class KnownBadError(OSError):
    """A read began in a range that is known to be bad for `length` more bytes."""

    def __init__(self, length: int, cause: str) -> None:
        super().__init__(errno.EIO, cause)
        self.length = length


class DiskFile:
    """An open file or block device from byte `start` on. `stat` is as it was when opened.

    Attributes:
        known_bad: Ranges, sorted and apart, to treat as unreadable whatever they hold.
        cached: Whether the page cache may answer for the disk, until a read fails.
        locked: Whether `descriptor` holds a lock on the file.
        warnings: What the work on this file could not do, though it succeeded.
    """

    def __init__(
        self,
        descriptor: int,
        path: str,
        start: int = 0,
        known_bad: Ranges = (),
        *,
        cached: bool = True,
    ) -> None:
        self.known_bad, self.cached, self.locked = known_bad, cached, False
        self.descriptor, self.path, self._start = descriptor, path, start
        self.stat = os.fstat(descriptor)
        self.is_device = stat.S_ISBLK(self.stat.st_mode)
        # The times of a device's node are new at each boot, and say nothing of what it holds.
        self.times = (0, 0) if self.is_device else (self.stat.st_atime_ns, self.stat.st_mtime_ns)
        self.mtime_ns = self.times[1]
        self.size = (
            os.lseek(descriptor, 0, os.SEEK_END) if self.is_device else self.stat.st_size
        ) - start
        self._medium = None if cached or self._is_in_memory else Medium(descriptor)
        self._failed: list[tuple[int, int]] = []
        self._met_the_disk = False
        self.warnings: list[str] = []

    @property
    def is_sparse(self) -> bool:
        return not self.is_device and system.has_holes(self.stat)

    def read_some(self, buffer: memoryview, offset: int) -> int:
        """A block that failed by itself is not asked for again: each try wears a dying disk."""
        if offset < self.size:
            buffer = _up_to(self.known_bad, buffer, offset, "a block is marked bad")
            buffer = _up_to(self._failed, buffer, offset, _IO_ERROR)
        try:
            return self._read(buffer, offset)
        except OSError as error:
            if error.errno not in _UNREADABLE:
                raise
            self._medium = self._medium or Medium(self.descriptor)
            self._medium.stop_reading_ahead()
            block_end = offset + DISK_BLOCK - (self._start + offset) % DISK_BLOCK
            if offset + len(buffer) > block_end:
                raise
        try:
            return self._read(buffer, offset)  # the fault may have been a neighbour's
        except OSError as error:
            if error.errno in _UNREADABLE:
                insort(self._failed, (block_end - DISK_BLOCK, block_end))
            raise

    def _read(self, buffer: memoryview, offset: int) -> int:
        if self._medium and offset < self.size:  # finding the end takes no trip to the disk
            return self._medium.read(buffer, self._start + offset)
        return system.read_at(self.descriptor, buffer, self._start + offset)

    @cached_property
    def _is_in_memory(self) -> bool:
        return not self.is_device and system.is_in_memory(self.descriptor)

    def is_at_hand(self, offset: int) -> bool:
        """Whether this byte would come from memory. After one no, the answer is always no."""
        if self._medium or self._met_the_disk:
            return False
        at_hand = self._is_in_memory or system.is_cached(self.descriptor, self._start + offset)
        self._met_the_disk = not at_hand
        return at_hand

    def will_need(self, offset: int, length: int) -> None:
        if self._medium:
            self._medium.will_need(self._start + offset, length)
        else:
            system.advise(self.descriptor, "WILLNEED", self._start + offset, length)

    def reopened(self, known_bad: Ranges | None = None) -> DiskFile:
        """The same file as it is now, after our own writes, which may have mended bad blocks."""
        known_bad = self.known_bad if known_bad is None else known_bad
        file = DiskFile(self.descriptor, self.path, self._start, known_bad)
        file.cached, file.locked, file._medium = self.cached, self.locked, self._medium
        file.warnings = self.warnings
        return file

    def release_cache(self) -> None:
        """Call this when the reading is done."""
        if self._medium:
            self._medium.release()

    def changed(self, now: os.stat_result | None = None) -> bool:
        """Whether anyone has written to the file since it was opened."""
        return system.was_written(self.stat, now or os.fstat(self.descriptor))


def _up_to(bad: Ranges, buffer: memoryview, offset: int, cause: str) -> memoryview:
    """As much of `buffer` as can be read from `offset` before the next bad range."""
    index = bisect_right(bad, offset, key=itemgetter(1)) if bad else 0
    if index == len(bad):
        return buffer
    start, stop = bad[index]
    if start <= offset:
        raise KnownBadError(stop - offset, cause)
    return buffer[: start - offset]


def is_block_device(path: str) -> bool:
    return os.path.exists(path) and stat.S_ISBLK(os.stat(path).st_mode)


def stamp_of(status: os.stat_result) -> tuple[int, int]:
    """What tells a file from any later one under its name."""
    return system.inode_of(status), status.st_mtime_ns


def is_unreadable(error: OSError) -> bool:
    """Whether the medium failed, which is damage; any other error says nothing of the data."""
    return error.errno in _UNREADABLE


def changed_while_read() -> OSError:
    return OSError(errno.EAGAIN, "changed while it was being read; try again when it is at rest")


@contextmanager
def open_regular(
    path: str, *, known_bad: Ranges = (), cached: bool = True, or_device: bool = False
) -> Iterator[DiskFile]:
    """Open a regular file, and no symbolic link or FIFO; on request also a block device."""
    is_device = or_device and is_block_device(path)
    if not is_device and system.kind_of(os.lstat(path)) != stat.S_IFREG:
        raise OSError(errno.EINVAL, "not a regular file", path)
    descriptor = system.open_to_read(path, follow=is_device)
    try:
        file = DiskFile(descriptor, path, known_bad=known_bad, cached=cached)
        try:
            yield file
        finally:
            file.release_cache()
    finally:
        system.close(descriptor)


def read_bytes(descriptor: int, length: int, offset: int) -> memoryview:
    """Fewer only at the end of the file."""
    buffer, done = memoryview(bytearray(length)), 0
    while done < length and (count := system.read_at(descriptor, buffer[done:], offset + done)):
        done += count
    return buffer[:done]


def read_around(
    source: RandomAccess, buffer: memoryview, offset: int, holes: list[tuple[int, int]] | None
) -> int:
    """Fill `buffer` as far as the file goes, and return how far that is.

    Unreadable blocks become zeros and are added to `holes`; without `holes` they are an error.
    """
    done, by_block = 0, False
    while done < len(buffer):
        at = offset + done
        block = buffer[done : done + DISK_BLOCK - at % DISK_BLOCK]
        part = block if by_block else buffer[done:]
        try:
            count = source.read_some(part, at)
        except OSError as error:
            if holes is None or error.errno not in _UNREADABLE:
                raise
            if isinstance(error, KnownBadError):
                part = part[: error.length]
            elif len(part) > len(block):
                # One bad block fails a whole read, and any longer try would ask for it again.
                by_block = True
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
        buffer = kernel.allocate(min(size, expected + 1) if expected >= 0 else size)
        count = read_around(source, buffer, start, [] if skip_unreadable else None)
        if count:
            yield buffer[:count]
        if count < len(buffer):
            return
        start += count


def stream_chunks(source: Stream, size: int = CHUNK, *, fill: bool) -> Iterator[memoryview]:
    """The stream in buffers that are not written again: full ones, or what each read brings."""
    buffer, start, end = kernel.allocate(size), 0, 0
    while count := source.readinto(buffer[end:]):
        end += count
        if end == size or not fill:
            yield buffer[start:end]
            start = end
        if end == size:
            buffer, start, end = kernel.allocate(size), 0, 0
    if end > start:
        yield buffer[start:end]


def counted(chunks: Iterator[memoryview], progress: Progress) -> Iterator[memoryview]:
    for chunk in chunks:
        progress(len(chunk))
        yield chunk
