"""CRC-32, as zlib has it, of many rows."""

from __future__ import annotations

import struct
import threading

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eccstream.kernel.hashes import crc32
from eccstream.kernel.twin.arguments import (
    CACHE_ROWS,
    AnyBuffer,
    Bytes,
    as_bytes,
    as_rows,
    require,
)
from eccstream.kernel.twin.memory import scratch

_FEW_ROWS = 32
_kept = threading.local()


def crc_rows(rows: AnyBuffer, turn: int, out: AnyBuffer, /) -> None:
    """Put in `out` a word for each row: its CRC with its first `turn` bytes moved to its end."""
    rows, out = as_rows(rows), as_bytes(out)
    require(0 <= turn <= rows.shape[1], "the turn must lie within a row")
    require(len(out) == 4 * len(rows), "out must hold a word a row")
    out.view(np.uint32)[:] = crcs_of(rows, turn)


def crcs_of(rows: Bytes, turn: int = 0) -> NDArray[np.uint32]:
    count, width = rows.shape
    if count < _FEW_ROWS:
        turned = [np.concatenate((row[turn:], row[:turn])) for row in rows] if turn else rows
        return np.fromiter(map(crc32, turned), np.uint32, count)
    crcs = np.empty(count, np.uint32)
    # Making a view of a row costs more than its CRC, so copy rows under views made once.
    if getattr(_kept, "width", None) != width:
        _kept.width = width
        _kept.rows = scratch(CACHE_ROWS, -(-width // 64) * 64)[:, :width]
        _kept.views = [row.data for row in _kept.rows]
    for start in range(0, count, CACHE_ROWS):
        batch = rows[start : start + CACHE_ROWS]
        size = len(batch)
        _kept.rows[:size, : width - turn] = batch[:, turn:]
        if turn:
            _kept.rows[:size, -turn:] = batch[:, :turn]
        views = _kept.views if size == CACHE_ROWS else _kept.views[:size]
        struct.pack_into(f"={size}I", crcs.data.cast("B"), 4 * start, *map(crc32, views))
    return crcs


def crc_windows(data: AnyBuffer, width: int, turn: int, out: AnyBuffer, /) -> None:
    """As `crc_rows`, for the row of `width` bytes that begins at each byte of `data`."""
    data = as_bytes(data)
    require(0 < width <= len(data), "a window must lie within the data")
    crc_rows(sliding_window_view(data, width), turn, out)
