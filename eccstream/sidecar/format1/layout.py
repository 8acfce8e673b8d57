"""How format 1 cuts a file into bands. No I/O.

The shards span the whole file, and a band is a range of stripes that fits in memory. The body is a
record for each band (digest, table of CRCs, parity) and then the digests again.
"""

from __future__ import annotations

import struct
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from eccstream.codes.spec import CodeSpec, parse_spec
from eccstream.parity.spread import is_sector_size, malformed, sector_for_one_block
from eccstream.stream.descriptor import too_new
from eccstream.stream.sector import FULL_SECTOR, code_number, code_of_number
from eccstream.stripes.kernels import DIGEST_SIZE

OWN_CODE = parse_spec("secded:80,72")
"""The code of the container that the sidecar is. It survives a run of 10%."""

_PACKED = struct.Struct("<HHIQ")
_BAND_SECTORS = 72 * 128
_MOST_BAND_SECTORS = 1 << 16
_FITTED_SIZES = range(1 << 20, 4 << 20)
"""Here a last stripe that is nearly empty would cost over 15%, so sectors shrink to fill it."""


class Extent(NamedTuple):
    """Sectors that follow each other in the file: from sector `first` of a band, at `offset`."""

    first: int
    sectors: int
    offset: int
    length: int


class Band(NamedTuple):
    """A grid of `stripes` columns. Its first `absent` sectors lie before the file, and are zero."""

    number: int
    stripes: int
    absent: int
    present: int
    extents: list[Extent]


@dataclass(frozen=True)
class Layout:
    spec: CodeSpec
    size: int
    sector_size: int
    band_stripes: int

    @property
    def sectors(self) -> int:
        return -(-self.size // self.sector_size)

    @property
    def stripes(self) -> int:
        return -(-self.size // (self.sector_size * self.spec.dimension))

    @property
    def bands(self) -> int:
        return -(-self.size // (self.sector_size * self.spec.dimension * self.band_stripes))

    @classmethod
    def choose(cls, spec: CodeSpec, size: int) -> Layout:
        """Small files get smaller sectors: parity enough for one disk block, or for all of them."""
        sector_size = sector_for_one_block(spec, size)
        if size > sector_size * spec.dimension:
            sector_size = FULL_SECTOR
        if size in _FITTED_SIZES:
            stripes = -(-size // (FULL_SECTOR * spec.dimension))
            sector_size = -(-size // (8 * stripes * spec.dimension)) * 8
        return cls(spec, size, sector_size, _BAND_SECTORS // spec.length)

    def pack(self) -> bytes:
        return _PACKED.pack(code_number(self.spec), self.sector_size, self.band_stripes, self.size)

    @classmethod
    def unpack(cls, packed: bytes) -> Layout:
        code, sector_size, band_stripes, size = _PACKED.unpack(packed)
        spec = code_of_number(code)
        if spec is None or spec.format != 1:
            raise too_new()
        sound = is_sector_size(sector_size) and size < 1 << 63
        if not (sound and 0 < band_stripes * spec.length <= _MOST_BAND_SECTORS):
            raise malformed()
        return cls(spec, size, sector_size, band_stripes)

    def band(self, number: int) -> Band:
        all_stripes, bands, shards = self.stripes, self.bands, self.spec.dimension
        before = all_stripes * shards - self.sectors
        if bands == 1:  # the shards follow each other, and the whole file is one extent
            whole = Extent(before, self.sectors, 0, self.size)
            return Band(number, all_stripes, before, whole.sectors, [whole])
        first, stop = (n * all_stripes // bands for n in (number, number + 1))
        stripes, extents = stop - first, []
        for shard in range(shards):
            sector = shard * all_stripes + first - before
            skipped = max(0, -sector)
            if skipped < stripes:
                offset, count = (sector + skipped) * self.sector_size, stripes - skipped
                length = min(count * self.sector_size, self.size - offset)
                extents.append(Extent(shard * stripes + skipped, count, offset, length))
        absent = extents[0].first
        return Band(number, stripes, absent, shards * stripes - absent, extents)

    def rows_in(self, band: Band, sectors: list[int]) -> Iterator[tuple[int, int]]:
        """Those of the sorted `sectors` of the file that are in a band, and their rows there."""
        for extent in band.extents:
            first = extent.offset // self.sector_size
            low, high = bisect_left(sectors, first), bisect_left(sectors, first + extent.sectors)
            for sector in sectors[low:high]:
                yield sector, extent.first - band.absent + sector - first

    def parity_size(self, stripes: int) -> int:
        return stripes * self.spec.redundancy * self.sector_size

    @property
    def body_size(self) -> int:
        return 2 * DIGEST_SIZE * self.bands + 4 * self.sectors + self.parity_size(self.stripes)
