"""Judge sectors of different frames that lie in the same place.

A block of another container is damage, and must not be taken for a frame of this one. Where the
sectors do not show which is which, neither is believed. tests/stream/test_rules.py has an input
for each rule that goes wrong without it.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from eccstream.stream.candidate import Candidate
from eccstream.stream.mending import Frame
from eccstream.stream.scanner import Scanner, Streak
from eccstream.stream.sector import FULL_SECTOR, SERIALS, FrameId, serial_of
from eccstream.stream.sequence import Cursor

_MOST_RIVALS = 4096
"""This keeps the work linear, even if every sector is of another frame."""
_FURTHEST_RIVAL = 2 << 20
"""About the longest run of damage that a default frame mends."""
_PLENTY = 32
"""A frame of which this many sectors are seen is there, however many more it has."""
_LANDSLIDE = 4
"""With no digest to decide, a frame needs this many times its rival's sectors, not a few more."""


class Judge:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._latest_stray: Candidate | None = None

    def needs_to_see(self, found: Candidate, cursor: Cursor) -> int:
        """How far to scan before `is_stray`: enough for a rival to outweigh what was found."""
        as_many = min(found.count * found.id.geometry.sector_size, _FURTHEST_RIVAL)
        return max(found.sighted_end + as_many + 2 * _PLENTY * FULL_SECTOR, cursor.due)

    def is_followed(self, found: Candidate) -> bool:
        """Whether later sectors show that the frame is over, though its own last ones are missing.

        Those that touch it may be a foreign block in its middle, unless they have the next serial.
        """
        serial, end = (found.id.serial + 1) % SERIALS, found.sighted_end
        return any(
            s.start > end or (s.end > end and serial_of(s.identity) == serial)
            for s in islice(self._scanner, _MOST_RIVALS)
        )

    def is_stray(self, found: Candidate, frame: Frame, cursor: Cursor, input_end: int) -> bool:
        """Whether the sectors are no frame of this input, but damage to a neighbouring one."""
        inside = found.sighted_end <= cursor.due <= input_end
        stray = _is_leftover(found, cursor) or (inside and not _is_joined_on(found, frame, cursor))
        if stray := stray or self.is_overlaid(found.streaks, cursor):
            self._latest_stray = found
        return stray

    def is_overlaid(self, streaks: list[Streak], cursor: Cursor) -> bool:
        """Whether these sectors lie over a frame that is in its place and outweighs them."""
        count, origins = sum(s.count for s in streaks), (cursor.due, streaks[0].origin)
        for identity in {s.identity for s in self._rivals(streaks[0]) if s.origin in origins}:
            rival, seen = FrameId.parse(identity), self._scanner.streaks_of(identity)
            half = min(rival.geometry.sectors // 2, _PLENTY) if rival else _PLENTY
            # Sectors on both sides of a rival are not outweighed by another copy of it, further on.
            if rival and streaks[0].start < seen[0].start < streaks[-1].start:
                seen = Candidate(rival, seen).streaks
            if sum(s.count for s in seen) > max(count, half):
                return True
        return False

    def is_disputed(self, found: Candidate, frame: Frame, cursor: Cursor) -> bool:
        """Whether sectors that no link vouches for may as well be damage to another frame."""
        descriptor, stray = frame.descriptor, self._latest_stray
        if descriptor is None and stray and stray.start == found.start:
            return found.count < _LANDSLIDE * stray.count
        if frame.is_mostly_seen or cursor.expected.is_proved_by(descriptor):
            return False
        rivals = [s for s in self._rivals(found.streaks[0]) if s.start < found.end]
        if frame.payload is None or not (descriptor and descriptor.first):
            return any(rival.origin == found.start for rival in rivals)
        # A few sectors give all of a small first frame, whether or not it belongs here.
        # After a cut, the container's own second frame lies there; its link will vouch for both.
        crowded = any(descriptor.last or serial_of(rival.identity) != 1 for rival in rivals)
        return crowded or _is_loose(found, cursor)

    def _rivals(self, of: Streak) -> Iterator[Streak]:
        return (s for s in islice(self._scanner, _MOST_RIVALS) if s.identity != of.identity)


def _is_leftover(found: Candidate, cursor: Cursor) -> bool:
    """Whether it is more of the latest frame: its rest after an insertion, or a part repeated."""
    if found.id.bits != cursor.identity or found.start == cursor.due:
        return False
    late = found.streaks[0].first > cursor.last_place
    return late or 2 * (cursor.due - found.start) > found.id.geometry.wire_size


def _is_joined_on(found: Candidate, frame: Frame, cursor: Cursor) -> bool:
    """Inside the latest frame there may rightly lie only a small container, added after a cut."""
    is_next = frame.payload is not None and cursor.expected.is_met_by(frame.descriptor)
    fills_its_end = cursor.due - found.sighted_end < FULL_SECTOR and not all(found.ends_seen)
    return is_next and found.id.bits != cursor.identity and not fills_its_end


def _is_loose(found: Candidate, cursor: Cursor) -> bool:
    """Whether it is a middle part, in a place where no frame was due."""
    return not any(found.ends_seen) and found.start != cursor.due
