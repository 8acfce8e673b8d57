"""How a file is cut into stripes and bands, and where a sidecar keeps what. No I/O.

The shards span the whole file. A band is a range of stripes that fits in memory. The sidecar is
a container whose payload is: header, name, a record for each band (digest, table of CRCs,
parity), then the digests, the name and the header once more.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from eccstream.codes.spec import CodeSpec, parse_spec
from eccstream.errors import FormatError
from eccstream.stream.descriptor import too_new
from eccstream.stream.sector import FULL_SECTOR, code_number, code_of_number
from eccstream.stream.spans import DISK_BLOCK
from eccstream.stream.strength import container_overhead
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer

OWN_CODE = parse_spec("secded:80,72")
"""The code of the container that a sidecar is, whatever guards the file. It survives 10%."""

_HEADER = struct.Struct("<HHIQqIHH")
HEADER_SIZE = _HEADER.size
_BAND_SECTORS = 72 * 128
_MOST_BAND_SECTORS = 1 << 16
_LONGEST_NAME = 1024
_SECOND = 10**9
_FITTED_SIZES = range(1 << 20, 4 << 20)
"""Here a last stripe that is nearly empty would cost over 15%, so sectors shrink to fill it."""


def sidecar_overhead(spec: CodeSpec) -> float:
    """A long file's sidecar as a share of the file."""
    return (spec.redundancy / spec.dimension + 4 / FULL_SECTOR) * (1 + container_overhead(OWN_CODE))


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

    @cached_property
    def sectors(self) -> int:
        return -(-self.size // self.sector_size)

    @cached_property
    def stripes(self) -> int:
        return -(-self.sectors // self.spec.dimension)

    @cached_property
    def bands(self) -> int:
        return -(-self.stripes // self.band_stripes)

    @classmethod
    def choose(cls, spec: CodeSpec, size: int) -> Layout:
        """Small files get smaller sectors: parity enough for one disk block, or for all of them."""
        wanted = -(-min(size, DISK_BLOCK) // (8 * spec.redundancy)) * 8
        sector_size = max(8, min(wanted, FULL_SECTOR))
        if size > sector_size * spec.dimension:
            sector_size = FULL_SECTOR
        if size in _FITTED_SIZES:
            stripes = -(-size // (FULL_SECTOR * spec.dimension))
            sector_size = -(-size // (8 * stripes * spec.dimension)) * 8
        return cls(spec, size, sector_size, _BAND_SECTORS // spec.length)

    def band(self, number: int) -> Band:
        first, stop = (n * self.stripes // self.bands for n in (number, number + 1))
        stripes, shards = stop - first, self.spec.dimension
        # With one band the shards follow each other, and the whole file is one extent.
        rows = [(0, shards * stripes)] if self.bands == 1 else [(n, stripes) for n in range(shards)]
        extents = []
        for shard, count in rows:
            sector = shard * self.stripes + first - (self.stripes * shards - self.sectors)
            skipped = max(0, -sector)
            if skipped < count:
                offset, count = (sector + skipped) * self.sector_size, count - skipped
                length = min(count * self.sector_size, self.size - offset)
                extents.append(Extent(shard * stripes + skipped, count, offset, length))
        absent = extents[0].first
        return Band(number, stripes, absent, shards * stripes - absent, extents)

    def parity_size(self, stripes: int) -> int:
        return stripes * self.spec.redundancy * self.sector_size


class Header(NamedTuple):
    """What a sidecar knows of its file."""

    layout: Layout
    mtime_ns: int
    name: bytes

    def pack(self) -> bytes:
        """The part of fixed size, which ends with the length of the name."""
        layout = self.layout
        geometry = code_number(layout.spec), layout.sector_size, layout.band_stripes, layout.size
        return _HEADER.pack(*geometry, *divmod(self.mtime_ns, _SECOND), 0, len(self.name))

    @classmethod
    def unpack(cls, fixed: Buffer, name: bytes) -> Header:
        code, sector_size, band_stripes, size, seconds, nanoseconds, _, _ = _HEADER.unpack(fixed)
        spec = code_of_number(code)
        if spec is None:
            raise too_new()
        sound = 8 <= sector_size <= FULL_SECTOR and sector_size % 8 == 0 and size < 1 << 63
        if not (sound and 0 < band_stripes * spec.length <= _MOST_BAND_SECTORS):
            raise malformed()
        return cls(
            Layout(spec, size, sector_size, band_stripes), seconds * _SECOND + nanoseconds, name
        )

    @property
    def ending_size(self) -> int:
        return self.layout.bands * DIGEST_SIZE + len(self.name) + HEADER_SIZE

    @property
    def payload_size(self) -> int:
        layout = self.layout
        records = (
            layout.bands * DIGEST_SIZE + 4 * layout.sectors + layout.parity_size(layout.stripes)
        )
        return HEADER_SIZE + len(self.name) + records + self.ending_size


def name_length(fixed: Buffer) -> int:
    length: int = _HEADER.unpack(fixed)[-1]
    if length > _LONGEST_NAME:
        raise malformed()
    return length


def malformed() -> FormatError:
    return FormatError("its sidecar is malformed; replace it with protect -f")
