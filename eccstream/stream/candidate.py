"""Gather the streaks that belong to one frame, and cut its sectors out of the window."""

from __future__ import annotations

from dataclasses import replace

from eccstream.lazy import np
from eccstream.stream.mending import Frame, read_damaged
from eccstream.stream.scanner import Streak
from eccstream.stream.sector import FrameId, residuals, words
from eccstream.stream.window import Window
from eccstream.stripes.kernels import count_bits

REACH = 32
"""Sectors to take on trust at each end of a streak, where noise may have hidden their labels."""


class Candidate:
    """The streaks of one copy of a frame.

    Attributes:
        streaks: All of them, in the order of the wire.
        in_order: Those in sequence. A slip parts each from the next; the others were misplaced.
        count: The sectors sighted in all.
    """

    def __init__(self, frame_id: FrameId, streaks: list[Streak]) -> None:
        self.id = frame_id
        self.streaks: list[Streak] = []
        self.in_order: list[Streak] = []
        self.count = 0
        self._depth_of: dict[int, int] = {}
        for streak in streaks:
            if not self.streaks or self._admits(streak):
                self._add(streak)

    @property
    def start(self) -> int:
        return self.in_order[0].origin

    @property
    def end(self) -> int:
        return self.in_order[-1].origin + self.id.geometry.wire_size

    @property
    def sighted_end(self) -> int:
        return self.streaks[-1].end

    @property
    def ends_seen(self) -> tuple[bool, bool]:
        """Whether it begins with the frame's first sector, and ends with its last."""
        return self.streaks[0].first == 0, self.streaks[-1].last == self.id.geometry.sectors - 1

    @property
    def furthest_end(self) -> int:
        """The furthest that any streak says the frame reaches."""
        return max(streak.origin for streak in self.streaks) + self.id.geometry.wire_size

    def _admits(self, streak: Streak) -> bool:
        if streak.origin in self._depth_of:
            return True
        geometry, latest, top = self.id.geometry, self.streaks[-1], self.in_order[-1]
        others_between = streak.before - latest.before - latest.count
        if others_between > min(streak.count, self.count):
            return False
        # A container joined to a copy of itself has two frames with the same labels.
        far = 2 * (streak.origin - top.origin) >= geometry.wire_size
        return not (streak.first <= top.last and far and self.count >= geometry.data_sectors)

    def _add(self, streak: Streak) -> None:
        self.streaks.append(streak)
        self.count += streak.count
        first = streak.first
        if streak.origin in self._depth_of:  # back in step, so what came between was misplaced
            first = self.in_order[self._depth_of[streak.origin]].first
            self._cut_order(self._depth_of[streak.origin])
        elif self.in_order and streak.last <= self.in_order[-1].last:
            if streak.last - streak.first <= self.in_order[-1].last - self.in_order[-1].first:
                return
            self._cut_order(len(self.in_order) - 1)
        self._depth_of[streak.origin] = len(self.in_order)
        self.in_order.append(replace(streak, first=first))

    def _cut_order(self, depth: int) -> None:
        for streak in self.in_order[depth:]:
            del self._depth_of[streak.origin]
        del self.in_order[depth:]

    def _places_sighted(self) -> int:
        """Each place once, with those that noise hid inside a streak."""
        total, reached = 0, -1
        for streak in sorted(self.streaks, key=lambda streak: streak.first):
            total += max(0, streak.last - max(reached, streak.first - 1))
            reached = max(reached, streak.last)
        return total

    def read(self, window: Window, start: int, stop: int) -> Frame:
        """Mend the frame from bytes `start` to `stop` of the window."""
        size, count = self.id.geometry.sector_size, self.id.geometry.sectors
        places, sectors, out_of_order = [], [], []
        for streak in self.streaks:
            depth = self._depth_of.get(streak.origin)
            reach = 0 if depth is None else REACH
            low = max(streak.first - reach, -((streak.origin - start) // size), 0)
            high = min(streak.last + 1 + reach, (stop - streak.origin) // size, count)
            if low >= high:
                continue
            places.append(np.arange(low, high))
            sectors.append(window.sectors(streak.origin + low * size, high - low, size))
            out_of_order.append(np.full(high - low, depth is None))
        every, received = np.concatenate(places), np.concatenate(sectors)
        # Where streaks overlap, the sector with the truest label wins, and then the one in order.
        flips = count_bits(words(received)[:, :3] ^ self.id.labels(every))
        misplaced = np.concatenate(out_of_order)
        order = np.lexsort((misplaced, flips, every))
        chosen = order[np.diff(every[order], prepend=-1) > 0]
        every, received, misplaced = every[chosen], received[chosen], misplaced[chosen]
        # The last sector before a slip was cut or split, however few of its bits differ.
        for streak in self.in_order[:-1]:
            near = np.searchsorted(every, [streak.last, streak.last + 3])
            misplaced[near[0] + np.flatnonzero(residuals(received[near[0] : near[1]]))[:1]] = True

        frame = read_damaged(self.id, every, received, misplaced)
        frame.start, frame.end, frame.sighted = self.start, self.end, self._places_sighted()
        frame.resyncs = len(self.in_order) - 1
        return frame
