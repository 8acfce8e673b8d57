"""Ask about the page cache, advise it, and read past it."""

import errno
import fcntl
import mmap
import os
import resource
from contextlib import suppress

TAKES_ADVICE = hasattr(os, "posix_fadvise")


def advise(descriptor: int, advice: str, offset: int = 0, length: int = 0) -> None:
    """Give the system a POSIX_FADV_ hint, if it takes any. No length means to the file's end."""
    if TAKES_ADVICE:
        with suppress(OSError):
            os.posix_fadvise(descriptor, offset, length, getattr(os, f"POSIX_FADV_{advice}"))


def is_in_memory(descriptor: int) -> bool:
    """Whether the file is on tmpfs, where the cache is the medium. Only such files have seals."""
    try:
        fcntl.fcntl(descriptor, fcntl.F_GET_SEALS)
    except (OSError, AttributeError):
        return False
    return True


def is_cached(descriptor: int, offset: int) -> bool:
    """Whether the page cache has this byte. If not, asking may cost the disk a seek."""
    try:
        # The look itself starts a read, which a quick disk may finish in time to answer it.
        blocks_read = resource.getrusage(resource.RUSAGE_THREAD).ru_inblock
        answered = os.preadv(descriptor, [bytearray(1)], offset, os.RWF_NOWAIT) == 1
        return answered and resource.getrusage(resource.RUSAGE_THREAD).ru_inblock == blocks_read
    except (OSError, AttributeError):
        return False


def read_direct(descriptor: int, blocks: memoryview, offset: int) -> int:
    """Whole blocks from the disk, into `map_pages`; EINVAL if it cannot. One thread at a time."""
    if not hasattr(os, "O_DIRECT"):
        raise OSError(errno.EINVAL, "no direct reads")
    # The flag is set for this one read: under an SMB lock no second descriptor may read.
    flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
    fcntl.fcntl(descriptor, fcntl.F_SETFL, flags | os.O_DIRECT)
    try:
        return os.preadv(descriptor, [blocks], offset)
    finally:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, flags)


def map_pages(size: int) -> mmap.mmap:
    """Memory that starts on a page."""
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)


def prefer_huge_pages(mapping: mmap.mmap, length: int) -> None:
    with suppress(AttributeError, OSError):
        mapping.madvise(mmap.MADV_HUGEPAGE, 0, length)
