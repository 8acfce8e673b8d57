"""The set as a file: an envelope whose caption is the list of members."""

from __future__ import annotations

import math
import struct
from bisect import bisect_left
from typing import NamedTuple

from eccstream.codes.spec import LONG_CODE, CodeSpec
from eccstream.disk.reading import RandomAccess
from eccstream.errors import DamageError, FormatError
from eccstream.parity.body import Body
from eccstream.parity.envelope import Envelope, parity_overhead
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason, because
from eccstream.sets.manifest import Manifest, malformed
from eccstream.stream.descriptor import too_new
from eccstream.stream.sector import FULL_SECTOR
from eccstream.stripes.kernels import DIGEST_SIZE, digest

_MAGIC = b"\xff\xff\xff\xffset\0"
"""Where a sidecar has its code, this is one that will never exist."""
_VERSION = 1
_HEADER = struct.Struct(f"<8sHHI{DIGEST_SIZE}s{Spread.PACKED_SIZE}s")
_SECTORS_IN_MEAN_FILE = 8
"""Each file is padded to whole sectors. With this many, padding adds about 6% to the parity."""
_SMALLEST_SECTOR = 64
"""With smaller ones, their CRCs would cost more than the padding that they save."""


class Header(NamedTuple):
    spread: Spread
    list_size: int
    list_digest: bytes

    def pack(self) -> bytes:
        fields = self.list_size, self.list_digest, self.spread.pack()
        return _HEADER.pack(_MAGIC, _VERSION, 0, *fields)

    @classmethod
    def unpack(cls, packed: bytes) -> Header:
        magic, version, _, list_size, list_digest, spread = _HEADER.unpack(packed)
        if magic != _MAGIC:
            raise malformed()
        if version != _VERSION:
            raise too_new()
        return cls(Spread.unpack(spread), list_size, list_digest)

    @property
    def payload_size(self) -> int:
        return 2 * (_HEADER.size + self.list_size) + self.spread.body_size


def set_overhead(spec: CodeSpec) -> float:
    """Without the list. A set takes long codes only."""
    return parity_overhead(spec) if spec.format == LONG_CODE.format else math.inf


def choose_spread(spec: CodeSpec | None, manifest: Manifest) -> Spread:
    """Sectors that suit the sizes of the files, and are no larger than fills the last stripe."""
    spec, sizes = spec or LONG_CODE, [size for size in manifest.sizes if size]
    suited = sum(sizes) // max(1, len(sizes)) // _SECTORS_IN_MEAN_FILE // 8 * 8
    choices = range(_SMALLEST_SECTOR, min(max(suited, _SMALLEST_SECTOR), FULL_SECTOR) + 1, 8)

    def sectors(sector_size: int) -> int:
        return -sum(-size // sector_size for size in sizes)

    room = max(1, -(-sectors(choices[-1]) // spec.dimension)) * spec.dimension
    chosen = choices[bisect_left(choices, True, key=lambda size: sectors(size) <= room)]
    return Spread.choose(spec.fit(room), sectors(chosen) * chosen, chosen)


class StoredSet(Envelope):
    """A set's header and list, from either copy. The rest is read when it is asked for.

    Attributes:
        offsets: Where each member starts in the data that the body guards, and then its end.
    """

    def __init__(self, source: RandomAccess, *, half_repaired: bool = False) -> None:
        super().__init__(source, _HEADER.size)
        self.half_repaired, self.packed_list = half_repaired, self.caption
        if digest(self.packed_list) != self.header.list_digest:
            raise self._ruined() if self.pieced else malformed()
        self.manifest, self.spread = Manifest.unpack(self.packed_list), self.header.spread
        self.offsets = self.manifest.offsets(self.spread.sector_size)
        if self.offsets[-1] != self.spread.size:
            raise malformed()

    def body(self) -> Body:
        return self.body_of(self.spread)

    def _take_header(self, header: bytes) -> tuple[int, int]:
        self.header = Header.unpack(header)
        return self.header.list_size, self.header.spread.body_size

    def _not_one(self) -> FormatError:
        return because(Reason.NOT_A_SET, FormatError("is not a set, or is ruined"))

    def _ruined(self) -> DamageError:
        cause = "has lost both copies of its list of files, so the folder cannot be checked"
        return because(Reason.SET_RUINED, DamageError(cause))
