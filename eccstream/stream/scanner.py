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
class Streak:
    """Sectors of one frame that lie in step, with nothing of another sighted between them.

    Attributes:
        identity: The bits that the frame's labels share.
        origin: Where the frame would begin, going by these sectors.
        first, last: The lowest and the highest place.
        count: The sectors sighted.
        before: The sectors sighted earlier, in all streaks.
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
    """The streaks sighted in a window up to `scanned`, and not yet dealt with."""

    def __init__(self, window: Window) -> None:
        self.scanned = 0
        self._window = window
        self._streaks: deque[Streak] = deque()
        self._by_identity: dict[int, list[Streak]] = {}
        self._sighted = 0

    def __iter__(self) -> Iterator[Streak]:
        return (streak for streak in self._streaks if not streak.dropped)

    def streaks_of(self, identity: int) -> list[Streak]:
        return self._by_identity.get(identity, [])

    def scan_to(self, limit: int) -> None:
        """Sight the sectors that begin before `limit`."""
        while self.scanned < limit:
            stop = min(limit, self.scanned + _CHUNK)
            data = self._window.view(self.scanned, stop + LOOKAHEAD)
            for streak in _sight(data, stop - self.scanned):
                streak.origin += self.scanned
                self._add(streak)
            self.scanned = stop

    def drop(self, streaks: list[Streak]) -> None:
        for streak in streaks:
            streak.dropped = True
        for identity in {streak.identity for streak in streaks}:
            if left := [streak for streak in self._by_identity.pop(identity) if not streak.dropped]:
                self._by_identity[identity] = left
        while self._streaks and self._streaks[0].dropped:
            self._streaks.popleft()

    def drop_before(self, position: int) -> None:
        passed = []
        for streak in self:
            if streak.start >= position:
                break
            # What lies past the position stays, as if it had been sighted from there.
            skipped = -(-(position - streak.start) // streak.size)
            if streak.first + skipped > streak.last:
                passed.append(streak)
            else:
                streak.first, streak.count = streak.first + skipped, max(1, streak.count - skipped)
        self.drop(passed)
        self.scanned = max(self.scanned, position)

    def _add(self, streak: Streak) -> None:
        latest = self._streaks[-1] if self._streaks and not self._streaks[-1].dropped else None
        if latest and (latest.identity, latest.origin) == (streak.identity, streak.origin):
            latest.last, latest.count = streak.last, latest.count + streak.count
        else:
            streak.before = self._sighted
            self._streaks.append(streak)
            self._by_identity.setdefault(streak.identity, []).append(streak)
        self._sighted += streak.count


def _sight(data: memoryview, limit: int) -> Iterator[Streak]:
    """The streaks among the sectors that begin in the first `limit` bytes."""
    for label, size, origin, first, last, count in kernel.sight_sectors(data, limit, _RULES):
        streak = Streak(read_label(label), size, origin, first, last, count)
        frame_id = FrameId.parse(streak.identity)
        if frame_id is None or streak.last < frame_id.geometry.sectors:
            yield streak
