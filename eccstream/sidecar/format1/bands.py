"""Read one band of a file into a grid; make its record, and read that back."""

from __future__ import annotations

import sys
from array import array
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import cache, partial
from typing import NamedTuple, TypeVar

from eccstream import kernel
from eccstream.disk.overlap import work_ahead
from eccstream.disk.reading import Progress, RandomAccess, changed_while_read, read_around
from eccstream.lazy import np
from eccstream.parity.envelope import Envelope
from eccstream.parity.payload import Payload
from eccstream.parity.sectors import DataFile, read_gaps, sectors_in, table_turn
from eccstream.sidecar.format1.layout import Band, Extent, Layout
from eccstream.stripes.code import stripe_code
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer, Bytes, Mask, Words, digest, new_bytes

T = TypeVar("T")

_BANDS_AHEAD = 16


class Record(NamedTuple):
    """What the sidecar holds for a band. A mask is None if it lost none of that part."""

    digest: bytes | None
    table: Words
    table_lost: Mask | None
    parity: Bytes
    parity_lost: Mask | None


def records(sidecar: Envelope, layout: Layout, payload: Payload) -> Iterator[Record]:
    """The record of each band in order, from a payload that has not been read past its caption."""
    ending, position = cache(partial(Payload, sidecar.source)), sidecar.body_start
    spares = position + layout.body_size - layout.bands * DIGEST_SIZE

    def take(count: int, size: int) -> tuple[Bytes, Mask | None]:
        nonlocal position
        position += count * size
        return payload.read_units(position - count * size, count, size)

    for band in map(layout.band, range(layout.bands)):
        first, first_lost = take(1, DIGEST_SIZE)
        table, table_lost = take(band.present, 4)
        parity = take(layout.spec.redundancy * band.stripes, layout.sector_size)
        spare = spares + band.number * DIGEST_SIZE
        known = first.tobytes() if first_lost is None else ending().read_whole(spare, DIGEST_SIZE)
        yield Record(known, table.view("<u4"), table_lost, *parity)


class BandData:
    """A band as the file has it now.

    Attributes:
        grid: (shards, stripes, bytes). The parity shards are left to the caller.
        sectors: A view of the sectors that lie in the file, in the order of the sidecar's table.
        missing: Those of them that are unreadable or past the file's end.
        digest: Of `sectors`, as they were read.
    """

    def __init__(self, file: DataFile, layout: Layout, band: Band) -> None:
        self.layout, self.band = layout, band
        self.grid = new_bytes(layout.spec.length, band.stripes, layout.sector_size)
        flat = self.grid.reshape(-1, layout.sector_size)
        flat[: band.absent] = 0
        self.sectors = flat[band.absent : band.absent + band.present]
        self.missing = np.zeros(band.present, bool)
        self.sectors[-1] = 0  # the file's last sector is padded
        self._bytes = self.sectors.reshape(-1)
        for extent in band.extents:
            _hint(file, layout, band, extent)
            self.read(file, extent)
        self.digest = digest(self.sectors)

    def read(self, file: RandomAccess, extent: Extent) -> None:
        if gaps := read_gaps(file, self.bytes_of(extent).data, extent.offset):
            found = sectors_in(gaps, extent.sectors, self.layout.sector_size)
            self.missing[self.rows_of(extent)] = found

    def rows_of(self, extent: Extent) -> slice:
        """Where an extent lies in `sectors`."""
        start = extent.first - self.band.absent
        return slice(start, start + extent.sectors)

    def bytes_of(self, extent: Extent) -> Bytes:
        start = (extent.first - self.band.absent) * self.layout.sector_size
        return self._bytes[start : start + extent.length]

    def fresh_parity(self) -> Bytes:
        """Fill in the parity shards, and return them flat."""
        code = stripe_code(self.layout.spec)
        code.fill_parity(self.grid, self.band.absent // self.band.stripes)
        return self.grid[code.dimension :].reshape(-1)


def _hint(file: DataFile, layout: Layout, band: Band, extent: Extent) -> None:
    """Each extent costs a disk one seek, so have it read several bands' worth."""
    if layout.bands > 1 and band.number % _BANDS_AHEAD == 0:
        file.will_need(extent.offset, extent.length * _BANDS_AHEAD)


def map_bands(work: Callable[[Band], T], layout: Layout) -> Generator[T, None, None]:
    """The result for each band in order, on other threads if there are several. Close it after."""
    bands = map(layout.band, range(layout.bands))
    return work_ahead(work, bands) if layout.bands > 1 else (work(band) for band in bands)


def band_body(file: DataFile, layout: Layout, progress: Progress) -> Generator[Buffer, None, None]:
    """Each band's record, and then the digests again."""
    digests = bytearray()
    with closing(map_bands(partial(_record, file, layout), layout)) as made:
        for record, covered in made:
            yield record
            digests += record[:DIGEST_SIZE]
            progress(covered)
    yield digests


def _record(file: DataFile, layout: Layout, band: Band) -> tuple[bytes, int]:
    """A band's record, and how much of the file it covers. numpy is slow on small ones."""
    code, size = stripe_code(layout.spec), layout.sector_size
    shard = band.stripes * size
    absent_shards, absent = divmod(band.absent, band.stripes)
    data = memoryview(bytearray((absent + band.present) * size))
    sectors, covered = data[absent * size :], 0
    for extent in band.extents:
        _hint(file, layout, band, extent)
        part = sectors[(extent.first - band.absent) * size :][: extent.length]
        if read_around(file, part, extent.offset, None) < extent.length:
            raise changed_while_read()
        covered += extent.length
    table, parity = array("I", bytes(4 * band.present)), kernel.allocate(code.redundancy * shard)
    kernel.crc_rows(_rows(sectors, size), table_turn(size), memoryview(table).cast("B"))
    if sys.byteorder == "big":
        table.byteswap()
    matrix = code.matrix_of(absent_shards, code.dimension)
    kernel.multiply(matrix, _rows(data, shard), _rows(parity, shard))
    return b"".join((digest(sectors), table, parity)), covered


def _rows(flat: memoryview, width: int) -> memoryview:
    return flat.cast("B", (len(flat) // width, width))
