"""The set as a file: a header, the list of members, a sidecar's body, the list and header again."""

from __future__ import annotations

import math
import struct
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from eccstream.codes.spec import LONG_CODE, CodeSpec
from eccstream.disk.reading import RandomAccess
from eccstream.errors import DamageError, FormatError, VersionError
from eccstream.lazy import np
from eccstream.parity.body import Body
from eccstream.parity.payload import Payload
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason, because
from eccstream.sets.manifest import Manifest, malformed
from eccstream.sidecar.layout import sidecar_overhead
from eccstream.stream.descriptor import too_new
from eccstream.stream.events import End
from eccstream.stream.sector import FULL_SECTOR
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer, digest

_MAGIC = b"\xff\xff\xff\xffset\0"
"""Where a sidecar has its code, this is one that will never exist."""
_VERSION = 1
_HEADER = struct.Struct(f"<8sHHI{DIGEST_SIZE}s{Spread.PACKED_SIZE}s")
_LEAST_LEFT = 8
"""A set cut to less than one part in this many is not worth reading. So the set's own size
bounds the memory and the work that a made-up header can ask for."""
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
            raise _not_a_set()
        if version != _VERSION:
            raise too_new()
        with _worded_for_a_set():
            return cls(Spread.unpack(spread), list_size, list_digest)

    @property
    def body_start(self) -> int:
        return _HEADER.size + self.list_size

    @property
    def payload_size(self) -> int:
        return 2 * self.body_start + self.spread.body_size


def set_overhead(spec: CodeSpec) -> float:
    """As for a sidecar, and without the list. A set takes long codes only."""
    return sidecar_overhead(spec) if spec.format == LONG_CODE.format else math.inf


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


def payload_of(header: Header, packed_list: bytes, body: Iterable[Buffer]) -> Iterator[Buffer]:
    yield header.pack()
    yield packed_list
    yield from body
    yield packed_list
    yield header.pack()


class StoredSet:
    """A set's header and list, from either copy. The rest is read when it is asked for.

    Attributes:
        offsets: Where each member starts in the data that the body guards, and then its end.
    """

    def __init__(self, source: RandomAccess, *, half_repaired: bool = False) -> None:
        self.source, self.half_repaired = source, half_repaired
        payload = Payload(source)
        with _worded_for_a_set():
            first = payload.read_whole(0, _HEADER.size)
        self.header = Header.unpack(first or self._last_header())
        if self.header.payload_size > _LEAST_LEFT * source.size:
            raise _ruined()
        self.packed_list = self._read_list(payload)
        self.manifest = Manifest.unpack(self.packed_list)
        self.spread = self.header.spread
        self.offsets = self.manifest.offsets(self.spread.sector_size)
        if self.offsets[-1] != self.spread.size:
            raise malformed()
        self._payload = payload

    def body(self) -> Body:
        """Each reads forwards from the start."""
        return Body(Payload(self.source), self.header.body_start, self.spread)

    def check(self) -> End:
        """The set's own damage. The first call reads it to its end."""
        self._payload.drain()
        own = self._payload.own
        if not own.loss and own.size != self.header.payload_size:
            raise malformed()
        return own

    def _last_header(self) -> bytes:
        whole = Payload(self.source)
        whole.drain()
        if not whole.own.loss:
            raise _not_a_set()
        last = Payload(self.source).read_whole(whole.own.size - _HEADER.size, _HEADER.size)
        if not (last and last.startswith(_MAGIC)):
            raise _ruined()
        return last

    def _read_list(self, payload: Payload) -> bytes:
        size = self.header.list_size
        if whole := payload.read_whole(_HEADER.size, size):
            packed = whole
        else:
            first, lost = Payload(self.source).read(_HEADER.size, size)
            start = self.header.payload_size - self.header.body_start
            second, _ = Payload(self.source).read(start, size)
            packed = (first if lost is None else np.where(lost, second, first)).tobytes()
        if digest(packed) != self.header.list_digest:
            raise malformed() if whole else _ruined()
        return packed


@contextmanager
def _worded_for_a_set() -> Iterator[None]:
    try:
        yield
    except VersionError:
        raise
    except FormatError:
        raise _not_a_set() from None


def _not_a_set() -> FormatError:
    return because(Reason.NOT_A_SET, FormatError("is not a set, or is ruined"))


def _ruined() -> DamageError:
    cause = "has lost both copies of its list of files, so the folder cannot be checked"
    return because(Reason.SET_RUINED, DamageError(cause))
