"""The set as a file: an envelope whose caption is the list of members."""

from __future__ import annotations

import math
import struct
from contextlib import suppress
from typing import NamedTuple

from eccstream.codes.spec import LONG_CODE, CodeSpec
from eccstream.disk.reading import RandomAccess, open_regular
from eccstream.errors import DamageError, EccError, FormatError
from eccstream.parity.body import Body
from eccstream.parity.envelope import Envelope, parity_overhead
from eccstream.parity.payload import read_head
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason, because
from eccstream.sets.manifest import Manifest, malformed
from eccstream.stream.descriptor import too_new
from eccstream.stripes.kernels import DIGEST_SIZE, digest

_MAGIC = b"\xff\xff\xff\xffset\0"
"""Where a sidecar has its code, this is one that will never exist."""
_VERSIONS = 1, 2
"""Of a set, and of a part, which earlier releases must not take for the set of a whole folder."""
_HEADER = struct.Struct(f"<8sHHI{DIGEST_SIZE}s{Spread.PACKED_SIZE}s")


class Header(NamedTuple):
    spread: Spread
    list_size: int
    list_digest: bytes
    part: bool = False

    def pack(self) -> bytes:
        fields = self.list_size, self.list_digest, self.spread.pack()
        return _HEADER.pack(_MAGIC, _VERSIONS[self.part], 0, *fields)

    @classmethod
    def unpack(cls, packed: bytes) -> Header:
        magic, version, _, list_size, list_digest, spread = _HEADER.unpack(packed)
        if magic != _MAGIC:
            raise malformed()
        if version not in _VERSIONS:
            raise too_new()
        return cls(Spread.unpack(spread), list_size, list_digest, version == _VERSIONS[True])

    @property
    def payload_size(self) -> int:
        return 2 * (_HEADER.size + self.list_size) + self.spread.body_size


def set_overhead(spec: CodeSpec) -> float:
    """Without the list. A set takes long codes only."""
    return parity_overhead(spec) if spec.format == LONG_CODE.format else math.inf


def data_size(path: str) -> int:
    """About what its members hold, going by the set's header alone; 0 if that cannot be read."""
    with suppress(EccError, OSError), open_regular(path) as file:
        if header := read_head(file, _HEADER.size):
            return Header.unpack(header).spread.size
    return 0


class StoredSet(Envelope):
    """A set's header and list, from either copy. The rest is read when it is asked for.

    Attributes:
        offsets: Where each member starts in the data that the body guards, and then its end.
    """

    def __init__(
        self, source: RandomAccess, *, half_repaired: bool = False, known: Manifest | None = None
    ) -> None:
        """If its manifest is `known`, the list is not unpacked again."""
        super().__init__(source, _HEADER.size, head_only=True)
        self.half_repaired, self.packed_list = half_repaired, self.caption
        if digest(self.packed_list) != self.header.list_digest:
            raise self._ruined() if self.pieced else malformed()
        self.manifest, self.spread = known or Manifest.unpack(self.packed_list), self.header.spread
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
