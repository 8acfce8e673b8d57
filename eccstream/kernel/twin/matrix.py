"""A binary matrix times shards. A call to numpy costs as much as 16 KiB of XORs, so there is one
way for a few small shards, one for many narrow ones, and one for wide ones."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eccstream.kernel.twin.arguments import AnyBuffer, Bytes, as_bytes, as_rows, require
from eccstream.kernel.twin.memory import scratch

MOST_CHECKS = 4096

_GATHER_BYTES = 16 * 1024
_NARROW_BYTES = 4096
_BAND_BYTES = 320 * 1024
_LONG_BAND_BYTES = 32 * 1024
"""A long code passes over its shards once for each eight checks, so they should stay cached."""
_FEW_CHECKS = 16

Words = NDArray[Any]
Steps = list[tuple[int, int, int]]


def multiply(
    matrix: AnyBuffer,
    shards: AnyBuffer,
    out: AnyBuffer,
    accumulate: bool = False,
    turns: Sequence[int] | NDArray[Any] | None = None,
    /,
) -> None:
    """Set each row of `out` to the XOR of the shards that its check includes.

    Args:
        matrix: From `pack_columns`.
        shards: (shards, bytes), with any stride between them.
        out: (checks, bytes), likewise. It may share no byte with `shards`.
        accumulate: XOR the result into `out`.
        turns: For each shard, how many of its first bytes count as moved to its end. With
            turns `out` may be narrower, and gets the start of the result: threads can so share it.
    """
    columns, shards, out = as_bytes(matrix).tobytes(), as_rows(shards), as_rows(out)
    (count, width), checks = shards.shape, len(out)
    require(checks <= MOST_CHECKS, "too many checks")
    fits = width == out.shape[1] if turns is None else width >= out.shape[1]
    require(fits, "shards and checks must be of one width")
    require(len(columns) == count * -(-checks // 8), "the matrix must have a column a shard")
    if turns is not None:
        require(len(turns) == count, "there must be a turn a shard")
        require(all(0 <= turn <= width for turn in turns), "the turn must lie within a row")
    if count and out.size:
        multiply_rows(columns, shards, out, accumulate, turns)
    elif not accumulate:
        out[:] = 0


def multiply_rows(
    matrix: bytes,
    shards: Bytes,
    out: Bytes,
    accumulate: bool,
    turns: Sequence[int] | NDArray[Any] | None,
) -> None:
    """As `multiply`, for arguments that are known to fit and are not empty."""
    count, (checks, width) = len(shards), out.shape
    if width > _NARROW_BYTES:
        _by_trie(matrix, shards, out, accumulate, turns)
        return
    word = np.uint8 if width % 8 else np.uint64
    source = (shards if turns is None else _turned(shards, turns, 0, width)).view(word)
    if count * width <= _GATHER_BYTES:
        members, starts = _plan_gather(matrix, checks)
        sums = np.bitwise_xor.reduceat(source.take(members, axis=0), starts, axis=0)
    else:
        sums = _by_tables(matrix, source, checks)
    if accumulate:
        out ^= sums.view(np.uint8)
    else:
        out[:] = sums.view(np.uint8)


def _turned(shards: Bytes, turns: Sequence[int] | NDArray[Any], start: int, size: int) -> Bytes:
    """`size` bytes from `start` of each shard, as it is once turned."""
    band, width = scratch(len(shards), size), shards.shape[1]
    for row, shard, turn in zip(band, shards, turns, strict=True):
        head = shard[(start + int(turn)) % width :][:size]
        row[: len(head)] = head
        if len(head) < size:
            row[len(head) :] = shard[: size - len(head)]
    return band


def _unpacked(matrix: bytes, checks: int) -> Bytes:
    """(checks, shards) of zeros and ones."""
    columns = np.frombuffer(matrix, np.uint8).reshape(-1, -(-checks // 8))
    return np.unpackbits(columns, axis=1, count=checks, bitorder="little").T


@lru_cache(maxsize=64)
def _plan_gather(matrix: bytes, checks: int) -> tuple[Words, Words]:
    """Each check's shards in one list, and where each check starts in it."""
    # Each check begins with a shard twice over, which is zero, so that none is empty.
    check, member = np.nonzero(
        np.pad(_unpacked(matrix, checks), ((0, 0), (2, 0)), constant_values=1)
    )
    return np.maximum(member - 2, 0), check.searchsorted(np.arange(checks))


def _by_tables(matrix: bytes, source: Words, checks: int) -> Words:
    """Make all 16 sums of each four shards, and let each check take one of them."""
    fours = -(-len(source) // 4)
    tables = np.zeros((16, fours, source.shape[1]), source.dtype)
    members = np.zeros((checks, fours), np.intp)
    bits = _unpacked(matrix, checks)
    for i in range(4):
        shards, known = source[i::4], 1 << i
        np.bitwise_xor(
            tables[:known, : len(shards)], shards, tables[known : 2 * known, : len(shards)]
        )
        members[:, : len(shards)] += bits[:, i::4] << i
    flat, chosen = tables.reshape(16 * fours, -1), members * fours + np.arange(fours)
    sums = np.empty((checks, source.shape[1]), source.dtype)
    for total, rows in zip(sums, chosen, strict=True):
        np.bitwise_xor.reduce(flat.take(rows, axis=0), axis=0, out=total)
    return sums


def _by_trie(
    matrix: bytes,
    shards: Bytes,
    out: Bytes,
    accumulate: bool,
    turns: Sequence[int] | NDArray[Any] | None,
) -> None:
    steps, xor = _plan_steps(matrix, len(out)), np.bitwise_xor
    is_long = len(steps) > _FEW_CHECKS * len(shards) // 2
    bands = -(-out.shape[1] // (_LONG_BAND_BYTES if is_long else _BAND_BYTES))
    width = -(-out.shape[1] // (64 * bands)) * 64
    sums, added = scratch(len(out) + 1, width), scratch(len(out) * accumulate, width)
    for start in range(0, out.shape[1], width):
        target = out[:, start : start + width]
        size = target.shape[1]
        source = (
            shards[:, start : start + size]
            if turns is None
            else _turned(shards, turns, start, size)
        )
        word = np.uint8 if size % 8 else np.uint64
        checks = added[:, :size] if accumulate else target
        checks[:] = 0
        slots = [*source.view(word), *checks.view(word), *sums[:, :size].view(word)]
        for result, left, right in steps:
            xor(slots[left], slots[right], slots[result])
        if accumulate:
            target ^= checks


@lru_cache(maxsize=64)
def _plan_steps(matrix: bytes, checks: int) -> Steps:
    """List (result, left, right) over slots: the shards, the checks, then running sums."""
    size, every = -(-checks // 8), (1 << checks) - 1
    columns = [
        int.from_bytes(matrix[at : at + size], "little") & every
        for at in range(0, len(matrix), size)
    ]
    shards = len(columns)
    if checks > _FEW_CHECKS and sum(map(int.bit_count, columns)) > shards * size:
        # Dense columns soon part ways in one deep trie, and then share no work.
        eights = [range(first, min(first + 8, checks)) for first in range(0, checks, 8)]
        return [step for eight in eights for step in _trie(columns, eight, checks)]
    # If every column is odd, the last check is the sum of all shards and all other checks.
    last, result = 1 << checks - 1, shards + checks - 1
    order = [checks - 1, *range(checks - 1)]
    if not all(c.bit_count() & 1 for c in columns) or all(c & last for c in columns):
        return _trie(columns, order, checks)
    steps = _trie([column | last for column in columns], order, checks)
    return steps + [(result, result, other) for other in range(shards, result)]


def _trie(columns: list[int], order: Sequence[int], checks: int) -> Steps:
    """The shards are the leaves of a trie over their columns' bits. A node is the sum of the
    shards below it, so one XOR adds them all to the check that they share."""
    steps: Steps = []

    def total(members: list[int], top: int, spare: int) -> int:
        """Add `members` to the checks from `top` on; return the slot that holds their sum."""
        shared = []
        for depth in range(top, len(order)):
            check = order[depth]
            inside = [m for m in members if columns[m] >> check & 1]
            if len(inside) == len(members):
                shared.append(len(columns) + check)
            elif inside:
                outside = [m for m in members if not columns[m] >> check & 1]
                left = total(inside, depth + 1, spare)
                steps.append((len(columns) + check, len(columns) + check, left))
                steps.append((spare, left, total(outside, depth + 1, spare + 1)))
                node = spare
                break
        else:
            node = members[0]
            for member in members[1:]:
                steps.append((spare, node, member))
                node = spare
        steps.extend((slot, slot, node) for slot in shared)
        return node

    total(list(range(len(columns))), 0, len(columns) + checks)
    return steps
