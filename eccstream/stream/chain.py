"""Put frames in sequence, say exactly what is missing, and decide which bytes may leave.

Each descriptor holds its offset and part of the digest before it, so a frame that is missing,
repeated, or from another container cannot go unnoticed. Only `FrameDecoder` uses this module.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from math import inf

from eccstream.errors import FormatError, LimitError
from eccstream.report import Report
from eccstream.stream.descriptor import (
    LAST,
    PARCEL,
    SIDECAR,
    VERSION,
    Descriptor,
    capacity,
    too_new,
)
from eccstream.stream.events import End, Event, Lost, Placed, Release, Salvaged, Verified
from eccstream.stream.losses import IsSidecarError, Loss
from eccstream.stream.mending import Frame, sure_length
from eccstream.stream.sector import FULL_SECTOR, SERIALS, Geometry
from eccstream.stream.sequence import Checkpoint, Expected, Extent

_FURTHEST_OFFSET = 1 << 62
"""Salvage seeks to a frame's offset, which must fit the system's signed 64 bits."""
_MAJORITY = 1 / 2
"""Two frames in one place cannot both show more than this share of their sectors."""
_MOST_DRIFT = 1 / 8
"""Of a frame's length: about what the default code mends, so slips move a frame no further."""
_NEARLY_ALL = 0.98
"""Two copies that overlap are two only if both are this whole. So one of under 50 sectors, cut in
its last, is taken for a write that started over."""
_CLEAR_MAJORITY = 2 / 3
"""Overlapping containers that both show this much were joined after a cut, not overlaid."""


class _Phase(Enum):
    OUTSIDE = auto()  # before any container, or after one that broke off
    INSIDE = auto()
    ENDED = auto()  # after an end mark


@dataclass(slots=True)
class _Container:
    """The container being read.

    Attributes:
        base: The payload of those before it.
        has_head: Whether its first frame was found.
        lead: Its verified frames, less the frames of others that lay in their places.
    """

    base: int = 0
    has_head: bool = False
    lead: int = 0


def _extent(frame: Frame) -> Extent:
    return Extent(frame.start, frame.end, frame.sighted / frame.id.geometry.sectors)


class Chain:
    """Takes frames in the order found, and adds what follows from each to `events`.

    Attributes:
        loss: The first reason why the payload is not whole.
        input_end: The length of the input, once it is known.
        previous: The latest frame that was placed.
        unplaced: A frame that had no place, until a later one shows that it was only damage.
        early: The frame whose payload has left ahead of its last sectors.
    """

    def __init__(
        self,
        start: Checkpoint,
        report: Report,
        release: Release,
        sidecar: bool,
        was_copied_as_text: Callable[[], bool],
    ) -> None:
        self._was_copied_as_text, self.input_end = was_copied_as_text, inf
        self.report, self._release, self._sidecar = report, release, sidecar
        self.events: list[Event] = []
        self.loss: Loss | None = None
        self.previous = start.previous
        self.unplaced: Frame | None = None
        self.early: Descriptor | None = None
        self._expected = start.cursor.expected
        self._container = _Container(start.offset - self._expected.offset)
        self._phase = _Phase.OUTSIDE
        if start.previous:
            self._container.has_head, self._container.lead = True, 1
            self._phase = _Phase.INSIDE if self._expected.offset else _Phase.ENDED
        self._unplaced_link: bytes | None = None
        self._in_order = True
        self._padding = self._sound_bytes = 0

    @property
    def offset(self) -> int:
        """Where in the payload the next frame is due."""
        return self._container.base + self._expected.offset

    @property
    def ended(self) -> bool:
        return self.early.last if self.early else self._phase is _Phase.ENDED

    @property
    def next_serial(self) -> int:
        return (Expected.after(self.early) if self.early else self._expected).serial

    @property
    def _inside(self) -> bool:
        return self._phase is _Phase.INSIDE

    @property
    def _wire_end(self) -> int:
        return self.previous.end if self.previous else 0

    def take_early(self, frame: Frame) -> None:
        """Release the next frame's payload, though more of its sectors may come. `take` follows."""
        descriptor = frame.descriptor
        if not (descriptor and frame.payload is not None and self._expected.is_met_by(descriptor)):
            return
        joined = descriptor.first and self.previous  # a join is judged by where the frame ends
        if not (self.loss or self.unplaced or joined or self.early):
            self._check_kind(descriptor)
            self.early = descriptor
            self._let_out(self.offset, frame.payload, by_digest=True)

    def take(self, frame: Frame) -> None:
        descriptor = frame.descriptor
        if descriptor and frame.payload is not None:
            self._check_kind(descriptor)
        elif descriptor and not descriptor.known:
            descriptor = None
        believed = not (frame.disputed or self._is_outvoted(frame))
        if believed and (self._move_to(frame, descriptor) if descriptor else self._is_due(frame)):
            self._place(frame, descriptor)
        else:
            self.unplaced = frame
            self._unplaced_link = descriptor.digest[:8] if descriptor else None

    def take_inner(self, descriptor: Descriptor, geometry: Geometry, start: int) -> Expected | None:
        """As `take`, with no events, for an intact frame that only carries its container on.

        Return what is expected after it; the caller lets its payload out. For any other frame,
        change nothing and return None.
        """
        if self.loss or self.unplaced or self.early or self._sidecar or start != self._wire_end:
            return None
        if descriptor.flags or not (descriptor.known and self._expected.is_proved_by(descriptor)):
            return None
        report = self.report
        report.code = geometry.name
        report.frames += 1
        report.payload_bytes = max(report.payload_bytes, self.offset + descriptor.length)
        self._sound_bytes += descriptor.length
        self._container.lead += 1
        self.previous = Extent(start, start + geometry.wire_size)
        self._expected = Expected.after(descriptor)
        return self._expected

    def disowns(self, frame: Frame, witness: Frame) -> bool:
        """Whether a later frame shows that one with no descriptor, not yet taken, is another's."""
        descriptor = witness.descriptor
        if not (self._inside and descriptor and descriptor.known) or descriptor.first:
            return False
        ours = self._expected.shares_container(descriptor)
        if descriptor.link.startswith(frame.id.tag_bytes):
            return not ours
        in_its_place = (
            descriptor.offset == self._expected.offset and witness.id.bits != frame.id.bits
        )
        return ours and (in_its_place or descriptor.serial == (frame.id.serial + 1) % SERIALS)

    def lose_rest(self, reason: Loss) -> None:
        self._lose(self.offset, None, reason)

    def finish(self, remnant: Frame | None) -> None:
        """The input is over; with a `remnant`, in what looked like the start of a container."""
        last = remnant or self.unplaced
        stops_short = self._inside and self.input_end < self._wire_end + FULL_SECTOR
        if stops_short or (last and self._is_cut_off(last)):
            self.lose_rest(Loss.CUT_SHORT)
        elif self._inside or last or self.early or not self._wire_end:
            self.lose_rest(Loss.END_MISSING if self._inside else Loss.TOO_LITTLE_LEFT)

    def end(self, wire_bytes: int) -> End:
        sizes = self._sound_bytes, wire_bytes, self._wire_end, self._padding
        return End(self.report, self.loss, self.offset, self.ended, *sizes)

    def _let_out(self, offset: int, data: memoryview, *, by_digest: bool) -> None:
        """Every byte that leaves the decoder passes here, or `take_inner`."""
        self._sound_bytes += len(data)
        going_on = self._release is Release.AROUND_LOSSES and self._in_order
        if by_digest and (going_on or not self.loss):
            self.events.append(Verified(offset, data))
        elif self._release is Release.SALVAGE:
            self.events.append(Salvaged(offset, data))

    def _place(self, frame: Frame, descriptor: Descriptor | None) -> None:
        if self.early not in (None, descriptor):
            self.lose_rest(Loss.OVERLAID)
        at, container = self.offset, self._container
        length = descriptor.length if descriptor else sure_length(frame.id)
        self._count(frame)
        if frame.payload is None:
            self._lose_frame(frame, at, at + length)
        self.events.append(Placed(frame, not self.loss))
        if frame.payload is not None and descriptor != self.early:
            self._let_out(at, frame.payload, by_digest=True)
        self.report.payload_bytes = max(self.report.payload_bytes, at + length)
        self.previous, self.unplaced, self.early = _extent(frame), None, None
        earlier_lead = container.lead if at > container.base else 0
        container.lead = earlier_lead + (frame.payload is not None)
        if descriptor:
            self._expected = Expected.after(descriptor)
        else:
            self._expected = self._expected.after_labels(frame.id, length, first=not self._inside)
        self._phase = _Phase.INSIDE
        if descriptor and descriptor.last:
            self._phase, container.base = _Phase.ENDED, at + length

    def _check_kind(self, descriptor: Descriptor) -> None:
        if descriptor.version == VERSION and descriptor.flags == LAST | PARCEL:
            raise FormatError(
                "these are files from eccstream send; take them with eccstreamd receive"
            )
        if not descriptor.known:
            raise too_new()
        if descriptor.flags & SIDECAR and not self._sidecar:
            raise IsSidecarError(
                "this is a sidecar or a set, which holds parity and not the data; "
                "verify or repair what it protects"
            )
        if self._sidecar and not descriptor.flags & SIDECAR:
            raise FormatError("this is a container, not a sidecar")

    def _is_outvoted(self, frame: Frame) -> bool:
        """Whether another frame was just seen in this place, and this one has no better title."""
        rival = self.unplaced
        if rival is None or rival.id.bits == frame.id.bits or rival.end <= frame.start:
            return False
        return not (frame.is_mostly_seen or self._expected.is_proved_by(frame.descriptor))

    def _is_due(self, frame: Frame) -> bool:
        """Whether a frame with no descriptor left can only be the next one."""
        in_place = frame.start == self._wire_end and frame.id.serial == self._expected.serial
        return in_place and self._expected.exact

    def _move_to(self, frame: Frame, descriptor: Descriptor) -> bool:
        """Go to the frame's offset, losing what is passed over; False if it has no place here."""
        if self._expected.is_met_by(descriptor):
            if descriptor.first:
                self._begin_container(frame, descriptor)
            return True
        if not self._may_skip_to(frame, descriptor):
            return False
        if descriptor.first or not self._expected.shares_container(descriptor):
            if self._inside:
                self.lose_rest(Loss.END_MISSING)
                self._phase, self._container.base = _Phase.OUTSIDE, self.offset
                self._expected = Expected(container=self._expected.container)
            self._begin_container(frame, descriptor)
        target = self._container.base + descriptor.offset
        if target > _FURTHEST_OFFSET:
            raise LimitError(
                f"a frame claims offset {descriptor.offset:,}, past any real file's end"
            )
        if target > self.offset:
            self._lose(self.offset, target, Loss.FRAME_MISSING)
        self._expected = self._expected._replace(offset=descriptor.offset)
        return True

    def _may_skip_to(self, frame: Frame, descriptor: Descriptor) -> bool:
        """Whether a frame that is not the next one is a later one, rather than damage."""
        ours = self._expected.shares_container(descriptor)
        gap = descriptor.offset - self._expected.offset
        if ours and not descriptor.first and (gap < 0 or not self._inside):
            if frame.payload is not None:
                self._announce(Lost(self.offset, self.offset, Loss.FRAME_REPEATED))
            return False
        geometry = frame.id.geometry
        due = self._wire_end + gap * geometry.wire_size / max(1, capacity(geometry))
        in_step = gap >= 0 and abs(due - frame.start) < _MOST_DRIFT * geometry.wire_size
        if not in_step and _extent(frame).share < _MAJORITY:
            return False
        if descriptor.first or not self._inside:
            return True
        if ours:  # unless it is of another version of this container, with the same first frame
            return gap > 0 and descriptor.link != self._unplaced_link
        # Frames of another lie where ours should. Once they outnumber ours, salvage them too.
        if in_step and self._container.lead > 0:
            self._container.lead -= 1
            return False
        return True

    def _begin_container(self, frame: Frame, descriptor: Descriptor) -> None:
        """No link leads into a container, so only its position can show that nothing is amiss."""
        unplaced, previous = self.unplaced, self.previous
        if unplaced and frame.start != self._wire_end and unplaced.id.bits != frame.id.bits:
            self.lose_rest(Loss.TOO_LITTLE_LEFT)
        if previous and not (descriptor.first and self._is_plain_join(previous, frame, descriptor)):
            self.lose_rest(Loss.UNCLEAR_JOIN)
        self._container.has_head = descriptor.first

    def _is_plain_join(self, previous: Extent, frame: Frame, descriptor: Descriptor) -> bool:
        """Whether these are two containers, and not one with a part repeated or overlaid."""
        gap, least = frame.start - previous.end, min(previous.share, _extent(frame).share)
        if self._expected.container != descriptor.container:
            apart = previous.start < frame.start and frame.end != previous.end
            return gap >= 0 or (apart and least >= _CLEAR_MAJORITY)
        # A sector that is cut short still shows its label, so it was counted as sighted.
        size = frame.id.geometry.sector_size
        cut = size / max(size, frame.start - previous.start) if gap < 0 else 0
        in_line = gap == 0 or (gap > -size and least - cut > _NEARLY_ALL)
        return in_line and least > _MAJORITY and self._container.has_head

    def _count(self, frame: Frame) -> None:
        report, gap = self.report, frame.start - self._wire_end
        if gap > 0 and self.ended and not self._inside:
            self._padding += gap
        elif gap and not self.loss:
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

    def _is_cut_off(self, frame: Frame) -> bool:
        """Whether the input ends so early that this alone takes half of the frame's parity."""
        geometry = frame.id.geometry
        parity = (geometry.sectors - geometry.data_sectors) * geometry.sector_size
        end = frame.end if frame.sighted else frame.start + geometry.wire_size
        return 2 * (end - self.input_end) >= parity

    def _lose_frame(self, frame: Frame, start: int, stop: int) -> None:
        """The report names only the part of a lost frame that not even salvage can give."""
        reason = Loss.CUT_SHORT if self._is_cut_off(frame) else Loss.TOO_DAMAGED
        self._announce(Lost(start, stop, reason))
        reached = start
        for offset, data in frame.salvage:
            self._report_lost(reached, start + offset)
            self._let_out(start + offset, data, by_digest=False)
            reached = start + offset + len(data)
        self._report_lost(reached, stop)

    def _lose(self, start: int, stop: int | None, reason: Loss) -> None:
        self._announce(Lost(start, stop, reason))
        self._report_lost(start, stop)

    def _announce(self, lost: Lost) -> None:
        if not self.loss:
            self.loss = Loss.LINE_ENDS if self._was_copied_as_text() else lost.reason
            lost = lost._replace(reason=self.loss)
        self._in_order &= lost.stop not in (None, lost.start)
        self.events.append(lost)

    def _report_lost(self, start: int, stop: int | None) -> None:
        ranges = self.report.lost_ranges
        if start == stop or (ranges and ranges[-1] == (start, stop)):
            return
        self.report.capacity_used = 1.0
        if ranges and ranges[-1][1] == start:
            start = ranges.pop()[0]
        ranges.append((start, stop))
