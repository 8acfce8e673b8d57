"""Which frame must come next, and the places from which decoding can go on."""

from __future__ import annotations

from typing import NamedTuple

from eccstream.stream.descriptor import Descriptor
from eccstream.stream.sector import SERIALS, FrameId


class Expected(NamedTuple):
    """What the next frame must say of itself. By default, that it is a container's first.

    Attributes:
        offset: Within its container.
        link: The start of the digest before it; None if that frame's descriptor was lost.
        container: The start of the latest container's name, as far as it is known.
        exact: Whether `offset` is known, and not just the least that it can be.
    """

    serial: int = 0
    offset: int = 0
    link: bytes | None = bytes(8)
    container: bytes | None = None
    exact: bool = True

    @classmethod
    def after(cls, descriptor: Descriptor) -> Expected:
        serial, offset, link, _ = descriptor.successor
        return cls(serial, offset, link, descriptor.container)

    def after_labels(self, frame_id: FrameId, length: int, *, first: bool) -> Expected:
        """What can be expected after a frame of which only labels are left."""
        container = frame_id.tag_bytes if first else self.container
        serial = (frame_id.serial + 1) % SERIALS
        return Expected(serial, self.offset + length, None, container, not frame_id.padded)

    def shares_container(self, descriptor: Descriptor) -> bool:
        return self.container is not None and descriptor.container.startswith(self.container)

    def is_met_by(self, descriptor: Descriptor | None) -> bool:
        if descriptor is None or descriptor.offset != self.offset:
            return False
        return descriptor.link == self.link if self.link else self.shares_container(descriptor)

    def is_proved_by(self, descriptor: Descriptor | None) -> bool:
        """Whether a link shows it to be the next. Any container's first frame would fit as well."""
        return bool(self.offset and self.link) and self.is_met_by(descriptor)


class Cursor(NamedTuple):
    """Where in the input the search goes on, after the latest frame that was verified.

    Attributes:
        position: No sector of a later frame begins before this.
        due: Where the next frame begins, unless bytes slipped.
        identity, last_place: That frame's labels, and the highest place sighted in it.
    """

    position: int = 0
    due: int = 0
    expected: Expected = Expected()
    identity: int = 0
    last_place: int = 0


class Extent(NamedTuple):
    """Where in the input a frame lay, and what share of its sectors was sighted."""

    start: int
    end: int
    share: float = 1.0


class Checkpoint(NamedTuple):
    """All that a new decoder needs to go on after a verified frame, at `offset` of the payload."""

    offset: int = 0
    cursor: Cursor = Cursor()
    previous: Extent | None = None

    def past(self, descriptor: Descriptor, wire_size: int) -> Checkpoint:
        """The checkpoint after the next frame, if that lies where it is due and has no slip."""
        start, end = self.cursor.due, self.cursor.due + wire_size
        cursor = Cursor(end, end, Expected.after(descriptor))
        return Checkpoint(self.offset + descriptor.length, cursor, Extent(start, end))
