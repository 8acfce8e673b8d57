"""Decide which bytes make up the next frame.

The work is a coroutine that yields how far it needs the input to reach, so its decisions depend
on the bytes alone. A frame that lies where it is due is read at once; otherwise the scanner
sights sectors, and the earliest frame among them is gathered and judged.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import NamedTuple, TypeVar

from eccstream.errors import LimitError
from eccstream.lazy import np
from eccstream.stream import votes
from eccstream.stream.candidate import REACH, Candidate
from eccstream.stream.descriptor import too_new
from eccstream.stream.losses import not_ours
from eccstream.stream.mending import NEAR_LABEL, Frame, Health, read_damaged, read_sound
from eccstream.stream.rivals import Judge
from eccstream.stream.scanner import LOOKAHEAD, Scanner, Streak
from eccstream.stream.sector import (
    FULL_SECTOR,
    LABEL_SIZE,
    PLACE_BIT,
    SECTOR_SIZES,
    FrameId,
    Geometry,
    is_sealed,
    read_label,
    words,
)
from eccstream.stream.sequence import Cursor, Expected
from eccstream.stream.spans import MAX_FRAME_DATA
from eccstream.stream.window import Window
from eccstream.text import format_size

T = TypeVar("T")
Waiting = Generator[int, None, T]

_KIB, _MIB = 1 << 10, 1 << 20
# Where to look for three labels in a row, as (first place, sector size), nearest first.
_FIRST_LABELS = sorted(
    ((place, size) for place in range(4) for size in SECTOR_SIZES),
    key=lambda spot: (spot[0] + 2) * spot[1],
)


def _differ(one: FrameId, other: FrameId) -> bool:
    return (one.bits ^ other.bits).bit_count() > NEAR_LABEL // 2


class Rules(NamedTuple):
    """What a decoder will put up with.

    Attributes:
        max_frame: The largest frame, in bytes on the wire.
        patience: Input to search for a first sector before it is called not ours.
        max_insertion: How far past twice its length a frame's sectors are waited for.
        live: Whether to call a frame lost at once, since no later one may come to explain it.
    """

    max_frame: int
    patience: float
    max_insertion: int
    live: bool = False

    def admit(self, geometry: Geometry) -> bool:
        data = geometry.data_sectors * geometry.body_size
        return geometry.wire_size <= self.max_frame and data <= MAX_FRAME_DATA


class Locator:
    """Yields frames, and between them the offset that the input must reach before it goes on.

    Attributes:
        at_end: Set this once no more input will come; it then yields no more offsets.
        settled: Whether more input could not have changed the latest frame.
        recognised: Whether any sector has been seen.
        is_mending: Whether the next steps may be slow. It yields once before the first of them.
        remnant: A container whose first label lay where one was due, and that has come to nothing.
    """

    def __init__(self, window: Window, rules: Rules, cursor: Cursor, at_end: bool = False) -> None:
        self.cursor, self.at_end = cursor, at_end
        self.settled, self.is_mending = True, False
        self.recognised = cursor.due > 0
        self.remnant: Frame | None = None
        self._window, self._rules = window, rules
        self._scanner = Scanner(window)
        self._judge = Judge(self._scanner)

    def run(self) -> Iterator[int | Frame]:
        tried = None
        while True:
            frame = None
            if tried != self.cursor.due:  # it stays put for as long as frames are lost
                tried = self.cursor.due
                frame = yield from self._read_in_place()
            if frame is None:
                yield from self._warn()
                frame = yield from self._search()
            self.is_mending = False
            if frame is None:
                return
            remnant, self.remnant = self.remnant, None
            if remnant and frame.start > remnant.start and _differ(remnant.id, frame.id):
                yield remnant
            yield frame
            del frame  # or an idle connection would keep its payload and the old window alive

    def _warn(self) -> Waiting[None]:
        self.is_mending = True
        if not self.at_end:
            yield 0

    def _wait_for(self, end: int) -> Waiting[bool]:
        while self._window.end < end and not self.at_end:
            yield end
        return self._window.end >= end

    def _label_at(self, position: int) -> int:
        return read_label(self._window.view(position, position + LABEL_SIZE))

    def _due_frame(self) -> Waiting[FrameId | None]:
        """The frame named by three labels in a row, at or just after the due position."""
        due = self.cursor.due
        if due < self.cursor.position or not (yield from self._wait_for(due + LABEL_SIZE)):
            return None
        label = self._label_at(due)
        opening = FrameId.parse(label) if label >> PLACE_BIT == 0 else None
        # Zeros inserted into a label can make it look like another first one.
        between = self.cursor.expected.offset == 0
        if between and opening and opening.serial == 0 and label >> 64:
            self.remnant = Frame(opening, start=due, end=due + LABEL_SIZE, disputed=True)
        if opening and (yield from self._continues(opening, due, 0)):
            return opening
        for place, size in _FIRST_LABELS:
            at = due + place * size
            if not (yield from self._wait_for(at + 2 * size + LABEL_SIZE)):
                continue
            frame_id = FrameId.parse(label := self._label_at(at))
            fits = (
                frame_id and frame_id.geometry.sector_size == size and label >> PLACE_BIT == place
            )
            if frame_id and fits and (yield from self._continues(frame_id, at, place)):
                return frame_id
        return (yield from self._noisy_frame())

    def _noisy_frame(self) -> Waiting[FrameId | None]:
        """The frame of a long code that is due, if noise has left no three of its labels whole."""
        due = self.cursor.due
        if not (yield from self._wait_for(due + votes.FIRST_VOTERS * FULL_SECTOR)):
            return None
        labels = [self._label_at(due + i * FULL_SECTOR) for i in range(votes.FIRST_VOTERS)]
        if not votes.may_open_long_frame(labels):
            return None
        if not (yield from self._wait_for(due + votes.VOTERS * FULL_SECTOR)):
            return None
        return votes.long_frame_of(self._window.sectors(due, votes.VOTERS, FULL_SECTOR))

    def _continues(self, frame_id: FrameId, at: int, place: int) -> Waiting[bool]:
        """Whether the two labels after this one are the next of its frame."""
        size = frame_id.geometry.sector_size
        return (
            (yield from self._wait_for(at + 2 * size + LABEL_SIZE))
            and self._label_at(at + size) == frame_id.label(place + 1)
            and self._label_at(at + 2 * size) == frame_id.label(place + 2)
        )

    def _read_in_place(self) -> Waiting[Frame | None]:
        frame_id = yield from self._due_frame()
        if frame_id is None or not self._rules.admit(frame_id.geometry):
            return None
        self.recognised = True
        geometry, start = frame_id.geometry, self.cursor.due
        end = start + geometry.wire_size
        if not (yield from self._wait_for(end)):
            return None
        frame = read_sound(frame_id, self._window.view(start, end))
        if frame is None:
            yield from self._warn()
            sectors = self._window.sectors(start, geometry.sectors, geometry.sector_size)
            flips = np.bitwise_count(words(sectors)[:, :3] ^ frame_id.labels()).sum(axis=1)
            if not votes.lies_in_step(frame_id, sectors, flips):
                return None
            frame = read_damaged(frame_id, np.arange(geometry.sectors), sectors)
        if frame.payload is None or not self.cursor.expected.is_met_by(frame.descriptor):
            return None
        frame.start, frame.end, frame.sighted = start, end, geometry.sectors
        self._pass(frame, end, geometry.sectors - 1)
        self.settled = True
        return frame

    def _pass(self, frame: Frame, sighted_end: int, last_place: int) -> None:
        """Move past a mended frame."""
        if frame.marks is not None and frame.marks[last_place] != Health.CLEAN:
            # Its last sector may have lost bytes, and then the next frame begins inside it.
            sighted_end -= frame.id.geometry.sector_size - 1
        assert frame.descriptor
        expected = Expected.after(frame.descriptor)
        self.move_to(Cursor(sighted_end, frame.end, expected, frame.id.bits, last_place))

    def move_to(self, cursor: Cursor) -> None:
        """Go on after a verified frame. From outside, a new `run` must follow."""
        self.cursor = cursor
        if self._scanner.scanned:
            self._scanner.drop_before(cursor.position)

    def _scan_to(self, limit: int) -> Waiting[None]:
        yield from self._wait_for(limit + LOOKAHEAD)
        self._scanner.scan_to(min(limit, self._window.end))

    def _first_streak(self) -> Waiting[Streak | None]:
        """Scan on until a sector is sighted, letting go of the bytes before it."""
        self._scanner.drop_before(self.cursor.position)
        step = 2 * _KIB
        while True:
            streak = next(iter(self._scanner), None)
            behind = (streak.start if streak else self._scanner.scanned) - REACH * FULL_SECTOR
            self.cursor = self.cursor._replace(position=max(self.cursor.position, behind))
            if streak or (self.at_end and self._scanner.scanned >= self._window.end):
                self.recognised |= streak is not None
                return streak
            if not self.recognised and self._scanner.scanned >= self._rules.patience:
                raise not_ours()
            yield from self._scan_to(self._scanner.scanned + step)
            step = min(2 * step, _MIB, self._rules.max_insertion)

    def _search(self) -> Waiting[Frame | None]:
        while first := (yield from self._first_streak()):
            frame_id = FrameId.parse(first.identity)
            if frame_id is None or not self._rules.admit(frame_id.geometry):
                yield from self._refuse(first, frame_id)
                continue
            candidate, frame = yield from self._gather(first, frame_id)
            tail_seen = candidate.in_order[-1].last == frame_id.geometry.sectors - 1
            if not tail_seen:  # the next frame, just past this one, would show that it is over
                yield from self._scan_to(candidate.furthest_end + 2 * FULL_SECTOR)
            self.settled = tail_seen or self._judge.is_followed(candidate)
            if frame.payload is None or not self.cursor.expected.is_proved_by(frame.descriptor):
                yield from self._scan_to(self._judge.needs_to_see(candidate, self.cursor))
                if self._judge.is_stray(candidate, frame, self.cursor, self._window.end):
                    self._scanner.drop(candidate.streaks)
                    continue
            if self._judge.is_disputed(candidate, frame, self.cursor):
                frame = Frame(frame_id, start=frame.start, end=frame.end, disputed=True)
            if frame.payload is not None:
                self._pass(frame, candidate.sighted_end, candidate.streaks[-1].last)
            self._scanner.drop([streak for streak in candidate.streaks if not streak.dropped])
            return frame
        return None

    def _refuse(self, first: Streak, frame_id: FrameId | None) -> Waiting[None]:
        """Raise for a frame that cannot be read here, unless it is a block of another file."""
        yield from self._scan_to(first.start + min(4 * _MIB, 2 * self._rules.max_frame))
        streaks = self._scanner.streaks_of(first.identity)
        # Garbage passes a CRC once in 2**32 tries, so one sector counts only where a frame is due.
        by_chance = first.count == 1 and first.start != self.cursor.due
        inside_latest = first.start < self.cursor.due
        # The same damage to every label can name a code that does not exist.
        head = self._window.view(first.start, first.start + first.size)
        garbled = frame_id is None and not is_sealed(head)
        if by_chance or inside_latest or garbled or self._judge.is_overlaid(streaks, self.cursor):
            self._scanner.drop(streaks)
            return
        if frame_id is None:
            raise too_new()
        size, most = frame_id.geometry.wire_size, self._rules.max_frame
        limit = format_size(most) if size > most else "1 GiB of payload"
        raise LimitError(
            f"a frame of {format_size(size)} is over the limit of {limit}; "
            "encode with a shorter span"
        )

    def _gather(self, first: Streak, frame_id: FrameId) -> Waiting[tuple[Candidate, Frame]]:
        """Scan to the frame's end, which each slip moves, and mend it."""
        furthest = first.start + 2 * frame_id.geometry.wire_size + self._rules.max_insertion
        limit = first.start
        while True:
            candidate = Candidate(frame_id, self._scanner.streaks_of(first.identity))
            if min(candidate.furthest_end, furthest) <= limit:
                break
            limit = min(candidate.furthest_end, furthest)
            yield from self._scan_to(limit)
        frame = self._read(candidate, limit)
        if frame.payload is None:  # perhaps so much was inserted that the rest is still to come
            yield from self._scan_to(furthest)
            fuller = Candidate(frame_id, self._scanner.streaks_of(first.identity))
            if fuller.count > candidate.count:
                candidate, frame = fuller, self._read(fuller, furthest)
        return candidate, frame

    def _read(self, candidate: Candidate, limit: int) -> Frame:
        stop = min(max(limit, candidate.sighted_end), self._window.end)
        return candidate.read(self._window, self.cursor.position, stop)
