"""Put frames in sequence, and say exactly what is missing.

Each descriptor holds its offset and part of the digest before it, so a frame that is missing,
repeated, or from another container cannot go unnoticed.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from eccstream.errors import DamageError, FormatError
from eccstream.report import Report
from eccstream.stream.descriptor import NO_LINK, SIDECAR, Descriptor, too_new
from eccstream.stream.mending import Frame, sure_length
from eccstream.stream.sector import SERIALS

_RANGES_NAMED = 8


class Piece(NamedTuple):
    """Payload bytes and their offset in the output."""

    offset: int
    data: memoryview


class IsSidecarError(FormatError):
    """A container was expected, and the input is a sidecar."""


class Chain:
    """Takes frames in the order found, and keeps the report.

    Attributes:
        problem: Why the output is not whole, once that is certain. Pieces come in order and
            verified by digest until then; afterwards they are salvage.
        doubt: Sectors that could not be placed, unless a later frame has explained them.
        ended: Whether the latest frame was the last of its container.
        wire_end: Where the latest placed frame ended on the wire.
        padding: Wire bytes between containers.
    """

    def __init__(self, *, sidecar: bool = False) -> None:
        self.report = Report()
        self.problem: str | None = None
        self.doubt: Frame | None = None
        self.ended = False
        self.wire_end = 0
        self.padding = 0
        self._sidecar = sidecar
        self._open = False
        self._base = self._offset = self._serial = 0
        self._link: bytes | None = NO_LINK
        self._exact = True
        self._wire_start: int | None = None
        self._recent: deque[bytes] = deque(maxlen=256)
        self._foreign_link: bytes | None = None
        self._previewed: Descriptor | None = None

    @property
    def offset(self) -> int:
        """Where in the output the next frame is due."""
        return self._base + self._offset

    def resume(self, previous: Descriptor, offset: int, wire_end: int) -> None:
        """Go on after a frame whose payload ended at `offset` of the output."""
        self._serial, self._offset, self._link = previous.successor
        self._base = offset - self._offset
        self._open, self.ended = not previous.last, previous.last
        self.wire_end = wire_end

    def preview(self, frame: Frame) -> list[Piece]:
        """Release the payload of the frame that is due; `take` will not release it again."""
        descriptor = frame.descriptor
        if not (descriptor and frame.payload is not None and self._is_next(descriptor)):
            return []
        if self.problem or self.doubt or descriptor == self._previewed:
            return []
        self._check_kind(descriptor)
        self._previewed, self.ended = descriptor, descriptor.last
        return [Piece(self.offset, frame.payload)]

    def take(self, frame: Frame) -> list[Piece]:
        descriptor = frame.descriptor
        if descriptor and frame.payload is not None:
            self._check_kind(descriptor)
        elif descriptor and not descriptor.known:
            descriptor = None
        if not (self._seek(frame, descriptor) if descriptor else self._is_due(frame)):
            self.doubt = frame
            return []

        at = self.offset
        length = descriptor.length if descriptor else sure_length(frame.id)
        self._count(frame)
        if frame.payload is None:
            pieces = [Piece(at + offset, data) for offset, data in frame.salvage]
            self._lose_around(pieces, at, at + length)
        else:
            pieces = [] if descriptor == self._previewed else [Piece(at, frame.payload)]
        self._previewed = self.doubt = None
        self._wire_start, self.wire_end = frame.start, frame.end
        self._offset += length
        self.report.payload_bytes = max(self.report.payload_bytes, self.offset)
        self._serial = (frame.id.serial + 1) % SERIALS
        self._link = descriptor.digest[:8] if descriptor else None
        self._exact = bool(descriptor) or not frame.id.padded
        self._open, self.ended = True, False
        if descriptor:
            self._recent.append(descriptor.digest)
            if descriptor.last:
                self._close()
                self.ended = True
        return pieces

    def finish(self, *, stub: bool) -> None:
        """The input is over; with `stub`, in what looked like the start of another container."""
        if self._open:
            self.fail_from_here("the end is missing")
        elif self.doubt or stub:
            self.fail_from_here("too little is left of a container")

    def fail_from_here(self, problem: str) -> None:
        self._lose(self.offset, None, problem)

    def error(self, verified: bytes = b"") -> DamageError:
        ranges = self.report.lost_ranges
        detail = f"; lost: {describe_ranges(ranges)}" if ranges else ""
        return DamageError(f"damaged beyond repair: {self.problem}{detail}", self.report, verified)

    def _check_kind(self, descriptor: Descriptor) -> None:
        if not descriptor.known:
            raise too_new()
        if descriptor.flags & SIDECAR and not self._sidecar:
            raise IsSidecarError(
                "this is a sidecar, which holds parity and not the data; "
                "run verify or repair on the file that it protects"
            )
        if self._sidecar and not descriptor.flags & SIDECAR:
            raise FormatError("this is a container, not a sidecar")

    def _is_next(self, descriptor: Descriptor) -> bool:
        return descriptor.offset == self._offset and self._link in (None, descriptor.link)

    def _is_due(self, frame: Frame) -> bool:
        """Whether a frame with no descriptor left can only be the next one."""
        in_place = frame.start == self.wire_end and frame.id.serial == self._serial
        return in_place and self._exact

    def _seek(self, frame: Frame, descriptor: Descriptor) -> bool:
        """Move to the frame's offset, losing what is passed over; False if it has no place here."""
        if self._is_next(descriptor):
            if descriptor.first:
                self._begin_container(frame)
            return True
        if descriptor.digest in self._recent and not descriptor.first:
            if frame.payload is not None:
                self.problem = self.problem or "a frame is repeated"
            return False
        gap, wire_gap = descriptor.offset - self._offset, frame.start - self.wire_end
        convincing = 2 * frame.sighted >= frame.id.geometry.sectors or 0 < gap <= wire_gap
        if not convincing and not (gap > 0 and not self._exact):
            return False
        if descriptor.first:
            self.fail_from_here("the end is missing")
            self._close()
            return True
        if gap <= 0 or descriptor.link == self._foreign_link:
            self._foreign_link = descriptor.digest[:8]
            return False
        at = self.offset
        self._lose(at, at + gap, "a frame is missing")
        self._offset = descriptor.offset
        return True

    def _begin_container(self, frame: Frame) -> None:
        """No link leads to a first frame, so only its position can show that nothing was lost."""
        if self.doubt and frame.start != self.wire_end and self.doubt.id.bits != frame.id.bits:
            self.fail_from_here("too little is left of a container")
        elif frame.start == self._wire_start and frame.rebuilt_sectors:
            self.fail_from_here("two containers lie in the same place")

    def _close(self) -> None:
        self._base += self._offset
        self._offset = self._serial = 0
        self._link, self._exact, self._open = NO_LINK, True, False

    def _count(self, frame: Frame) -> None:
        report, gap = self.report, frame.start - self.wire_end
        if gap > 0 and self.ended and not self._open:
            self.padding += gap
        elif gap and not self.problem:
            report.resyncs += 1
        report.code = frame.id.geometry.name
        report.resyncs += frame.resyncs
        if frame.payload is None:
            report.lost_frames += 1
            report.capacity_used = 1.0
            return
        report.frames += 1
        report.corrected_bits += frame.corrected_bits
        report.rebuilt_sectors += frame.rebuilt_sectors
        report.capacity_used = max(report.capacity_used, frame.capacity_used)

    def _lose_around(self, pieces: list[Piece], start: int, stop: int) -> None:
        problem = "a frame has more damage than its parity can mend"
        self.problem = self.problem or problem
        for offset, data in [*pieces, (stop, b"")]:
            if offset > start:
                self._lose(start, offset, problem)
            start = offset + len(data)

    def _lose(self, start: int, stop: int | None, problem: str) -> None:
        self.problem = self.problem or problem
        self.report.capacity_used = 1.0
        ranges = self.report.lost_ranges
        if ranges and ranges[-1][1] == start:
            start = ranges.pop()[0]
        ranges.append((start, stop))


def describe_ranges(ranges: list[tuple[int, int | None]]) -> str:
    """Name the first few ranges, for people: both ends are included."""
    named = [
        f"bytes {start} to the end" if stop is None else f"bytes {start}-{stop - 1}"
        for start, stop in ranges[:_RANGES_NAMED]
    ]
    more = len(ranges) - len(named)
    return ", ".join(named) + (f" and {more:,} more ranges" if more else "")
