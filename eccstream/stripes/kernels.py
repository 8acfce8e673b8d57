"""The hot loops: CRCs of many rows, digests, and XORs of whole shards."""

from __future__ import annotations

import struct
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint32]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Buffer = bytes | bytearray | memoryview

crc32: Callable[..., int]
try:
    from isal.isal_zlib import crc32
except ImportError:  # no wheel for this processor: the same CRC, more slowly
    from zlib import crc32

new_digest = xxhash.xxh3_128
DIGEST_SIZE = 16
CACHE_ROWS = 256
"""Sectors to work on at a time, so that each pass over them finds them in the cache."""

_BAND_WORDS = 40 * 1024
_GATHER_BYTES = 16 * 1024
_PAGE = 4096
_scratch = threading.local()


def new_bytes(*shape: int) -> Bytes:
    """An unfilled array. A large one starts on a page, so no vector straddles two cache lines."""
    size = prod(shape)
    if size < _GATHER_BYTES:
        return np.empty(shape, np.uint8)
    spare = np.empty(size + _PAGE, np.uint8)
    return spare[-spare.ctypes.data % _PAGE :][:size].reshape(shape)


def digest(*parts: Any) -> bytes:
    """XXH3-128 of contiguous buffers joined, most significant byte first."""
    state = new_digest()
    for part in parts:
        state.update(part)
    return state.digest()


def row_crcs(rows: Bytes, turn: int = 0) -> Words:
    """The CRC-32 of each row of an array, with its first `turn` bytes moved to its end."""
    count, width = rows.shape
    if count < 32:
        turned = np.concatenate((rows[:, turn:], rows[:, :turn]), axis=1) if turn else rows
        return np.fromiter(map(crc32, turned), np.uint32, count)
    # Making a view of a row costs more than its CRC, so copy rows under views made once.
    if getattr(_scratch, "width", None) != width:
        _scratch.width = width
        _scratch.rows = new_bytes(CACHE_ROWS, -(-width // 64) * 64)[:, :width]
        _scratch.views = [row.data for row in _scratch.rows]
    crcs = np.empty(count, np.uint32)
    for start in range(0, count, CACHE_ROWS):
        batch = rows[start : start + CACHE_ROWS]
        size = len(batch)
        _scratch.rows[:size, : width - turn] = batch[:, turn:]
        if turn:
            _scratch.rows[:size, -turn:] = batch[:, :turn]
        views = _scratch.views if size == CACHE_ROWS else _scratch.views[:size]
        struct.pack_into(f"={size}I", crcs.data.cast("B"), 4 * start, *map(crc32, views))
    return crcs


def count_bits(rows: NDArray[Any]) -> NDArray[np.int64]:
    """The number of set bits along the last axis."""
    counts: NDArray[np.int64] = np.bitwise_count(rows).sum(axis=-1, dtype=np.int64)
    return counts


def true_runs(mask: Mask) -> list[tuple[int, int]]:
    """The half-open ranges over which a one-dimensional mask is true."""
    padded = np.concatenate(([False], mask, [False]))
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def set_bits(value: int) -> list[int]:
    return [bit for bit in range(value.bit_length()) if value >> bit & 1]


class XorSchedule:
    """Multiplies shards by a binary matrix, in about two XORs a shard for any code of ours.

    The shards are the leaves of a trie over their columns' bits. A node is the sum of the
    shards below it, so one XOR adds them all to the check that they share.
    """

    def __init__(self, columns: Sequence[int], checks: int) -> None:
        self._columns = columns
        self._checks = checks
        self._gather = lru_cache(maxsize=64)(self._plan_gather)
        self._steps: list[tuple[int, int, int]] = []

    def apply(self, shards: Bytes, out: Bytes, absent: int = 0) -> None:
        """Set each row of `out` to its check over `shards`, whose first `absent` rows are zero."""
        source, target = shards.view(np.uint64), out.view(np.uint64)
        if (len(shards) - absent) * shards.shape[1] <= _GATHER_BYTES:
            rows, starts = self._gather(absent)
            np.bitwise_xor.reduceat(source.take(rows, axis=0), starts, axis=0, out=target)
            return
        self._steps = self._steps or self._plan_steps()
        bands = -(-source.shape[1] // _BAND_WORDS)
        width = -(-source.shape[1] // (8 * bands)) * 8
        sums = new_bytes(self._checks + 1, 8 * width).view(np.uint64)
        xor = np.bitwise_xor
        for start in range(0, source.shape[1], width):
            band = target[:, start : start + width]
            band[:] = 0
            slots = [*source[:, start : start + width], *band, *sums[:, : band.shape[1]]]
            for result, left, right in self._steps:
                xor(slots[left], slots[right], slots[result])

    def _plan_gather(self, absent: int) -> tuple[Indices, Indices]:
        """For a tiny frame, one call that lists each check's shards beats many that share work."""
        rows: list[int] = []
        starts = []
        for check in range(self._checks):
            starts.append(len(rows))
            members = range(absent, len(self._columns))
            # A shard twice over is zero, which stands in for a check with no member.
            rows += [row for row in members if self._columns[row] >> check & 1] or [0, 0]
        return np.array(rows, np.intp), np.array(starts, np.intp)

    def _plan_steps(self) -> list[tuple[int, int, int]]:
        """List (result, left, right) over slots: the shards, the checks, then running sums."""
        columns, shards, checks = list(self._columns), len(self._columns), self._checks
        # If every column is odd, the last check is the sum of all shards and all other checks.
        last = 1 << checks - 1
        by_total = all(c.bit_count() & 1 for c in columns) and not all(c & last for c in columns)
        if by_total:
            columns = [column | last for column in columns]
        order = [checks - 1, *range(checks - 1)]
        steps: list[tuple[int, int, int]] = []

        def total(members: list[int], depth: int, spare: int) -> int:
            """Add `members` to the checks from `depth` on; return the slot that holds their sum."""
            if depth == checks:
                for member in members[1:]:
                    steps.append((spare, members[0] if member == members[1] else spare, member))
                return spare if members[1:] else members[0]
            check = order[depth]
            inside = [m for m in members if columns[m] >> check & 1]
            outside = [m for m in members if not columns[m] >> check & 1]
            if not inside:
                return total(outside, depth + 1, spare)
            left = total(inside, depth + 1, spare)
            steps.append((shards + check, shards + check, left))
            if not outside:
                return left
            steps.append((spare, left, total(outside, depth + 1, spare + 1)))
            return spare

        total(list(range(shards)), 0, shards + checks)
        if by_total:
            result = shards + checks - 1
            steps += [(result, result, other) for other in range(shards, result)]
        return steps
