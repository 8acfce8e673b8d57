"""The sectors of a protected file: read them, take their CRCs, and say what is wrong with them."""

from __future__ import annotations

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, Protocol

from eccstream.disk.reading import RandomAccess, read_around
from eccstream.lazy import np
from eccstream.stripes.kernels import Bytes, Indices, Mask, Words, row_crcs
from eccstream.stripes.repair import Health

Gaps = list[tuple[int, int]]

_BLANK_END = 8
"""A sector beside a blank one is taken for part of the hole if this many bytes go on with it."""


class DataFile(RandomAccess, Protocol):
    def will_need(self, offset: int, length: int, /) -> None: ...


class Fault(IntEnum):
    """What a sector looks like before any mending. From `EDGE` on, it holds nothing of use."""

    NONE = 0
    UNCHECKED = 1
    """The sidecar has lost its CRC."""
    CHANGED = 2
    EDGE = 3
    """A hole begins or ends in it."""
    BLANK = 4
    """All zeros, or all ones as in erased flash."""
    UNREADABLE = 5
    """Or past the end of the file."""


class Part(NamedTuple):
    """A range of a file as it should be. Each array has an entry for each sector.

    Attributes:
        data: Its bytes, which are good only until the next part is made.
        wrong: The sectors that the file does not hold so, at this place.
        health: What it took to get each. Where that is `Health.LOST`, the bytes may be wrong.
        corrected: The bits that were flipped back, in sectors that were not rebuilt.
        verified: A digest vouches for all of it. If not, CRCs vouch for all that is not lost.
        old: What the file holds in this range, where that is at hand.
    """

    offset: int
    data: Bytes
    sector_size: int
    wrong: Mask
    health: Bytes
    corrected: Indices
    verified: bool = False
    old: Bytes | None = None

    @classmethod
    def intact(cls, offset: int, data: Bytes, sector_size: int) -> Part:
        count = -(-len(data) // sector_size)
        wrong, health, corrected = (np.zeros(count, kind) for kind in (bool, np.uint8, np.intp))
        return cls(offset, data, sector_size, wrong, health, corrected, True)

    def within(self, offset: int, length: int) -> Part:
        """Up to `length` bytes of this, from the sector at `offset` in the file."""
        start, size = offset - self.offset, self.sector_size
        rows = slice(start // size, -(-(start + length) // size))
        found = self.wrong[rows], self.health[rows], self.corrected[rows]
        old = None if self.old is None else self.old[start : start + length]
        return Part(offset, self.data[start : start + length], size, *found, self.verified, old)

    def judged(self, verified: bool) -> Part:
        """This part once its digest has been tried, which settles what parity left in doubt."""
        health, doubted = self.health.copy(), self.health == Health.LOST
        if verified:
            flipped = np.where(self.corrected > 0, Health.CORRECTED, Health.REBUILT)
            health[doubted] = np.where(self.wrong, flipped, Health.CLEAN)[doubted]
        elif not doubted.any():  # the CRCs were fooled, and nothing says where
            health[:] = Health.LOST
        corrected = np.where(health == Health.LOST, 0, self.corrected)
        return self._replace(health=health, corrected=corrected, verified=verified)


def table_turn(sector_size: int) -> int:
    """The table's CRCs start this far into a sector, and wrap around.

    All blocks that end in their own CRC, as a container's do, would else have the same one.
    In a run of our own sectors, the turn falls past a label and never between two sectors.
    """
    return (sector_size // 80 * 32 + 25) % sector_size


def table_crcs(sectors: Bytes) -> Words:
    return row_crcs(sectors, table_turn(sectors.shape[1]))


@lru_cache(maxsize=8)
def blank_crcs(sector_size: int) -> tuple[int, int]:
    zeros, ones = table_crcs(np.array([[0], [255]], np.uint8).repeat(sector_size, axis=1))
    return int(zeros), int(ones)


def read_gaps(file: RandomAccess, buffer: memoryview, offset: int, strict: bool = False) -> Gaps:
    """Fill `buffer` from any offset; return its ranges that could not be read, now zeros."""
    before = min(max(0, -offset), len(buffer))
    holes: Gaps = []
    end = before + read_around(file, buffer[before:], max(0, offset), None if strict else holes)
    gaps = [(start - offset, stop - offset) for start, stop in holes]
    for start, stop in ((0, before), (end, len(buffer))):
        if start < stop:
            buffer[start:stop] = bytes(stop - start)
            gaps.append((start, stop))
    return gaps


def read_sectors(
    file: RandomAccess, offset: int, length: int, sectors: Bytes, strict: bool = False
) -> Mask:
    """Fill `sectors` with `length` bytes and then zeros; return those that could not be read."""
    flat = sectors.reshape(-1)
    flat[length:] = 0
    return sectors_in(read_gaps(file, flat.data[:length], offset, strict), *sectors.shape)


def sectors_in(gaps: Gaps, count: int, sector_size: int) -> Mask:
    touched = np.zeros(count, bool)
    for start, stop in gaps:
        touched[start // sector_size : -(-stop // sector_size)] = True
    return touched


def find_faults(
    sectors: Bytes, missing: Mask, table: Words, table_lost: Mask | None
) -> tuple[Bytes, Words]:
    """A `Fault` for each of a row of sectors, and its CRC XOR the one in the table."""
    crcs = table_crcs(sectors)
    residuals = crcs ^ table
    faults = (residuals != 0) * np.uint8(Fault.CHANGED)
    if table_lost is not None:
        faults[table_lost], residuals[table_lost] = Fault.UNCHECKED, 0
    for filler, crc in zip((0, 255), blank_crcs(sectors.shape[1]), strict=True):
        blank = (crcs == crc) & (faults != Fault.NONE) & ~missing
        if blank.any():
            faults[blank] = Fault.BLANK
            # What lies beyond either end is not known here, and may be more of the same.
            beside = np.concatenate(([True], blank, [True]))
            after = beside[:-2] & (sectors[:, :_BLANK_END] == filler).all(axis=1)
            before = beside[2:] & (sectors[:, -_BLANK_END:] == filler).all(axis=1)
            faults[(after | before) & (faults <= Fault.CHANGED) & (faults > 0)] = Fault.EDGE
    faults[missing] = Fault.UNREADABLE
    return faults, residuals
