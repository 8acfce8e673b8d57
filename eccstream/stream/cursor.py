"""A decoder's place in its input."""

from __future__ import annotations

from typing import NamedTuple

from eccstream.stream.descriptor import Descriptor
from eccstream.stream.mending import Frame


class Cursor(NamedTuple):
    """Where the search for frames goes on from.

    Attributes:
        position: No sector of a later frame begins before this.
        due: Where the next frame begins, unless bytes slipped.
        descriptor, identity: Those of the latest mended frame.
        last_place: The highest place sighted in it.
    """

    position: int = 0
    due: int = 0
    descriptor: Descriptor | None = None
    identity: int = 0
    last_place: int = 0

    def leads_to(self, frame: Frame) -> bool:
        """Whether the frame is mended, and the next in sequence."""
        mended = frame.descriptor if frame.payload is not None else None
        return mended is not None and mended.follows(self.descriptor)

    def links_to(self, frame: Frame) -> bool:
        """Whether the frame's link proves it the next. A container's first frame has no link."""
        descriptor = frame.descriptor
        return (
            descriptor is not None and not descriptor.first and descriptor.follows(self.descriptor)
        )
