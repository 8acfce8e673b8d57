"""Read what a disk holds now, not what the system remembers of it.

Direct reads (O_DIRECT) do that and leave the page cache alone. Where a filesystem has none, or
the reader needs the system to read ahead, the file's cached pages are dropped first instead.
"""

from __future__ import annotations

import errno
import fcntl
import mmap
import os
import resource
import threading
from contextlib import suppress

from eccstream import kernel
from eccstream.stream.spans import DISK_BLOCK

_O_DIRECT = getattr(os, "O_DIRECT", 0)
_LONGEST_READ = 4 << 20
"""Long enough that a spinning disk spends its time reading, not seeking."""

_thread = threading.local()


def advise(descriptor: int, advice: str, offset: int = 0, length: int = 0) -> None:
    """Give the system a POSIX_FADV_ hint, if it takes any. No length means to the file's end."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, offset, length, getattr(os, f"POSIX_FADV_{advice}"))


def is_in_memory(descriptor: int) -> bool:
    """Whether the file is on tmpfs, where the cache is the medium. Only such files have seals."""
    try:
        fcntl.fcntl(descriptor, fcntl.F_GET_SEALS)
    except (OSError, AttributeError):
        return False
    return True


class Medium:
    """Reads of one open file that reach its disk. Threads may share it."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._turn = threading.Lock()
        self._direct = self._has_direct = bool(_O_DIRECT)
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
        count = os.preadv(self._descriptor, [buffer], offset)
        if count and not self._was_cached:
            advise(self._descriptor, "DONTNEED", offset, count)
        return count

    def will_need(self, offset: int, length: int) -> None:
        """The system reads ahead only into its cache, so from here on reads pass through that."""
        with self._turn:
            if self._has_failed:
                return
            self._direct = False
            self._drop_cached_pages()
        advise(self._descriptor, "WILLNEED", offset, length)

    def stop_reading_ahead(self) -> None:
        """The cache reads up to megabytes as one piece, and one bad block fails all of it."""
        with self._turn:
            if not self._has_failed:
                self._has_failed, self._direct = True, self._has_direct
                advise(self._descriptor, "RANDOM")
                self._dropped = False  # without direct reads, the failed piece has to go too

    def release(self) -> None:
        """Take out of the cache what only our reads brought in."""
        if self._dropped and not self._was_cached:
            advise(self._descriptor, "DONTNEED")

    def _read_direct(self, buffer: memoryview, offset: int) -> int:
        """A direct read takes whole blocks, into memory that starts on a page."""
        before = offset % DISK_BLOCK
        length = min(-(-(before + len(buffer)) // DISK_BLOCK) * DISK_BLOCK, _LONGEST_READ)
        blocks = _aligned_memory()[:length]
        # The flag is set for this one read: under an SMB lock no second descriptor may read.
        flags = fcntl.fcntl(self._descriptor, fcntl.F_GETFL)
        fcntl.fcntl(self._descriptor, fcntl.F_SETFL, flags | _O_DIRECT)
        try:
            end = os.preadv(self._descriptor, [blocks], offset - before)
        finally:
            fcntl.fcntl(self._descriptor, fcntl.F_SETFL, flags)
        count = max(0, min(end - before, len(buffer)))
        kernel.copy(blocks[before : before + count], buffer[:count])
        return count

    def _drop_cached_pages(self) -> None:
        if not self._dropped:
            self._dropped = True
            self._was_cached = not self._has_failed and _seems_cached(self._descriptor)
            with suppress(OSError):  # pages that are still to be written would stay
                os.fsync(self._descriptor)
            advise(self._descriptor, "DONTNEED")


def _seems_cached(descriptor: int) -> bool:
    """By its middle byte: programs that only sniff a file's type read its ends."""
    return is_cached(descriptor, os.fstat(descriptor).st_size // 2)


def is_cached(descriptor: int, offset: int) -> bool:
    """Whether the page cache has this byte. If not, asking may cost the disk a seek."""
    try:
        # The look itself starts a read, which a quick disk may finish in time to answer it.
        blocks_read = resource.getrusage(resource.RUSAGE_THREAD).ru_inblock
        answered = os.preadv(descriptor, [bytearray(1)], offset, os.RWF_NOWAIT) == 1
        return answered and resource.getrusage(resource.RUSAGE_THREAD).ru_inblock == blocks_read
    except (OSError, AttributeError):
        return False


def _aligned_memory() -> memoryview:
    if not hasattr(_thread, "memory"):
        _thread.memory = memoryview(mmap.mmap(-1, _LONGEST_READ, flags=mmap.MAP_PRIVATE))
    memory: memoryview = _thread.memory
    return memory
