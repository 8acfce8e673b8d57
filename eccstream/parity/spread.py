"""How format 2 spreads data over the stripes of a long code. No I/O.

The data is cut into slabs of equal size, about a MiB at most, so that a slab is worth a seek. A
shard is one slab for each band, and a band is as many stripes as a slab has sectors: few enough
for its parity to fit in memory. Each shard starts its slabs at another band, and each slab its
sectors at another stripe, so that damage which repeats does not pile up in one stripe.

The body that guards the data is: for each band its digests and its parity; then all digests, and
the CRC of every sector, in the order of the data.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from eccstream.codes.spec import LONG_CODE, CodeSpec
from eccstream.errors import FormatError
from eccstream.lazy import np
from eccstream.reasons import Reason, because
from eccstream.stream.descriptor import too_new
from eccstream.stream.sector import FULL_SECTOR, code_number, code_of_number
from eccstream.stream.spans import DISK_BLOCK
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer, Indices
from eccstream.stripes.rotation import shard_shifts

_PACKED = struct.Struct("<IHHQ")
_BAND_PARITY = 119 << 20
"""The most parity that a band is given, so that all work on it stays under 200 MiB."""
_WIDEST_SLAB = 1100
"""A little over a MiB, so that slabs stay over a MiB when a shard is shared out among them."""
_WIDEST_SLAB_READ, _BAND_PARITY_READ = 2048, 256 << 20
"""The format's own limits, which bound the memory that a made-up header can ask for."""
_LEAST_PIECE = 64 << 10
"""With two digests for each piece, they cost under 0.05%."""
_FEW_STRIPES = 32
"""With fewer, a last stripe that is nearly empty adds over 3%, so sectors shrink to fill it."""


@dataclass(frozen=True)
class Spread:
    """Attributes:
    width: The sectors in a slab, and so the stripes in a band.
    """

    spec: CodeSpec
    size: int
    sector_size: int
    width: int

    PACKED_SIZE: ClassVar[int] = _PACKED.size

    @classmethod
    def choose(cls, spec: CodeSpec | None, size: int, sector_size: int | None = None) -> Spread:
        """Fit the sectors to the code; or if their size is given, the code to the sectors."""
        spec = spec or LONG_CODE
        if sector_size is None:
            stripes = max(1, -(-size // (FULL_SECTOR * spec.dimension)))
            filling = -(-size // (8 * stripes * spec.dimension)) * 8
            sector_size = max(filling, sector_for_one_block(spec, size))
            sector_size = sector_size if stripes < _FEW_STRIPES else FULL_SECTOR
            spec = spec.fit(stripes * spec.dimension)
        else:
            spec = spec.fit(max(1, -(-size // sector_size)))
        stripes = max(1, -(-size // (sector_size * spec.dimension)))
        widest = min(_WIDEST_SLAB, _BAND_PARITY // (spec.redundancy * sector_size))
        return cls(spec, size, sector_size, -(-stripes // -(-stripes // widest)))

    def pack(self) -> bytes:
        return _PACKED.pack(code_number(self.spec), self.sector_size, self.width, self.size)

    @classmethod
    def unpack(cls, packed: Buffer) -> Spread:
        code, sector_size, width, size = _PACKED.unpack(packed)
        spec = code_of_number(code)
        if spec is None or spec.format != 2:
            raise too_new()
        spread = cls(spec, size, sector_size, width)
        sound = is_sector_size(sector_size) and size < 1 << 63 and 0 < width <= _WIDEST_SLAB_READ
        if not sound or spread.parity_size > _BAND_PARITY_READ:
            raise malformed()
        return spread

    @cached_property
    def sectors(self) -> int:
        return -(-self.size // self.sector_size)

    @cached_property
    def slab_size(self) -> int:
        return self.width * self.sector_size

    @cached_property
    def slabs(self) -> int:
        return -(-self.sectors // self.width)

    @cached_property
    def bands(self) -> int:
        return -(-self.slabs // self.spec.dimension)

    @cached_property
    def stripes(self) -> int:
        return self.bands * self.width

    @cached_property
    def slabs_in_piece(self) -> int:
        """A piece is what one digest covers."""
        return -(-_LEAST_PIECE // self.slab_size) if self.bands == 1 else 1

    @cached_property
    def piece_size(self) -> int:
        return self.slabs_in_piece * self.slab_size

    @cached_property
    def pieces(self) -> int:
        return -(-self.size // self.piece_size)

    @cached_property
    def parity_size(self) -> int:
        """Of one band."""
        return self.spec.redundancy * self.slab_size

    @cached_property
    def body_size(self) -> int:
        return self.bands * self.parity_size + 2 * DIGEST_SIZE * self.pieces + 4 * self.sectors

    @cached_property
    def shifts(self) -> Sequence[int]:
        """For each shard, how far its sectors are turned."""
        return shard_shifts(self.spec, self.stripes)[: self.spec.dimension]

    @cached_property
    def _shift_array(self) -> Indices:
        return np.array(self.shifts)

    def slabs_of(self, band: int) -> list[int]:
        """The band's slab in each shard, but for those that lie past the end of the data."""
        slabs = (
            shard * self.bands + (band - shift // self.width) % self.bands
            for shard, shift in enumerate(self.shifts)
        )
        return [slab for slab in slabs if slab < self.slabs]

    def band_of(self, slab: int) -> int:
        return (slab + self.shifts[slab // self.bands] // self.width) % self.bands

    def pieces_of(self, band: int) -> Sequence[int]:
        return self.slabs_of(band) if self.bands > 1 else range(self.pieces)

    def stripes_of(self, sectors: Indices) -> Indices:
        """The stripe of each of these sectors, counted through all bands."""
        slabs = sectors // self.width
        shifts = self._shift_array[slabs // self.bands]
        bands = (slabs + shifts // self.width) % self.bands
        stripes: Indices = bands * self.width + (sectors + shifts) % self.width
        return stripes

    def place_of(self, slab: int) -> int:
        """The number of a slab's first sector, were the slabs taken band after band."""
        return (self.band_of(slab) * self.spec.dimension + slab // self.bands) * self.width

    def places_of(self, band: int, shards: Indices, stripes: Indices) -> Indices:
        """As `place_of`, for the sectors where these shards meet these stripes of a band."""
        columns = (stripes - self._shift_array[shards]) % self.width
        places: Indices = (band * self.spec.dimension + shards) * self.width + columns
        return places

    def worst_stripe(self, ranges: Iterable[tuple[int, int]]) -> int:
        """The most sectors that one stripe loses with these ranges of bytes, which share none."""
        lost, step = np.zeros(max(1, self.stripes), np.int64), 1 << 18
        batch: list[Indices] = []
        count = 0
        for start, stop in ranges:
            end = -(-stop // self.sector_size) if start < stop else 0
            for first in range(start // self.sector_size, end, step):
                batch.append(np.arange(first, min(end, first + step)))
                if (count := count + len(batch[-1])) >= step:
                    np.add.at(lost, self.stripes_of(np.concatenate(batch)), 1)
                    batch, count = [], 0
        if batch:
            np.add.at(lost, self.stripes_of(np.concatenate(batch)), 1)
        return int(lost.max())


def sector_for_one_block(spec: CodeSpec, size: int) -> int:
    """The sector size at which one stripe's parity makes up for a disk block, or a whole file."""
    return max(8, min(-(-min(size, DISK_BLOCK) // (8 * spec.redundancy)) * 8, FULL_SECTOR))


def is_sector_size(size: int) -> bool:
    return 8 <= size <= FULL_SECTOR and size % 8 == 0


def malformed() -> FormatError:
    return because(Reason.NOT_A_SIDECAR, FormatError("its sidecar is malformed"))
