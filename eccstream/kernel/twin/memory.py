"""Large buffers. numpy asks for huge pages and lets other threads run, as `bytearray` does not."""

from __future__ import annotations

import numpy as np

from eccstream.kernel.twin.arguments import AnyBuffer, as_bytes, require, scratch

_WORTH_NUMPY = 16 * 1024


def allocate(size: int, /) -> memoryview:
    """An unfilled buffer. A large one is aligned, so that no vector straddles two cache lines."""
    require(size >= 0, "a size is not negative")
    return memoryview(bytearray(size)) if size < _WORTH_NUMPY else scratch(size).data


def copy(source: AnyBuffer, out: AnyBuffer, /) -> None:
    """Copy between buffers of one size, which may overlap."""
    source, out = as_bytes(source), as_bytes(out)
    require(len(source) == len(out), "a copy must be of the same size")
    np.copyto(out, source)
