"""Judge sectors of different frames that lie in the same place.

A block of another container is damage, and must not be taken for a frame of this one. Where the
sectors do not show which is which, neither is believed.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from eccstream.stream.claim import Claim
from eccstream.stream.mending import Frame
from eccstream.stream.scanner import Run, Scanner
from eccstream.stream.sector import FULL_SECTOR, FrameId, serial_of
from eccstream.stream.sequence import Cursor

_MOST_RIVALS = 4096
_PLENTY = 32
"""A frame of which this many sectors are seen is there, however many more it has."""


class Judge:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._latest_stray: Claim | None = None

    def needs_to_see(self, claim: Claim, cursor: Cursor) -> int:
        """How far to scan before `is_stray`: enough for a rival to outweigh the claim."""
        ahead = (
            min(claim.count * claim.id.geometry.sector_size, 2 << 20) + 2 * _PLENTY * FULL_SECTOR
        )
        return max(claim.sighted_end + ahead, cursor.due)

    def is_followed(self, claim: Claim) -> bool:
        return any(run.start > claim.sighted_end for run in islice(self._scanner, _MOST_RIVALS))

    def is_stray(self, claim: Claim, frame: Frame, cursor: Cursor, input_end: int) -> bool:
        """Whether the sectors are no frame of this input, but damage to a neighbouring one."""
        stray = _harms_latest_frame(claim, frame, cursor, input_end)
        if stray := stray or self.is_overlaid(claim.runs, cursor):
            self._latest_stray = claim
        return stray

    def is_overlaid(self, runs: list[Run], cursor: Cursor) -> bool:
        """Whether these sectors lie over a frame that is in its place and outweighs them."""
        count, origins = sum(run.count for run in runs), (cursor.due, runs[0].origin)
        for identity in {run.identity for run in self._rivals(runs[0]) if run.origin in origins}:
            rival = FrameId.parse(identity)
            half = min(rival.geometry.sectors // 2, _PLENTY) if rival else _PLENTY
            if sum(run.count for run in self._scanner.runs_of(identity)) > max(count, half):
                return True
        return False

    def is_contested(self, claim: Claim, frame: Frame, cursor: Cursor) -> bool:
        """Whether sectors that no link vouches for may as well be the blot on another frame."""
        sectors, descriptor, stray = claim.id.geometry.sectors, frame.descriptor, self._latest_stray
        if descriptor is None and stray and stray.start == claim.start:
            return 4 * stray.count > claim.count
        if 2 * frame.sighted > sectors or cursor.expected.is_proved_by(descriptor):
            return False
        inside = [run for run in self._rivals(claim.runs[0]) if run.start < claim.end]
        if frame.payload is None or not (descriptor and descriptor.first):
            return any(run.origin == claim.start for run in inside)
        neither_end = claim.runs[0].first > 0 and claim.runs[-1].last < sectors - 1
        adrift = neither_end and claim.start != cursor.due
        # After a cut, the container's own second frame lies there; its link will vouch for both.
        return adrift or any(descriptor.last or serial_of(run.identity) != 1 for run in inside)

    def _rivals(self, of: Run) -> Iterator[Run]:
        return (run for run in islice(self._scanner, _MOST_RIVALS) if run.identity != of.identity)


def _harms_latest_frame(claim: Claim, frame: Frame, cursor: Cursor, input_end: int) -> bool:
    geometry, again = claim.id.geometry, claim.id.bits == cursor.identity
    if again and claim.start != cursor.due:
        # The rest of that frame after an insertion, or some of it twice over.
        late = claim.runs[0].first > cursor.last_place
        if late or 2 * (cursor.due - claim.start) > geometry.wire_size:
            return True
    if not claim.sighted_end <= cursor.due <= input_end:
        return False
    # Only a small container, joined on after a cut, can rightly lie inside that frame.
    whole = claim.runs[0].first == 0 and claim.runs[-1].last == geometry.sectors - 1
    ends_with_it = cursor.due - claim.sighted_end < FULL_SECTOR
    is_next = frame.payload is not None and cursor.expected.is_met_by(frame.descriptor)
    return again or not is_next or (ends_with_it and not whole)
