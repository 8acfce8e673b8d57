"""Read what a disk holds now, not what the system remembers of it.

Direct reads do that and leave the page cache alone. Where a filesystem has none, or
the reader needs the system to read ahead, the file's cached pages are dropped first instead.
"""

from __future__ import annotations

import errno
import os
import threading
from contextlib import suppress

from eccstream import kernel, system
from eccstream.stream.spans import DISK_BLOCK

_LONGEST_READ = 4 << 20
"""Long enough that a spinning disk spends its time reading, not seeking."""

_thread = threading.local()


class Medium:
    """Reads of one open file that reach its disk. Threads may share it."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._turn = threading.Lock()
        self._direct = self._has_direct = True
        self._has_failed = self._dropped = self._was_cached = False

    def read(self, buffer: memoryview, offset: int) -> int:
        with self._turn:
            if self._direct:
                try:
                    return self._read_direct(buffer, offset)
                except OSError as error:
                    if error.errno != errno.EINVAL:
                        raise
                    self._direct = self._has_direct = False
            self._drop_cached_pages()
        count = system.read_at(self._descriptor, buffer, offset)
        if count and not self._was_cached:
            system.advise(self._descriptor, "DONTNEED", offset, count)
        return count

    def will_need(self, offset: int, length: int) -> None:
        """The system reads ahead only into its cache, so from here on reads pass through that."""
        with self._turn:
            if self._has_failed or not system.TAKES_ADVICE:
                return
            self._direct = False
            self._drop_cached_pages()
        system.advise(self._descriptor, "WILLNEED", offset, length)

    def stop_reading_ahead(self) -> None:
        """The cache reads up to megabytes as one piece, and one bad block fails all of it."""
        with self._turn:
            if not self._has_failed:
                self._has_failed, self._direct = True, self._has_direct
                system.advise(self._descriptor, "RANDOM")
                self._dropped = False  # without direct reads, the failed piece has to go too

    def release(self) -> None:
        """Take out of the cache what only our reads brought in."""
        if self._dropped and not self._was_cached:
            system.advise(self._descriptor, "DONTNEED")

    def _read_direct(self, buffer: memoryview, offset: int) -> int:
        """A direct read takes whole blocks, into memory that starts on a page."""
        before = offset % DISK_BLOCK
        length = min(-(-(before + len(buffer)) // DISK_BLOCK) * DISK_BLOCK, _LONGEST_READ)
        blocks = _aligned_memory()[:length]
        end = system.read_direct(self._descriptor, blocks, offset - before)
        count = max(0, min(end - before, len(buffer)))
        kernel.copy(blocks[before : before + count], buffer[:count])
        return count

    def _drop_cached_pages(self) -> None:
        if not self._dropped:
            self._dropped = True
            self._was_cached = not self._has_failed and _seems_cached(self._descriptor)
            with suppress(OSError):  # pages that are still to be written would stay
                os.fsync(self._descriptor)
            system.advise(self._descriptor, "DONTNEED")


def _seems_cached(descriptor: int) -> bool:
    """By its middle byte: programs that only sniff a file's type read its ends."""
    return system.is_cached(descriptor, os.fstat(descriptor).st_size // 2)


def _aligned_memory() -> memoryview:
    if not hasattr(_thread, "memory"):
        _thread.memory = memoryview(system.map_pages(_LONGEST_READ))
    memory: memoryview = _thread.memory
    return memory
