"""Read past the cache. Windows takes no advice about it, and does not say what it holds."""

import errno
import mmap
import sys
from contextlib import ExitStack

from eccstream.system.windows import api, files

assert sys.platform == "win32"

TAKES_ADVICE = False
_NO_BUFFERING = 0x2000_0000


def advise(descriptor: int, advice: str, offset: int = 0, length: int = 0) -> None:
    pass


def is_in_memory(descriptor: int) -> bool:
    return False


def is_cached(descriptor: int, offset: int) -> bool:
    return False


def read_direct(descriptor: int, blocks: memoryview, offset: int) -> int:
    with ExitStack() as stack:
        try:
            direct = stack.enter_context(api.opened(descriptor, api.GENERIC_READ, _NO_BUFFERING))
        except OSError:
            raise OSError(errno.EINVAL, "no direct reads") from None
        return files.read_at(direct, blocks, offset)


def map_pages(size: int) -> mmap.mmap:
    return mmap.mmap(-1, size)


def prefer_huge_pages(mapping: mmap.mmap, length: int) -> None:
    """They need a privilege."""
