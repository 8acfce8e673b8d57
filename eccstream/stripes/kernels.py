"""The kernel's loops as they look from numpy, and small helpers for arrays of sectors."""

from __future__ import annotations

from math import prod
from typing import TYPE_CHECKING, Any

from eccstream import kernel
from eccstream.kernel.hashes import DIGEST_SIZE as DIGEST_SIZE
from eccstream.kernel.hashes import crc32 as crc32
from eccstream.kernel.hashes import digest as digest
from eccstream.kernel.hashes import new_digest as new_digest
from eccstream.lazy import np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Bytes = NDArray[np.uint8]
    Words = NDArray[np.uint32]
    Mask = NDArray[np.bool_]
    Indices = NDArray[np.intp]
else:
    Bytes = Words = Mask = Indices = Any
Buffer = bytes | bytearray | memoryview


def new_bytes(*shape: int) -> Bytes:
    """An unfilled array. A large one is aligned, so no vector straddles two cache lines."""
    return np.frombuffer(kernel.allocate(prod(shape)), np.uint8).reshape(shape)


def row_crcs(rows: Bytes, turn: int = 0) -> Words:
    """The CRC-32 of each row of an array, with its first `turn` bytes moved to its end."""
    crcs = np.empty(len(rows), np.uint32)
    kernel.crc_rows(rows, turn, crcs)
    return crcs


def window_crcs(data: Bytes | Buffer, width: int, turn: int = 0) -> Words:
    """As `row_crcs`, for the row of `width` bytes that begins at each byte of flat `data`."""
    crcs = np.empty(max(0, len(data) - width + 1), np.uint32)
    if len(crcs):
        kernel.crc_windows(data, width, turn, crcs)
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
