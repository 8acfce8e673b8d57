"""Which stripe each sector of a shard belongs to.

Were it always the one at its own column, a hole that repeats at the length of a shard would
fall in one stripe every time. So a long code's shards are each rotated by a number of their own.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from eccstream.codes.spec import CodeSpec
from eccstream.lazy import np

if TYPE_CHECKING:
    from numpy.typing import NDArray

Cells = TypeVar("Cells", bound="NDArray[Any]")

_GATHER_BYTES = 256
"""Shards shorter than this are moved in one call, since a call for each would cost more."""


def is_rotated(spec: CodeSpec) -> bool:
    return spec.family == "bch"


def shard_shifts(spec: CodeSpec, stripes: int) -> tuple[int, ...]:
    """For each shard j: its sector in column c is of stripe ``(c + shifts[j]) % stripes``."""
    if not is_rotated(spec) or stripes < 2:
        return (0,) * spec.length
    return tuple(_random_number(shard) % stripes for shard in range(spec.length))


def to_stripe_order(cells: Cells, shifts: Sequence[int]) -> Cells:
    """Rotate an array of (shards, columns, ...) in place, so that each column is one stripe."""
    if not any(shifts):
        return cells
    if cells[0].nbytes <= _GATHER_BYTES:
        sources = (np.arange(cells.shape[1]) - np.array(shifts)[:, None]) % cells.shape[1]
        cells[:] = cells[np.arange(len(cells))[:, None], sources]
        return cells
    for shard, shift in zip(cells, shifts, strict=True):
        if shift:
            stored = shard.copy()
            shard[shift:], shard[:shift] = stored[:-shift], stored[-shift:]
    return cells


def to_stored_order(cells: Cells, shifts: Sequence[int]) -> Cells:
    """Undo `to_stripe_order`, in place."""
    return to_stripe_order(cells, [-shift % cells.shape[1] for shift in shifts])


@cache
def _random_number(shard: int) -> int:
    """Stored data depends on this: see "Parity" in docs/format.md."""
    number = shard + 1
    for _ in range(3):
        number = number * 0x9E3779B1 & 0xFFFFFFFF
        number ^= number >> 16
    return number
