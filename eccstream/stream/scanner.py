"""Find sectors wherever they lie, by their labels.

A sector is sighted if it passes its CRC, or if the next two labels continue its own. The second
way works in noise that no CRC survives. Both look only a little ahead, so what is sighted never
depends on how the input arrives.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from eccstream import kernel
from eccstream.stream.sector import (
    COUNT_BIT,
    FAMILIES,
    FAMILY_BIT,
    FULL_SECTOR,
    LABEL_SIZE,
    MARK,
    MOST_DATA_SECTORS,
    MOST_SMALL_DATA_SECTORS,
    PLACE_BIT,
    SECTOR_SIZES,
    SIZE_BIT,
    FrameId,
    read_label,
)
from eccstream.stream.window import Window

LOOKAHEAD = 2 * FULL_SECTOR + LABEL_SIZE
_CHUNK = 1 << 20


def _kind(second_byte: int) -> int:
    """A label's size and family, as `kernel.sight_sectors` takes them."""
    label = second_byte << 8
    size = label >> SIZE_BIT & 7
    # Damage must never pass for a family from the future, so those need both proofs.
    known = label >> FAMILY_BIT & 7 < len(FAMILIES)
    return SECTOR_SIZES[size] // 32 | known << 7 if size < len(SECTOR_SIZES) else 0


_RULES = (
    MARK,
    bytes(map(_kind, range(256))),
    MOST_DATA_SECTORS << COUNT_BIT,
    MOST_SMALL_DATA_SECTORS << COUNT_BIT,
    PLACE_BIT - 64,
)


@dataclass(slots=True)
class Run:
    """Sectors of one frame that lie in step, with nothing of another sighted between them.

    Attributes:
        identity: The bits that the frame's labels share.
        origin: Where the frame would begin, going by these sectors.
        first, last: The lowest and the highest place.
        count: The sectors sighted.
        before: The sectors sighted earlier, in all runs.
    """

    identity: int
    size: int
    origin: int
    first: int
    last: int
    count: int
    before: int = 0
    dropped: bool = False

    @property
    def start(self) -> int:
        return self.origin + self.first * self.size

    @property
    def end(self) -> int:
        return self.origin + (self.last + 1) * self.size


class Scanner:
    """The runs sighted in a window up to `scanned`, and not yet dealt with."""

    def __init__(self, window: Window) -> None:
        self.scanned = 0
        self._window = window
        self._runs: deque[Run] = deque()
        self._by_identity: dict[int, list[Run]] = {}
        self._sighted = 0

    def __iter__(self) -> Iterator[Run]:
        return (run for run in self._runs if not run.dropped)

    def runs_of(self, identity: int) -> list[Run]:
        return self._by_identity.get(identity, [])

    def scan_to(self, limit: int) -> None:
        """Sight the sectors that begin before `limit`."""
        while self.scanned < limit:
            stop = min(limit, self.scanned + _CHUNK)
            data = self._window.view(self.scanned, stop + LOOKAHEAD)
            for run in _sight(data, stop - self.scanned):
                run.origin += self.scanned
                self._add(run)
            self.scanned = stop

    def drop(self, runs: list[Run]) -> None:
        for run in runs:
            run.dropped = True
        for identity in {run.identity for run in runs}:
            if left := [run for run in self._by_identity.pop(identity) if not run.dropped]:
                self._by_identity[identity] = left
        while self._runs and self._runs[0].dropped:
            self._runs.popleft()

    def drop_before(self, position: int) -> None:
        passed = []
        for run in self:
            if run.start >= position:
                break
            # What lies past the position stays, as if it had been sighted from there.
            skipped = -(-(position - run.start) // run.size)
            if run.first + skipped > run.last:
                passed.append(run)
            else:
                run.first, run.count = run.first + skipped, max(1, run.count - skipped)
        self.drop(passed)
        self.scanned = max(self.scanned, position)

    def _add(self, run: Run) -> None:
        latest = self._runs[-1] if self._runs and not self._runs[-1].dropped else None
        if latest and (latest.identity, latest.origin) == (run.identity, run.origin):
            latest.last, latest.count = run.last, latest.count + run.count
        else:
            run.before = self._sighted
            self._runs.append(run)
            self._by_identity.setdefault(run.identity, []).append(run)
        self._sighted += run.count


def _sight(data: memoryview, limit: int) -> Iterator[Run]:
    """The runs among the sectors that begin in the first `limit` bytes."""
    for label, size, origin, first, last, count in kernel.sight_sectors(data, limit, _RULES):
        run = Run(read_label(label), size, origin, first, last, count)
        frame_id = FrameId.parse(run.identity)
        if frame_id is None or run.last < frame_id.geometry.sectors:
            yield run
