"""The descriptor: a frame's place in its container, and the digest that lets its payload out."""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import NamedTuple

from eccstream.errors import VersionError
from eccstream.stream.sector import FULL_SECTOR, SERIALS, FrameId, Geometry
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer, digest

VERSION = 1
"""Of the descriptor, which format 2 left as it was."""
NEWEST_FORMAT = 2
LAST, SIDECAR, PARCEL = 1, 2, 4
OPENING = 0, 0, bytes(8), bytes(8)
"""The serial, offset, link and root of a container's first frame."""

_FIELDS = struct.Struct("<BBBBIQ8s8s")
_WHOLE = struct.Struct(f"{_FIELDS.format}{DIGEST_SIZE}s")
DESCRIPTOR_SIZE = _WHOLE.size


class Descriptor(NamedTuple):
    version: int
    flags: int
    hints: int
    serial: int
    length: int
    offset: int
    link: bytes
    root: bytes
    digest: bytes

    @classmethod
    def describe(cls, payload: Buffer, previous: Descriptor | None, flags: int) -> Descriptor:
        serial, offset, link, root = previous.successor if previous else OPENING
        fields = VERSION, flags, 0, serial, len(payload), offset, link, root
        return cls(*fields, digest(payload, _FIELDS.pack(*fields)))

    @classmethod
    def unpack(cls, data: Buffer) -> Descriptor:
        return cls._make(_WHOLE.unpack(data))

    def pack(self) -> bytes:
        return _WHOLE.pack(*self)

    @property
    def first(self) -> bool:
        return self.offset == 0

    @property
    def last(self) -> bool:
        return bool(self.flags & LAST)

    @property
    def tag(self) -> int:
        return int.from_bytes(self.digest[:3], "little")

    @property
    def container(self) -> bytes:
        """What all frames of a container share: the start of the first one's digest."""
        return self.digest[:8] if self.first else self.root

    @property
    def successor(self) -> tuple[int, int, bytes, bytes]:
        """The serial, offset, link and root that the next frame must have."""
        if self.last:
            return OPENING
        serial = (self.serial + 1) % SERIALS
        return serial, self.offset + self.length, self.digest[:8], self.container

    def fits(self, frame_id: FrameId) -> bool:
        """Whether this agrees with the labels around it. Nothing else is believed before."""
        padding = capacity(frame_id.geometry) - self.length
        return (
            0 <= padding < frame_id.geometry.body_size
            and (padding > 0, self.serial, self.tag & frame_id.geometry.tag_mask)
            == (frame_id.padded, frame_id.serial, frame_id.tag)
            and (self.length > 0 or self.last)
        )

    @property
    def known(self) -> bool:
        return self.version == VERSION and not self.flags & ~(LAST | SIDECAR)


def too_new() -> VersionError:
    return VersionError(
        f"written in a newer format than this eccstream reads (format {NEWEST_FORMAT}); "
        "upgrade eccstream"
    )


def descriptor_bytes(sector_size: int) -> int:
    """Frames of full sectors repeat the descriptor at their end, for salvage after a lost head."""
    return DESCRIPTOR_SIZE * (2 if sector_size == FULL_SECTOR else 1)


@lru_cache(maxsize=256)
def capacity(geometry: Geometry) -> int:
    """The most payload that a frame holds."""
    return geometry.data_sectors * geometry.body_size - descriptor_bytes(geometry.sector_size)
