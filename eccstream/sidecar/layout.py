"""Which layout a file gets, that of format 1, and the header of both formats. No I/O.

A sidecar is a container whose payload is: header, name, body, and the name and header once more.
The shards span the whole file, and a band is a range of stripes that fits in memory. In format 1
the body is a record for each band (digest, table of CRCs, parity) and then the digests again.
Format 2, for the long codes, is in `spread`.
"""

from __future__ import annotations

import os
import struct
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from eccstream.codes.spec import DEFAULT_CODE, LONG_CODE, CodeSpec, parse_spec
from eccstream.parity.spread import Spread, is_sector_size, malformed, sector_for_one_block
from eccstream.stream.descriptor import too_new
from eccstream.stream.sector import FULL_SECTOR, code_number, code_of_number
from eccstream.stream.strength import container_overhead
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer

OWN_CODE = parse_spec("secded:80,72")
"""The code of the container that a format 1 sidecar is. It survives a run of 10%."""

_SHORT_CODE = parse_spec(DEFAULT_CODE)
_HEADER = struct.Struct("<HHIQqIHH")
_HEADER_2 = struct.Struct(f"<H{Spread.PACKED_SIZE}sqIH")
_FORMAT_2 = 0x2002
"""Format 1 has its code here, and takes one with any of the top three bits for a newer one."""
HEADER_SIZE = _HEADER.size
_LONG_CODE_FROM = 1 << 20
"""A smaller file has too few disk blocks to gain much, and format 1 has more readers."""
_BAND_SECTORS = 72 * 128
_MOST_BAND_SECTORS = 1 << 16
_LONGEST_NAME = 1024
_SECOND = 10**9
_FITTED_SIZES = range(1 << 20, 4 << 20)
"""Here a last stripe that is nearly empty would cost over 15%, so sectors shrink to fill it."""


def sidecar_overhead(spec: CodeSpec) -> float:
    """A long file's sidecar as a share of the file."""
    own = container_overhead(OWN_CODE if spec.format == 1 else LONG_CODE)
    return (spec.redundancy / spec.dimension + 4 / FULL_SECTOR) * (1 + own)


def choose_layout(spec: CodeSpec | None, size: int) -> Layout | Spread:
    """The layout of a new sidecar, with the default code for its size unless one is given."""
    spec = spec or (LONG_CODE if size >= _LONG_CODE_FROM else _SHORT_CODE)
    return Layout.choose(spec, size) if spec.format == 1 else Spread.choose(spec, size)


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


class Header(NamedTuple):
    """What a sidecar knows of its file."""

    layout: Layout | Spread
    mtime_ns: int
    name: bytes

    @property
    def device(self) -> str | None:
        """The sidecar of a block device has its whole path for a name."""
        return os.fsdecode(self.name) if self.name.startswith(b"/") else None

    def pack(self) -> bytes:
        """The part of fixed size, which ends with the length of the name."""
        layout, time = self.layout, divmod(self.mtime_ns, _SECOND)
        if isinstance(layout, Spread):
            return _HEADER_2.pack(_FORMAT_2, layout.pack(), *time, len(self.name))
        geometry = code_number(layout.spec), layout.sector_size, layout.band_stripes, layout.size
        return _HEADER.pack(*geometry, *time, 0, len(self.name))

    @classmethod
    def unpack(cls, fixed: Buffer, name: bytes) -> Header:
        code, sector_size, band_stripes, size, seconds, nanoseconds, _, _ = _HEADER.unpack(fixed)
        if code == _FORMAT_2:
            _, packed, seconds, nanoseconds, _ = _HEADER_2.unpack(fixed)
            return cls(Spread.unpack(packed), seconds * _SECOND + nanoseconds, name)
        spec = code_of_number(code)
        if spec is None or spec.format != 1:
            raise too_new()
        sound = is_sector_size(sector_size) and size < 1 << 63
        if not (sound and 0 < band_stripes * spec.length <= _MOST_BAND_SECTORS):
            raise malformed()
        return cls(
            Layout(spec, size, sector_size, band_stripes), seconds * _SECOND + nanoseconds, name
        )

    @property
    def body_start(self) -> int:
        return HEADER_SIZE + len(self.name)

    @property
    def payload_size(self) -> int:
        return 2 * self.body_start + self.layout.body_size


def name_length(fixed: Buffer) -> int:
    length: int = _HEADER.unpack(fixed)[-1]
    if length > _LONGEST_NAME:
        raise malformed()
    return length
