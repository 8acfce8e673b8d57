"""Read one band of a file into a grid."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Protocol, TypeVar

import numpy as np

from eccstream.files.overlap import work_ahead
from eccstream.files.reading import RandomAccess, read_around
from eccstream.sidecar.layout import Band, Extent, Layout
from eccstream.stripes.kernels import Bytes, Words, digest, new_bytes, row_crcs

T = TypeVar("T")

_BANDS_AHEAD = 16


class DataFile(RandomAccess, Protocol):
    def will_need(self, offset: int, length: int, /) -> None: ...


class BandData:
    """A band as the file has it now.

    Attributes:
        grid: (shards, stripes, bytes). The parity shards are left to the caller.
        sectors: A view of the sectors that lie in the file, in the order of the sidecar's table.
        missing: Those of them that are unreadable or past the file's end.
        digest: Of `sectors`, as they were read.
    """

    def __init__(self, file: DataFile, layout: Layout, band: Band, *, strict: bool = False) -> None:
        """With `strict`, an unreadable block is an error."""
        self.file, self.layout, self.band = file, layout, band
        self.grid = new_bytes(layout.spec.length, band.stripes, layout.sector_size)
        flat = self.grid.reshape(-1, layout.sector_size)
        flat[: band.absent] = 0
        self.sectors = flat[band.absent : band.absent + band.present]
        self.missing = np.zeros(band.present, bool)
        self._bytes = self.sectors.reshape(-1).data
        self.sectors[-1] = 0  # the file's last sector is padded
        for extent in band.extents:
            if layout.bands > 1 and band.number % _BANDS_AHEAD == 0:
                # Each extent costs a disk one seek, so have it read several bands' worth.
                file.will_need(extent.offset, extent.length * _BANDS_AHEAD)
            start = (extent.first - band.absent) * layout.sector_size
            gaps = read_gaps(
                file, self._bytes[start : start + extent.length], extent.offset, strict
            )
            for low, high in gaps:
                size = layout.sector_size
                self.missing[(start + low) // size : -(-(start + high) // size)] = True
        self.digest = digest(self._bytes)

    def rows_of(self, extent: Extent) -> slice:
        """Where an extent lies in `sectors`."""
        start = extent.first - self.band.absent
        return slice(start, start + extent.sectors)

    def bytes_of(self, extent: Extent) -> Bytes:
        return self.sectors[self.rows_of(extent)].reshape(-1)[: extent.length]


def map_bands(work: Callable[[Band], T], layout: Layout) -> Generator[T, None, None]:
    """The result for each band in order, on other threads if there are several. Close it after."""
    bands = map(layout.band, range(layout.bands))
    return work_ahead(work, bands) if layout.bands > 1 else (work(band) for band in bands)


def table_turn(sector_size: int) -> int:
    """The table's CRCs start this far into a sector, and wrap around.

    All blocks that end in their own CRC, as a container's do, would else have the same one.
    In a run of our own sectors, the turn falls past a label and never between two sectors.
    """
    return (sector_size // 80 * 32 + 25) % sector_size


def table_crcs(sectors: Bytes) -> Words:
    return row_crcs(sectors, table_turn(sectors.shape[1]))


def read_gaps(
    file: RandomAccess, buffer: memoryview, offset: int, strict: bool = False
) -> list[tuple[int, int]]:
    """Fill `buffer` from any offset; return its ranges that could not be read, now zeros."""
    before = min(max(0, -offset), len(buffer))
    holes: list[tuple[int, int]] = []
    end = before + read_around(file, buffer[before:], max(0, offset), None if strict else holes)
    gaps = [(start - offset, stop - offset) for start, stop in holes]
    for start, stop in ((0, before), (end, len(buffer))):
        if start < stop:
            buffer[start:stop] = bytes(stop - start)
            gaps.append((start, stop))
    return gaps
