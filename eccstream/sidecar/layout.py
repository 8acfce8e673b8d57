"""Which layout a file gets, and the header that records it. No I/O."""

from __future__ import annotations

import struct
from typing import NamedTuple

from eccstream import system
from eccstream.codes.spec import DEFAULT_CODE, LONG_CODE, CodeSpec, parse_spec
from eccstream.parity.envelope import parity_overhead
from eccstream.parity.spread import Spread, malformed
from eccstream.sidecar.format1.layout import OWN_CODE
from eccstream.sidecar.format1.layout import Layout as Layout

_SHORT_CODE = parse_spec(DEFAULT_CODE)
_HEADER_1, _HEADER_2 = struct.Struct("<16sqI2xH"), struct.Struct("<2s16sqIH")
_FORMAT_2 = b"\x02\x20"
"""Format 1 has its code here, and takes one with any of the top three bits for a newer one."""
HEADER_SIZE = _HEADER_1.size
_LONG_CODE_FROM = 1 << 20
"""A smaller file has too few disk blocks to gain much, and format 1 has more readers."""
_LONGEST_NAME = 1024
_SECOND = 10**9


def sidecar_overhead(spec: CodeSpec) -> float:
    """A long file's sidecar as a share of the file."""
    return parity_overhead(spec, OWN_CODE if spec.format == 1 else LONG_CODE)


def choose_layout(spec: CodeSpec | None, size: int) -> Layout | Spread:
    """The layout of a new sidecar, with the default code for its size unless one is given."""
    spec = spec or (LONG_CODE if size >= _LONG_CODE_FROM else _SHORT_CODE)
    return Layout.choose(spec, size) if spec.format == 1 else Spread.choose(spec, size)


class Header(NamedTuple):
    """What a sidecar knows of its file."""

    layout: Layout | Spread
    mtime_ns: int
    name: bytes

    @property
    def device(self) -> str | None:
        """The sidecar of a block device has its whole path for a name."""
        return system.decode_name(self.name) if self.name.startswith(b"/") else None

    def pack(self) -> bytes:
        """The part of fixed size, which ends with the length of the name."""
        fields = self.layout.pack(), *divmod(self.mtime_ns, _SECOND), len(self.name)
        if self.layout.spec.format == 1:
            return _HEADER_1.pack(*fields)
        return _HEADER_2.pack(_FORMAT_2, *fields)

    @classmethod
    def unpack(cls, fixed: bytes) -> Header:
        """With as many zeros as its name has bytes."""
        long = fixed.startswith(_FORMAT_2)
        *_, packed, seconds, nanoseconds, length = (_HEADER_2 if long else _HEADER_1).unpack(fixed)
        layout = Spread.unpack(packed) if long else Layout.unpack(packed)
        if length > _LONGEST_NAME:
            raise malformed()
        return cls(layout, seconds * _SECOND + nanoseconds, bytes(length))

    @property
    def payload_size(self) -> int:
        return 2 * (HEADER_SIZE + len(self.name)) + self.layout.body_size
