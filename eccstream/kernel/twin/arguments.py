"""Buffers as arrays, refused where the C would refuse them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
AnyBuffer = bytes | bytearray | memoryview | NDArray[Any]

CACHE_ROWS = 256
"""Sectors to work on at a time, so that each pass over them finds them in the cache."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def as_bytes(buffer: AnyBuffer) -> Bytes:
    """A contiguous buffer of any type and shape, as flat bytes."""
    if type(buffer) is bytes:
        return np.frombuffer(buffer, np.uint8)
    view = buffer.data if isinstance(buffer, np.ndarray) else memoryview(buffer)
    require(view.c_contiguous, "a buffer must be contiguous")
    return np.frombuffer(view, np.uint8)


def as_rows(buffer: AnyBuffer) -> Bytes:
    rows = buffer if isinstance(buffer, np.ndarray) else np.asarray(memoryview(buffer))
    require(rows.ndim == 2 and rows.itemsize == 1, "rows must be 2-D bytes")
    contiguous = rows.strides[1] == 1 or rows.shape[1] < 2 or not len(rows)
    require(contiguous, "each row must be contiguous")
    return rows if rows.dtype == np.uint8 else rows.view(np.uint8)
