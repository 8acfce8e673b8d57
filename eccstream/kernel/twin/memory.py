"""Large buffers, filled without holding the interpreter's lock."""

from __future__ import annotations

import mmap
import weakref
from collections import deque
from contextlib import suppress
from math import prod

import numpy as np

from eccstream import system
from eccstream.kernel.twin.arguments import AnyBuffer, Bytes, as_bytes, require

_LINE = 64
_HUGE_PAGE = 2 << 20
_WORTH_NUMPY = 16 * 1024
_WORTH_MAPPING = 4 << 20
_LARGEST_SPARE = 24 << 20

_spares: deque[mmap.mmap] = deque(maxlen=3)
"""The system zeroes each new page, so the mappings of the last few frames are used again."""


def allocate(size: int, /) -> memoryview:
    """An unfilled buffer. A large one is aligned, so that no vector straddles two cache lines."""
    require(size >= 0, "a size is not negative")
    return memoryview(bytearray(size)) if size < _WORTH_NUMPY else scratch(size).data


def copy(source: AnyBuffer, out: AnyBuffer, /) -> None:
    """Copy between buffers of one size, which may overlap."""
    source, out = as_bytes(source), as_bytes(out)
    require(len(source) == len(out), "a copy must be of the same size")
    np.copyto(out, source)


def scratch(*shape: int) -> Bytes:
    """As `allocate`, as an array."""
    size = prod(shape)
    if size < _WORTH_NUMPY:
        return np.empty(shape, np.uint8)
    if size < _WORTH_MAPPING:
        spare = np.empty(size + _LINE, np.uint8)
        return spare[-spare.ctypes.data % _LINE :][:size].reshape(shape)
    mapping = _map(size)
    array = np.frombuffer(mapping, np.uint8)  # every view of it keeps it alive
    if len(mapping) <= _LARGEST_SPARE:
        weakref.finalize(array, _spares.append, mapping).atexit = False
    return array[:size].reshape(shape)


def _map(size: int) -> mmap.mmap:
    for spare in _spares.copy():
        if size <= len(spare) <= size + size // 4 + _HUGE_PAGE:
            with suppress(ValueError, IndexError):  # another thread was quicker
                _spares.remove(spare)
                return spare
    with suppress(IndexError):
        _spares.popleft()  # one that does not fit makes way
    try:
        mapping = system.map_pages(size + -size % _HUGE_PAGE)
    except OSError:
        raise MemoryError from None
    system.prefer_huge_pages(mapping, size - size % _HUGE_PAGE)
    return mapping
