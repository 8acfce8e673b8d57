"""Find a file's sectors again after bytes were inserted or lost.

The data has no labels, so sectors are known by the sidecar's table of CRCs. A probe takes the CRC
at every alignment of one spot; a hit in the table gives a shift, which is then tried on the whole
extent. Shifts are remembered, since each holds from one slip to the next.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eccstream.sidecar.bands import BandData, read_gaps, table_crcs
from eccstream.sidecar.layout import Extent
from eccstream.stripes.kernels import Bytes, Indices, Mask, Words, true_runs

_REACH = 512 << 10
"""How far from a known shift to probe: eight slips of 64 KiB in the same direction."""
_PROBES_IN_A_WHOLE_FILE = 128
_MOST_SHIFTS = 32
_SUSPICIOUS_RUN = 4


class SlipFinder:
    """Attributes:
    shifts: The distances by which sectors were found moved, the latest first.
    found_shifts: Every such distance, but zero.
    """

    def __init__(self, growth: int) -> None:
        self._growth = growth
        self.shifts = [growth] if growth else []
        self.found_shifts: set[int] = set()

    def relocate(self, data: BandData, table: Words, bad: Mask) -> bool:
        """Replace `bad` sectors of a band by what is found elsewhere; False if nothing is."""
        moved = False
        for extent in data.band.extents:
            rows = data.rows_of(extent)
            search = _Search(data, extent, table[rows], bad[rows])
            for shift in self._guesses(search, data.layout.bands == 1):
                if search.try_shift(shift, probed=shift not in self.shifts):
                    self.shifts = [shift, *(s for s in self.shifts if s != shift)][:_MOST_SHIFTS]
                    self.found_shifts.add(shift)
            moved |= search.fill(data.sectors[rows], data.missing[rows])
        return moved

    def _guesses(self, search: _Search, whole_file: bool) -> Iterator[int]:
        for shift in list(self.shifts):
            if not search.unfound.any():
                return
            yield shift
        extent, size = search.extent, search.size
        step = max(size, extent.length // (_PROBES_IN_A_WHOLE_FILE if whole_file else 3))
        centres = {0, self._growth, *self.shifts[:1]}
        first, stop = (
            (-size - extent.offset) // step,
            (search.file.size - extent.offset) // step + 1,
        )
        spots = {
            extent.offset + spot * step
            for centre in centres
            for spot in range(
                max((centre - _REACH) // step, first),
                min((centre + extent.length + _REACH) // step, stop),
            )
        }
        for spot in sorted(spots):
            if -size < spot < search.file.size - size and not search.explains(spot):
                if not search.looks_slipped():
                    return
                yield from search.probe(max(0, spot))


class _Search:
    """The search for one extent's sectors."""

    def __init__(self, data: BandData, extent: Extent, table: Words, bad: Mask) -> None:
        self.file, self.extent, self.size = data.file, extent, data.layout.sector_size
        self.unfound = bad.copy()
        self._table = table
        self._shift_of = np.zeros(extent.sectors, np.int64)
        self._tried = {0}
        self._useful = [0]

    def looks_slipped(self) -> bool:
        """Noise spoils a sector here and there; a slip spoils all that follow."""
        enough = min(_SUSPICIOUS_RUN, self.extent.sectors)
        return any(stop - start >= enough for start, stop in true_runs(self.unfound))

    def explains(self, spot: int) -> bool:
        for shift in self._useful:
            index = (spot - shift - self.extent.offset) // self.size
            found = 0 <= index < len(self.unfound) and not self.unfound[index]
            if found and self._shift_of[index] == shift:
                return True
        return False

    def probe(self, spot: int) -> list[int]:
        window = np.empty(2 * self.size - 1, np.uint8)
        read_gaps(self.file, window.data, spot)
        if (window == window[0]).all():  # a hole fits anywhere, or nowhere
            return []
        crcs = table_crcs(sliding_window_view(window, self.size))
        wanted = np.flatnonzero(self.unfound)
        _, alignments, hits = np.intersect1d(crcs, self._table[wanted], return_indices=True)
        shifts: list[int] = (
            spot + alignments - self.extent.offset - wanted[hits] * self.size
        ).tolist()
        return shifts[:4]

    def try_shift(self, shift: int, *, probed: bool) -> bool:
        if shift in self._tried:
            return False
        self._tried.add(shift)
        wanted = np.flatnonzero(self.unfound)
        if not len(wanted):
            return False
        sectors, missing = self._read(shift, int(wanted[0]), int(wanted[-1]) + 1)
        fits = (table_crcs(sectors) == self._table[wanted[0] : wanted[-1] + 1]) & ~missing
        found = wanted[fits[wanted - wanted[0]]]
        # Among all the CRCs of a probe one can fit by chance, but hardly two.
        if len(found) < (2 if probed and len(wanted) > 2 else 1):
            return False
        self.unfound[found], self._shift_of[found] = False, shift
        self._useful.append(shift)
        return True

    def fill(self, sectors: Bytes, missing: Mask) -> bool:
        """Read each sector where it was found; or if it was not, in step with the one before."""
        if len(self._useful) == 1:
            return False
        found = np.flatnonzero(~self.unfound)
        before = np.searchsorted(found, np.arange(len(sectors)), "right") - 1
        shift_of = self._shift_of[found[np.maximum(before, 0)]]
        for shift in self._useful[1:]:
            moved = np.flatnonzero(shift_of == shift)
            read, unread = self._read(shift, int(moved[0]), int(moved[-1]) + 1)
            sectors[moved], missing[moved] = read[moved - moved[0]], unread[moved - moved[0]]
        self._copy_twins(found, sectors, missing)
        return True

    def _copy_twins(self, found: Indices, sectors: Bytes, missing: Mask) -> None:
        """Content that repeats fits at many wrong shifts, which can hide the right one.

        So take what is still unfound from its repeats. One equal CRC can be chance, but hardly two.
        """
        crcs, first, counts = np.unique(self._table[found], return_index=True, return_counts=True)
        wanted = np.flatnonzero(self.unfound & np.isin(self._table, crcs[counts > 1]))
        sectors[wanted] = sectors[found[first[crcs.searchsorted(self._table[wanted])]]]
        missing[wanted] = False

    def _read(self, shift: int, start: int, stop: int) -> tuple[Bytes, Mask]:
        sectors, missing = (
            np.zeros((stop - start, self.size), np.uint8),
            np.zeros(stop - start, bool),
        )
        buffer = sectors.reshape(-1).data[: self.extent.length - start * self.size]
        for low, high in read_gaps(
            self.file, buffer, self.extent.offset + start * self.size + shift
        ):
            missing[low // self.size : -(-high // self.size)] = True
        return sectors, missing
