"""Read format 2 data front to back, and find the pieces that differ from their digests."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

from eccstream import kernel
from eccstream.disk.fetching import is_at_hand, read_ranges
from eccstream.disk.reading import RandomAccess
from eccstream.parity.sectors import Gaps, read_gaps
from eccstream.parity.spread import Spread
from eccstream.stripes.kernels import digest

_CHUNK = 1 << 20
_BATCH = 8 << 20
"""A thread copies this much from memory before it hands over, since waking another takes as long as
a MiB. A disk gets a chunk at a time: if it is failing, an interrupt must end the reads soon."""


class Chunk(NamedTuple):
    """Whole pieces as they were read.

    Attributes:
        data: Padded to whole sectors.
        damaged: The offsets in the file of the pieces that no digest vouches for.
    """

    offset: int
    data: memoryview
    length: int
    gaps: Gaps
    damaged: list[int]


def chunk_size(spread: Spread) -> int:
    return -(-_CHUNK // spread.piece_size) * spread.piece_size


def scan(
    file: RandomAccess, spread: Spread, digests: Sequence[bytes | None], *, keep: bool
) -> Generator[list[Chunk | int], None, None]:
    """The chunks in batches. Without `keep`, an intact one is only its length. Close this after."""

    def read(start: int, stop: int) -> list[Chunk | int]:
        buffer = kernel.allocate(stop - start + -stop % spread.sector_size)
        batch: list[Chunk | int] = []
        for offset in range(start, stop, chunk_size(spread)):
            chunk = _read_chunk(file, spread, digests, offset, buffer)
            if keep or chunk.damaged:
                batch.append(chunk)
                buffer = buffer[len(chunk.data) :]
            else:  # the next takes its place, which is in the processor's cache
                batch.append(chunk.length)
        return batch

    return read_ranges(file, _batches(file, spread), read)


def _batches(file: RandomAccess, spread: Spread) -> Iterator[tuple[int, int]]:
    start, size, chunk = 0, spread.size, chunk_size(spread)
    while start < size:
        stop = min(start + -(-_BATCH // chunk) * chunk, size)
        if size <= _BATCH or not is_at_hand(file, stop):
            stop = min(start + chunk, size)
        yield start, stop
        start = stop


def _read_chunk(
    file: RandomAccess,
    spread: Spread,
    digests: Sequence[bytes | None],
    offset: int,
    buffer: memoryview,
) -> Chunk:
    length, piece = min(chunk_size(spread), spread.size - offset), spread.piece_size
    data = buffer[: length + -length % spread.sector_size]
    data[length:] = bytes(len(data) - length)
    gaps, damaged = read_gaps(file, data[:length], offset), []
    for start in range(0, length, piece):
        stop = min(start + piece, length)
        whole = not any(low < stop and start < high for low, high in gaps)
        if not (whole and digest(data[start:stop]) == digests[(offset + start) // piece]):
            damaged.append(offset + start)
    return Chunk(offset, data, length, gaps, damaged)
