"""Put frames in sequence, and say exactly what is missing.

Each descriptor holds its offset and part of the digest before it, so a frame that is missing,
repeated, or from another container cannot go unnoticed.
"""

from __future__ import annotations

from typing import NamedTuple

from eccstream.errors import DamageError, FormatError, LimitError
from eccstream.report import Report
from eccstream.stream.descriptor import OPENING, SIDECAR, Descriptor, capacity, too_new
from eccstream.stream.mending import Frame, sure_length
from eccstream.stream.sector import SERIALS

TOO_DAMAGED = "a frame has more damage than its parity can mend"
_RANGES_NAMED = 8
_FURTHEST_OFFSET = 1 << 62


class Piece(NamedTuple):
    """Payload bytes and their offset in the output."""

    offset: int
    data: memoryview


class Placed(NamedTuple):
    """Where a frame began on the wire, and how much of it was sighted."""

    start: int
    share: float


def _share(frame: Frame) -> float:
    """How much of a frame was sighted."""
    return frame.sighted / frame.id.geometry.sectors


class IsSidecarError(FormatError):
    """A container was expected, and the input is a sidecar."""


class Chain:
    """Takes frames in the order found, and keeps the report.

    Attributes:
        problem: Why the output is not whole, once that is certain. Pieces come in order and
            verified by digest until then; afterwards they are salvage.
        doubt: Sectors that could not be placed, unless a later frame has explained them.
        ended: Whether the latest frame was the last of its container.
        previous: The latest placed frame.
        wire_end: Where the latest placed frame ended on the wire.
        padding: Wire bytes between containers.
        sound_bytes: The payload released so far, salvage included.
    """

    def __init__(self, *, sidecar: bool = False) -> None:
        self.report = Report()
        self.problem: str | None = None
        self.doubt: Frame | None = None
        self.ended = False
        self.wire_end = 0
        self.padding = self.sound_bytes = 0
        self._sidecar = sidecar
        self._open = False
        self._base = 0
        self._link: bytes | None
        self._serial, self._offset, self._link, _ = OPENING
        self._exact = True
        self.previous: Placed | None = None
        self._container: bytes | None = None
        self._began = False
        self._lead = 0
        self._rejected: bytes | None = None
        self._previewed: Descriptor | None = None

    @property
    def offset(self) -> int:
        """Where in the output the next frame is due."""
        return self._base + self._offset

    def resume(self, previous: Descriptor, offset: int, wire_end: int, placed: Placed) -> None:
        """Go on after a frame whose payload ended at `offset` of the output."""
        self._serial, self._offset, self._link, _ = previous.successor
        self._base = offset - self._offset
        self._open, self.ended = not previous.last, previous.last
        self.wire_end, self._container = wire_end, previous.container
        self._began, self._lead, self.previous = True, 1, placed

    def preview(self, frame: Frame) -> list[Piece]:
        """Release the payload of the frame that is due; `take` will not release it again."""
        descriptor = frame.descriptor
        if not (descriptor and frame.payload is not None and self._is_next(descriptor)):
            return []
        joined = descriptor.first and self.previous is not None
        if self.problem or self.doubt or joined or self._previewed:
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
        placeable = frame.sighted and not self._is_outvoted(frame)
        if not (
            placeable and (self._seek(frame, descriptor) if descriptor else self._is_due(frame))
        ):
            self.doubt, self._rejected = frame, descriptor.digest[:8] if descriptor else None
            return []

        if self._previewed not in (None, descriptor):
            self.fail_from_here("sectors of two containers lie in the same place")
        at = self.offset
        length = descriptor.length if descriptor else sure_length(frame.id)
        self._count(frame)
        if frame.payload is None:
            pieces = [Piece(at + offset, data) for offset, data in frame.salvage]
            self._lose_around(pieces, at, at + length)
        else:
            pieces = [] if descriptor == self._previewed else [Piece(at, frame.payload)]
        self.sound_bytes += sum(len(piece.data) for piece in pieces)
        self._previewed = self.doubt = None
        self.previous, self.wire_end = Placed(frame.start, _share(frame)), frame.end
        self._offset += length
        self.report.payload_bytes = max(self.report.payload_bytes, self.offset)
        self._serial = (frame.id.serial + 1) % SERIALS
        self._link = descriptor.digest[:8] if descriptor else None
        self._exact = bool(descriptor) or not frame.id.padded
        if not (descriptor or self._open):
            self._container = frame.id.tag_bytes
        self._lead = (self._lead if self._offset > length else 0) + (frame.payload is not None)
        self._open, self.ended = True, False
        if descriptor:
            self._container = descriptor.container
            if descriptor.last:
                self._close()
                self.ended = True
        return pieces

    def disowns(self, frame: Frame, witness: Frame) -> bool:
        """Whether a later frame shows that one with no descriptor, not yet taken, is another's."""
        descriptor = witness.descriptor
        if not (self._open and descriptor and descriptor.known) or descriptor.first:
            return False
        ours = self._is_ours(descriptor)
        if descriptor.link.startswith(frame.id.tag_bytes):
            return not ours
        has_its_place = descriptor.offset == self._offset and witness.id.bits != frame.id.bits
        return ours and (has_its_place or descriptor.serial == (frame.id.serial + 1) % SERIALS)

    def finish(self, *, stub: bool) -> None:
        """The input is over; with `stub`, in what looked like the start of another container."""
        if self._open:
            self.fail_from_here("the end is missing")
        elif self.doubt or stub or self._previewed:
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
        # After a lost frame there may be no link to compare.
        linked = descriptor.link == self._link if self._link else self._is_ours(descriptor)
        return linked and descriptor.offset == self._offset

    def _is_ours(self, descriptor: Descriptor) -> bool:
        return self._container is not None and descriptor.container.startswith(self._container)

    def _is_outvoted(self, frame: Frame) -> bool:
        """Whether sectors of another frame were just seen here, and this has no better claim."""
        rival = self.doubt
        if rival is None or rival.id.bits == frame.id.bits or rival.end <= frame.start:
            return False
        linked = (
            frame.descriptor and not frame.descriptor.first and self._link == frame.descriptor.link
        )
        return not linked and _share(frame) <= 1 / 2

    def _is_due(self, frame: Frame) -> bool:
        """Whether a frame with no descriptor left can only be the next one."""
        in_place = frame.start == self.wire_end and frame.id.serial == self._serial
        return in_place and self._exact

    def _seek(self, frame: Frame, descriptor: Descriptor) -> bool:
        """Move to the frame's offset, losing what is passed over; False if it has no place here."""
        if self._is_next(descriptor):
            if descriptor.first:
                self._begin_container(frame, descriptor)
            return True
        ours = self._is_ours(descriptor)
        passed = descriptor.offset < self._offset or not self._open
        if ours and passed and not descriptor.first:
            if frame.payload is not None:
                self.problem = self.problem or "a frame is repeated or out of order"
            return False
        gap, wire_gap = descriptor.offset - self._offset, frame.start - self.wire_end
        geometry = frame.id.geometry
        expected_wire_gap = gap * geometry.wire_size / max(1, capacity(geometry))
        in_step = gap >= 0 and abs(expected_wire_gap - wire_gap) < geometry.wire_size / 8
        if not (in_step or _share(frame) >= 1 / 2):
            return False
        if self._open and not descriptor.first:
            if ours and (gap <= 0 or descriptor.link == self._rejected):
                return False  # of another version of this container
            # Frames of another lie where ours should. Once they outnumber ours, salvage them too.
            if in_step and not ours and self._lead > 0:
                self._lead -= 1
                return False
        if descriptor.first or not ours:
            if self._open:
                self.fail_from_here("the end is missing")
                self._close()
            self._begin_container(frame, descriptor)
        if self._base + descriptor.offset > _FURTHEST_OFFSET:
            raise LimitError(
                f"a frame claims offset {descriptor.offset:,}, past any real file's end"
            )
        if descriptor.offset > self._offset:
            self._lose(self.offset, self._base + descriptor.offset, "a frame is missing")
        self._offset = descriptor.offset
        return True

    def _begin_container(self, frame: Frame, descriptor: Descriptor) -> None:
        """No link leads into a container, so only its position can show that nothing is amiss."""
        gap, previous = frame.start - self.wire_end, self.previous
        if self.doubt and gap and self.doubt.id.bits != frame.id.bits:
            self.fail_from_here("too little is left of a container")
        if previous is None:
            self._began = descriptor.first
            return
        least = min(previous.share, _share(frame))
        # Two containers, or one with a part repeated or overlaid? Refuse unless it is plain.
        if not descriptor.first:
            plain = False
        elif self._container == descriptor.container:
            # A sector that is cut short still shows its label, so it was counted as sighted.
            size = frame.id.geometry.sector_size
            cut = size / max(size, frame.start - previous.start) if gap < 0 else 0
            in_line = gap == 0 or (gap > -size and least - cut > 0.98)
            plain = in_line and least > 1 / 2 and self._began
        else:
            apart = previous.start < frame.start and frame.end != self.wire_end
            plain = gap >= 0 or (apart and least >= 2 / 3)
        self._began = descriptor.first
        if not plain:
            self.fail_from_here("it is unclear where one container ends and the next begins")

    def _close(self) -> None:
        self._base += self._offset
        self._serial, self._offset, self._link, _ = OPENING
        self._exact, self._open = True, False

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
        self.problem = self.problem or TOO_DAMAGED
        for offset, data in [*pieces, (stop, b"")]:
            if offset > start:
                self._lose(start, offset, TOO_DAMAGED)
            start = offset + len(data)

    def _lose(self, start: int, stop: int | None, problem: str) -> None:
        self.problem = self.problem or problem
        self.report.capacity_used = 1.0
        ranges = self.report.lost_ranges
        if ranges and ranges[-1] == (start, stop):
            return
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
