"""Gather the runs that belong to one frame, and cut its sectors out of the window."""

from __future__ import annotations

import numpy as np

from eccstream.stream.mending import Frame, read_damaged
from eccstream.stream.scanner import Run
from eccstream.stream.sector import FrameId, residuals, words
from eccstream.stream.window import Window
from eccstream.stripes.kernels import count_bits

REACH = 32
"""Sectors to take on trust at each end of a run, where noise may have hidden their labels."""


class Claim:
    """The runs of one copy of a frame.

    Attributes:
        runs: All of them, in the order of the wire.
        spine: Those in sequence. A slip parts each from the next; the others were misplaced.
        count: The sectors sighted in all.
    """

    def __init__(self, frame_id: FrameId, candidates: list[Run]) -> None:
        self.id = frame_id
        self.runs: list[Run] = []
        self.spine: list[Run] = []
        self.count = 0
        self._depth_of: dict[int, int] = {}
        for run in candidates:
            if not self.runs or self._admits(run):
                self._add(run)

    @property
    def start(self) -> int:
        return self.spine[0].origin

    @property
    def end(self) -> int:
        return self.spine[-1].origin + self.id.geometry.wire_size

    @property
    def sighted_end(self) -> int:
        return self.runs[-1].end

    @property
    def horizon(self) -> int:
        """The furthest that any run says the frame reaches."""
        return max(run.origin for run in self.runs) + self.id.geometry.wire_size

    def _admits(self, run: Run) -> bool:
        if run.origin in self._depth_of:
            return True
        geometry, latest, top = self.id.geometry, self.runs[-1], self.spine[-1]
        others_between = run.before - latest.before - latest.count
        if others_between > min(run.count, self.count):
            return False
        # A container joined to a copy of itself has two frames with the same labels.
        starts_over = run.first <= top.last and 2 * (run.origin - top.origin) >= geometry.wire_size
        return not (starts_over and self.count >= geometry.data_sectors)

    def _add(self, run: Run) -> None:
        self.runs.append(run)
        self.count += run.count
        first = run.first
        if run.origin in self._depth_of:  # back in step, so what came between was misplaced
            first = self.spine[self._depth_of[run.origin]].first
            self._cut_spine(self._depth_of[run.origin])
        elif self.spine and run.last <= self.spine[-1].last:
            if run.last - run.first <= self.spine[-1].last - self.spine[-1].first:
                return
            self._cut_spine(len(self.spine) - 1)
        self._depth_of[run.origin] = len(self.spine)
        self.spine.append(Run(run.identity, run.size, run.origin, first, run.last, run.count))

    def _cut_spine(self, depth: int) -> None:
        for run in self.spine[depth:]:
            del self._depth_of[run.origin]
        del self.spine[depth:]

    def _places_sighted(self) -> int:
        """Each place once, with those that noise hid inside a run."""
        total, reached = 0, -1
        for run in sorted(self.runs, key=lambda run: run.first):
            total += max(0, run.last - max(reached, run.first - 1))
            reached = max(reached, run.last)
        return total

    def read(self, window: Window, start: int, stop: int) -> Frame:
        """Mend the frame from bytes `start` to `stop` of the window."""
        size = self.id.geometry.sector_size
        places, sectors, astray = [], [], []
        for run in self.runs:
            depth = self._depth_of.get(run.origin)
            reach = 0 if depth is None else REACH
            low = max(run.first - reach, -((run.origin - start) // size), 0)
            high = min(run.last + 1 + reach, (stop - run.origin) // size, self.id.geometry.sectors)
            if low >= high:
                continue
            places.append(np.arange(low, high))
            sectors.append(window.sectors(run.origin + low * size, high - low, size))
            astray.append(np.full(high - low, depth is None))
        every, received = np.concatenate(places), np.concatenate(sectors)
        # Where runs overlap, the sector with the truest label wins, and the spine breaks ties.
        flips = count_bits(words(received)[:, :3] ^ self.id.labels(every))
        misplaced = np.concatenate(astray)
        order = np.lexsort((misplaced, flips, every))
        chosen = order[np.diff(every[order], prepend=-1) > 0]
        every, received, misplaced = every[chosen], received[chosen], misplaced[chosen]
        # The last sector before a slip was cut or split, however few of its bits differ.
        for run in self.spine[:-1]:
            near = np.searchsorted(every, [run.last, run.last + 3])
            misplaced[near[0] + np.flatnonzero(residuals(received[near[0] : near[1]]))[:1]] = True

        frame = read_damaged(self.id, every, received, misplaced)
        frame.start, frame.end, frame.sighted = self.start, self.end, self._places_sighted()
        frame.resyncs = len(self.spine) - 1
        return frame
