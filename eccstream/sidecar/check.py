"""Check a file against its sidecar, mending in memory what differs: what both formats share."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Generic, TypeVar

from eccstream import system
from eccstream.container.damage_map import DamageMap
from eccstream.disk.copies import Copies
from eccstream.disk.reading import Progress
from eccstream.lazy import np
from eccstream.parity.borrowing import Search
from eccstream.parity.envelope import Envelope
from eccstream.parity.sectors import DataFile, Part
from eccstream.parity.spread import Spread
from eccstream.repair.journal import Patches
from eccstream.report import ByteRange, Report
from eccstream.sidecar.format1.layout import Layout
from eccstream.stripes.kernels import Buffer, Mask, true_runs
from eccstream.stripes.repair import Health

L = TypeVar("L", bound=Layout | Spread, covariant=True)


class _Rewritten(Exception):
    """Ends a check that was only to find out whether the file is as it was."""


class FileCheck(ABC, Generic[L]):
    """One check of a file. `SidecarReader.checking` makes the kind that its sidecar needs.

    Attributes:
        report: The file's damage, without the sidecar's own.
        differs: Whether the file is other than it was when protected, or cannot all be read.
        rewritten: Whether its size or its readable bytes differ, which an edit could explain.
        unchecked: Whether the sidecar has lost what is needed to check some of the file.
        parity_wrong: Whether a deep check found that the sidecar, though undamaged as a
            container, holds other parity or CRCs than those of the data that it vouches for.
        intact_sectors: Sectors that are as they were, or nearly, if perhaps moved.
    """

    def __init__(
        self,
        file: DataFile,
        sidecar: Envelope,
        layout: L,
        progress: Progress,
        damage_map: DamageMap | None = None,
    ) -> None:
        self._layout = layout
        self._file, self._sidecar, self._size = file, sidecar, layout.size
        self._sector_size, self._progress, self._map = layout.sector_size, progress, damage_map
        self._lost: list[tuple[int, int]] = []
        self.report = Report(str(layout.spec), layout.size)
        self.differs = self.rewritten = file.size != layout.size
        self.unchecked = self.parity_wrong = False
        self.intact_sectors = 0

    def run(
        self,
        patches: Patches | None = None,
        *,
        until_rewritten: bool = False,
        deep: bool = False,
        impatient: bool = False,
        copies: Copies | None = None,
        unmended: Callable[[int, int], None] | None = None,
        keep: Callable[[Part], None] | None = None,
        intact: Callable[[int, Buffer], None] | None = None,
    ) -> None:
        """The callbacks come in no special order, and may raise to end the check.

        Args:
            patches: Given the sectors that are wrong in the file, once a digest vouches for them.
            until_rewritten: Stop as soon as `rewritten` is known to be true.
            deep: Also make the parity and the CRCs anew, to set `parity_wrong`.
            impatient: Once several stripes in a row are lost, search no more for flipped bits in
                a long code. That is slow where it fails, but more may then be called lost.
            copies: Where to look for sectors, if the parity alone is not enough.
            unmended: Given the offset and length of each wrong range that no digest vouches for.
            keep: Given every part of the file once, as far as it could be mended.
            intact: Given ranges that the file holds rightly, each with its offset.
        """
        self._patches, self._unmended, self._keep = patches, unmended, keep
        self._intact = intact
        name = os.path.basename(system.decode_name(self._sidecar.caption))
        self._search = Search(copies, [0], [self._size], name) if copies else None
        self._until_rewritten, self._impatient = until_rewritten, impatient
        try:
            if self.rewritten:
                self._note_difference(rewritten=True)
            with ExitStack() as self._stack:
                self._run(deep)
        except _Rewritten:
            return
        self._sidecar.check()
        self.report.lost_ranges = list(_merged(self._lost))
        if self._lost and self.differs:
            self.report.capacity_used = 1.0
        if self._map:
            self._map.extend(self._size)

    @abstractmethod
    def _run(self, deep: bool) -> None:
        """Hand each range of the file to `_take_intact` or to `_take`."""

    def _note_difference(self, *, rewritten: bool) -> None:
        self.differs = True
        self.rewritten |= rewritten
        if self.rewritten and self._until_rewritten:
            raise _Rewritten

    def _take_intact(self, offset: int, data: Buffer) -> None:
        if self._keep:
            self._keep(Part.intact(offset, np.frombuffer(data, np.uint8), self._sector_size))
        if self._intact:
            self._intact(offset, data)
        self._count_intact(len(data))

    def _count_intact(self, length: int) -> None:
        self.intact_sectors += -(-length // self._sector_size)
        self._progress(length)

    def _take(self, part: Part) -> None:
        counts = np.bincount(part.health, minlength=len(Health)).tolist()
        self.intact_sectors += counts[Health.CLEAN] + counts[Health.CORRECTED]
        self.report.rebuilt_sectors += counts[Health.REBUILT]
        self.report.corrected_bits += int(part.corrected.sum())
        if self._map:
            self._map.mark_sectors(part.offset, part.sector_size, part.health)
        if not part.verified:
            lost = part.health == Health.LOST
            self._lost += _ranges(part, lost)
            if self._unmended:
                for start, stop in _ranges(part, part.wrong):
                    self._unmended(start, stop - start)
        elif self._patches and part.wrong.any():
            self._patches.add_sectors(
                part.offset, part.data, part.wrong, part.sector_size, part.old
            )
        if self._keep:
            self._keep(part)
        self._progress(len(part.data))

    def _take_unchecked(self, offset: int, data: Buffer) -> None:
        """A range whose digest the sidecar has lost."""
        self.unchecked = True
        part = Part.intact(offset, np.frombuffer(data, np.uint8), self._sector_size)
        part.health[:] = Health.LOST
        self._take(part._replace(verified=False))


def _ranges(part: Part, sectors: Mask) -> list[tuple[int, int]]:
    size, end = part.sector_size, part.offset + len(part.data)
    runs = true_runs(sectors)
    return [(part.offset + a * size, min(part.offset + b * size, end)) for a, b in runs]


def _merged(ranges: list[tuple[int, int]]) -> Iterator[ByteRange]:
    ranges.sort()
    index = 0
    while index < len(ranges):
        start, stop = ranges[index]
        while (index := index + 1) < len(ranges) and ranges[index][0] <= stop:
            stop = max(stop, ranges[index][1])
        yield start, stop
