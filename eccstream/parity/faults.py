"""What is wrong with which sector, as found by reading the data front to back."""

from __future__ import annotations

from contextlib import ExitStack

from eccstream.disk.reading import RandomAccess
from eccstream.lazy import np
from eccstream.parity.body import Body
from eccstream.parity.sectors import Fault, find_faults, read_sectors
from eccstream.parity.slips import Aligned, Nearby, Shifts, SlipFinder
from eccstream.parity.spool import Spool
from eccstream.parity.spread import Spread
from eccstream.stripes.kernels import Bytes, Mask, Words, new_bytes

_MEMORY = 2 << 20
_STRETCH = 1 << 20
_NOTED_AT_ONCE = 1 << 16
_SLIPPED_SHARE = 8
"""In a file of the right size, a search starts only where one sector in this many has changed.
A slip spoils all that follows it, and scattered damage of that much is beyond repair anyway."""


class FaultMap(ExitStack):
    """Close it when done, since much damage is kept in a working file.

    Attributes:
        bands: Those that need mending.
        slabs: Those that have a faulty sector.
        shifts: Where sectors were found after slips.
    """

    def __init__(self, spread: Spread) -> None:
        super().__init__()
        self.spread = spread
        self.bands: set[int] = set()
        self.slabs: set[int] = set()
        self.shifts = Shifts()
        self._faults = self.enter_context(Spool(8, _MEMORY))

    def inspect(self, file: RandomAccess, offset: int, size: int, body: Body) -> Inspection:
        """Check all of a file that was `size` bytes at `offset`, and is known to differ."""
        inspection, sector_size = Inspection(self, file, offset, size), self.spread.sector_size
        step = _STRETCH // sector_size * sector_size
        for start in range(0, size, step):
            length = min(step, size - start)
            sectors = new_bytes(-(-length // sector_size), sector_size)
            missing = read_sectors(file, start, length, sectors)
            table = body.crcs((offset + start) // sector_size, len(sectors))
            inspection.check(start, sectors, missing, *table)
        if not inspection.counts[Fault.UNCHECKED :].any() and not inspection.resyncs:
            self.suspect(offset, size)
        return inspection

    def gone(self, offset: int, size: int) -> None:
        """Note that nothing of use is left of a range."""
        sector_size = self.spread.sector_size
        stop = -(-(offset + size) // sector_size)
        for start in range(offset // sector_size, stop, _NOTED_AT_ONCE):
            count = min(_NOTED_AT_ONCE, stop - start)
            self.note(start, np.full(count, Fault.UNREADABLE, np.uint8), np.zeros(count, np.uint32))

    def suspect(self, offset: int, size: int) -> None:
        """Have a range mended though its CRCs may hold: they can be fooled, and a digest not."""
        slab_size = self.spread.slab_size
        slabs = range(offset // slab_size, -(-(offset + size) // slab_size))
        self.bands.update(map(self.spread.band_of, slabs))

    def note(self, first: int, faults: Bytes, residuals: Words) -> None:
        bad = np.flatnonzero(faults)
        rows = np.stack((faults[bad], residuals[bad]), axis=1, dtype=np.uint32)
        self._faults.add(first + bad, rows.view(np.uint8))
        slabs = set(((first + bad) // self.spread.width).tolist())
        self.slabs.update(slabs)
        self.bands.update(map(self.spread.band_of, slabs))

    def faults(self, first: int, count: int) -> tuple[Bytes, Words]:
        """For `count` sectors, the `Fault` of each, and its CRC XOR the one in the table."""
        faults, residuals = np.zeros(count, np.uint8), np.zeros(count, np.uint32)
        bad, rows = self._faults.get(first, first + count)
        faults[bad], residuals[bad] = rows.view(np.uint32).T
        return faults, residuals

    def aligned(self, file: RandomAccess, offset: int, size: int) -> RandomAccess:
        """A file that was inspected, `size` bytes long and with its slips undone."""
        return Aligned(file, size, self.shifts, offset)


class Inspection:
    """The check of one file, stretch after stretch.

    Attributes:
        counts: How many of the sectors checked have each `Fault`.
    """

    def __init__(self, fault_map: FaultMap, file: RandomAccess, offset: int, size: int) -> None:
        self._fault_map, self._offset, self._size = fault_map, offset, size
        self._file = Nearby(file)
        self._slips = SlipFinder(self._file, size, fault_map.spread.sector_size)
        self.counts = np.zeros(len(Fault), np.intp)

    @property
    def resyncs(self) -> int:
        return self._slips.resyncs

    def check(
        self,
        start: int,
        sectors: Bytes,
        missing: Mask,
        table: Words,
        table_lost: Mask | None,
        vouched: Mask | None = None,
    ) -> None:
        """Note the faults of the sectors read at `start`, but for those already `vouched` for."""
        fault_map, size = self._fault_map, sectors.shape[1]
        length = min(sectors.size, self._size - start)
        doubted = np.ones(len(sectors), bool) if vouched is None else ~vouched
        faults, residuals = find_faults(sectors, missing, table, table_lost)
        bad = doubted & (faults >= Fault.CHANGED)
        changed = np.count_nonzero(doubted & (faults == Fault.CHANGED))
        shifts = None
        if self._slips.shifts or _SLIPPED_SHARE * changed >= len(sectors):
            shifts = self._slips.locate(start, length, table, bad)
        if shifts is not None:
            fault_map.shifts.add(self._offset + start, size, shifts)
            view = fault_map.aligned(self._file, self._offset, self._size)
            sectors = np.empty_like(sectors)
            missing = read_sectors(view, start, length, sectors)
            faults, residuals = find_faults(sectors, missing, table, table_lost)
        faults[~doubted] = Fault.NONE
        self.counts += np.bincount(faults, minlength=len(Fault))
        fault_map.note((self._offset + start) // size, faults, residuals)
