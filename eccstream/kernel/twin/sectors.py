"""Sealing and opening sectors: a label of three words, a masked body, and a CRC of both."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from eccstream.kernel.hashes import crc32
from eccstream.kernel.twin.arguments import (
    CACHE_ROWS,
    AnyBuffer,
    Bytes,
    as_bytes,
    require,
)
from eccstream.kernel.twin.crc import crcs_of
from eccstream.kernel.twin.matrix import MOST_CHECKS, multiply_rows
from eccstream.kernel.twin.memory import scratch

Stamp = tuple[bytes, int, int, int]
"""What a frame's sectors share: the label of place 0, what each place adds to its last word, the
key that masks each word of a body, and the size of a sector."""

LABEL, _CRC = 12, 4
_BODY = slice(LABEL, -_CRC)
RESIDUE = 0x2144DF1C
"""The CRC of any bytes that end in their own CRC."""


def seal_frame(
    head: AnyBuffer,
    middle: AnyBuffer,
    tail: AnyBuffer,
    stamp: Stamp,
    matrix: AnyBuffer,
    checks: int,
    shifts: Sequence[int] | None,
    /,
) -> memoryview:
    """The sectors of a frame, data and then parity, in a new buffer.

    Args:
        head, middle, tail: Joined, they fill the bodies of the data sectors.
        matrix, checks: The code, as for `multiply`. The data fills the end of the fewest stripes
            that hold it, and the absent sectors before it count as zero.
        shifts: For each shard, checks too: its sector in column c is of stripe c + shift.
    """
    key, size, body = _checked(stamp)
    columns, column = as_bytes(matrix).tobytes(), -(-checks // 8)
    require(0 < checks <= MOST_CHECKS, "too many checks, or none")
    parts = [as_bytes(part) for part in (head, middle, tail)]
    dimension, (count, rest) = len(columns) // column, divmod(sum(map(len, parts)), body)
    require(dimension and not len(columns) % column, "the matrix must have a column a shard")
    require(count and not rest, "the data must fill whole bodies")
    stripes = -(-count // dimension)
    skipped, absent = divmod(stripes * dimension - count, stripes)
    if shifts is not None:
        require(len(shifts) == dimension + checks, "there must be a turn a shard")
        require(min(shifts) >= 0 and max(shifts) < stripes, "the turn must lie within a row")

    grid = scratch(dimension - skipped + checks, stripes * size)
    cells = grid.reshape(-1, size)
    if absent:
        cells[:absent] = 0
    sectors = cells[absent:]
    _spread(parts, sectors[:count, _BODY])
    turns = shifts and [(stripes - shift) * size for shift in shifts[skipped:dimension]]
    multiply_rows(columns[skipped * column :], grid[:-checks], grid[-checks:], False, turns)
    for row, shift in zip(grid[-checks:], shifts[dimension:], strict=True) if shifts else ():
        row[:] = np.roll(row, -shift * size)

    labels = _labels(stamp, 0, len(sectors))
    for start in range(0, len(sectors), CACHE_ROWS):
        batch = sectors[start : start + CACHE_ROWS]
        words = batch.view("<u4")
        words ^= key
        words[:, :3] = labels[start : start + CACHE_ROWS]
        words[:, -1] = crcs_of(batch[:, :-_CRC])
    return sectors.reshape(-1).data


def open_sectors(wire: AnyBuffer, stamp: Stamp, first: int, out: AnyBuffer, /) -> list[int]:
    """Unmask as many bodies as fill `out`, and list the places with a wrong label or CRC.

    `wire` is whole sectors, from place `first` on.
    """
    key, size, body = _checked(stamp)
    wire, out = as_bytes(wire), as_bytes(out)
    require(first >= 0, "no such place")
    require(not len(wire) % size, "the sectors must be whole")
    fits = not len(out) % body and len(out) // body <= len(wire) // size
    require(fits, "out must hold whole bodies of these sectors")
    sectors = wire.reshape(-1, size)
    sealed = crc32(wire) == _crc_of_sealed(len(sectors), size)
    out.reshape(-1, body)[:] = sectors[: len(out) // body, _BODY]
    bodies = out.view("<u4")
    bodies ^= key
    labels, expected = sectors.view("<u4")[:, :3], _labels(stamp, first, len(sectors))
    if sealed and labels.tobytes() == expected.tobytes():
        return []
    bad = np.flatnonzero((crcs_of(sectors) != RESIDUE) | (labels != expected).any(axis=1))
    return [first + index for index in bad.tolist()]


def _checked(stamp: Stamp) -> tuple[np.uint32, int, int]:
    """The key, and the sizes of a sector and a body."""
    label, _, key, size = stamp
    require(len(label) == LABEL, "a label has 12 bytes")
    require(32 <= size <= 1024 and not size % 16, "no sector has that size")
    return np.uint32(key), size, size - LABEL - _CRC


def _labels(stamp: Stamp, first: int, count: int) -> NDArray[np.uint32]:
    labels = np.frombuffer(bytearray(stamp[0]) * count, "<u4").reshape(count, 3)
    labels[:, 2] += _steps(first, count, stamp[1])
    return labels


@lru_cache(maxsize=128)
def _steps(first: int, count: int, step: int) -> NDArray[np.uint32]:
    return np.arange(first, first + count, dtype=np.uint32) * np.uint32(step)


def _spread(parts: list[Bytes], bodies: Bytes) -> None:
    """Fill `bodies` from the parts, joining up only what lies at the two ends of the middle one."""
    head, middle, tail = parts
    width = bodies.shape[1]
    if len(bodies) < CACHE_ROWS or len(middle) < 2 * width:
        bodies[:] = np.concatenate(parts).reshape(-1, width)
        return
    start = -len(head) % width
    stop = len(middle) - (len(middle) - start) % width
    row = 0
    ends = np.concatenate((head, middle[:start])), np.concatenate((middle[stop:], tail))
    for piece in (ends[0], middle[start:stop], ends[1]):
        bodies[row : row + len(piece) // width] = piece.reshape(-1, width)
        row += len(piece) // width


@lru_cache(maxsize=256)
def _crc_of_sealed(count: int, size: int) -> int:
    """A sector with its CRC differs from any other such sector by a multiple of the polynomial,
    so the CRC of a row of them depends on their size and number alone."""
    blank = bytes(size - _CRC)
    sector = blank + crc32(blank).to_bytes(_CRC, "little")
    batches, rest = divmod(count, 64)
    crc, batch = crc32(sector * rest), sector * 64
    for _ in range(batches):
        crc = crc32(batch, crc)
    return crc
