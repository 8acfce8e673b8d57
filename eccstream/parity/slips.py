"""Find a file's sectors again after bytes were inserted or lost.

The data has no labels, so sectors are known by the sidecar's table of CRCs. A probe takes the CRC
at every alignment of one spot; a hit in the table gives a shift, which is then tried on the whole
extent. Shifts are remembered, since each holds from one slip to the next.
"""

from __future__ import annotations

from array import array
from bisect import bisect_right
from collections.abc import Iterator

from eccstream.disk.reading import KnownBadError, RandomAccess
from eccstream.lazy import np
from eccstream.parity.sectors import Gaps, read_gaps, read_sectors, table_crcs, table_turn
from eccstream.stripes.kernels import Bytes, Indices, Mask, Words, new_bytes, true_runs, window_crcs

_REACH = 512 << 10
"""How far from a known shift to probe: eight slips of 64 KiB in the same direction."""
_PROBES_IN_A_SMALL_FILE = 128
_LONGEST_STEP = 42 << 10
"""Between two probes. What lies between two slips closer than this may have to be rebuilt."""
_SIEVE = 1 << 18
"""Of the CRCs that are not wanted, a few in a thousand pass a table of so many low bits."""
_MOST_SHIFTS = 32
_SUSPICIOUS_RUN = 4
_TWINS_COMPARED = 4
_MOVED_OUT = "these bytes lie outside the file"
_BLOCK, _BLOCKS_KEPT = 2 << 20, 4


class SlipFinder:
    """The search in one file, which was `size` bytes long.

    Attributes:
        shifts: The distances by which sectors were found moved, the latest first.
    """

    def __init__(self, file: RandomAccess, size: int, sector_size: int) -> None:
        self._file, self._sector_size, self._growth = file, sector_size, file.size - size
        self._step = max(sector_size, min(size // _PROBES_IN_A_SMALL_FILE, _LONGEST_STEP))
        self._found: set[int] = set()
        self.shifts = [self._growth] if self._growth else []

    @property
    def resyncs(self) -> int:
        return len(self._found) or int(self._growth > 0)

    def locate(self, offset: int, length: int, table: Words, bad: Mask) -> Indices | None:
        """How far each sector of an extent has moved; None if no `bad` one is found elsewhere."""
        search = _Search(self._file, offset, length, self._sector_size, table, bad)
        for shift in self._guesses(search):
            if search.try_shift(shift, probed=shift not in self.shifts):
                self.shifts = [shift, *(s for s in self.shifts if s != shift)][:_MOST_SHIFTS]
                self._found.add(shift)
        return search.result()

    def _guesses(self, search: _Search) -> Iterator[int]:
        for shift in list(self.shifts):
            if not search.unfound.any():
                return
            yield shift
        offset, size, step = search.offset, self._sector_size, self._step
        first, stop = (-size - offset) // step, (self._file.size - offset) // step + 1
        spots = {
            offset + spot * step
            for centre in {0, self._growth, *self.shifts[:1]}
            for spot in range(
                max((centre - _REACH) // step, first),
                min((centre + search.length + _REACH) // step, stop),
            )
        }
        within = [spot for spot in sorted(spots) if -size < spot < self._file.size - size]
        for spot, crcs in search.promising(within) if search.looks_slipped else ():
            if not search.looks_slipped:
                return
            if not search.explains(spot):
                yield from search.shifts_at(max(0, spot), crcs)


class _Search:
    """The search for one extent's sectors."""

    def __init__(
        self, file: RandomAccess, offset: int, length: int, size: int, table: Words, bad: Mask
    ) -> None:
        self._file, self.offset, self.length, self._size = file, offset, length, size
        self.unfound = bad.copy()
        self._table = table
        self._shift_of = np.zeros(len(table), np.intp)
        self._tried = {0}
        self._useful = [0]
        self._take_stock()

    def _take_stock(self) -> None:
        # Noise spoils a sector here and there; a slip spoils all that follow.
        enough = min(_SUSPICIOUS_RUN, len(self._table))
        self.looks_slipped = any(stop - start >= enough for start, stop in true_runs(self.unfound))
        self._wanted = np.flatnonzero(self.unfound)

    def explains(self, spot: int) -> bool:
        for shift in self._useful:
            index = (spot - shift - self.offset) // self._size
            found = 0 <= index < len(self.unfound) and not self.unfound[index]
            if found and self._shift_of[index] == shift:
                return True
        return False

    def promising(self, spots: list[int]) -> list[tuple[int, Words]]:
        """The spots with a wanted CRC at some alignment, and the CRCs of all alignments there."""
        size, turn = self._size, table_turn(self._size)
        windows, crcs = new_bytes(len(spots), 2 * size - 1), np.empty((len(spots), size), np.uint32)
        for spot, window, out in zip(spots, windows, crcs, strict=True):
            read_gaps(self._file, window.data, max(0, spot))
            out[:] = window_crcs(window, size, turn)
        wanted, sieve = np.sort(self._table[self._wanted]), np.zeros(_SIEVE, bool)
        sieve[wanted & _SIEVE - 1] = True
        likely = np.flatnonzero(sieve.take(crcs & _SIEVE - 1))
        found = crcs.take(likely)
        hits = wanted[wanted.searchsorted(found) % len(wanted)] == found
        rows = sorted(set((likely[hits] // size).tolist()))
        # A hole fits anywhere, or nowhere.
        return [(spots[row], crcs[row]) for row in rows if (windows[row] != windows[row, 0]).any()]

    def shifts_at(self, spot: int, crcs: Words) -> list[int]:
        _, alignments, hits = np.intersect1d(crcs, self._table[self._wanted], return_indices=True)
        shifts = spot + alignments - self.offset - self._wanted[hits] * self._size
        return [int(shift) for shift in shifts[:4]]

    def try_shift(self, shift: int, *, probed: bool) -> bool:
        wanted = self._wanted
        if shift in self._tried or not len(wanted):
            return False
        self._tried.add(shift)
        start, stop = int(wanted[0]), int(wanted[-1]) + 1
        sectors = new_bytes(stop - start, self._size)
        length = min(self.length - start * self._size, sectors.size)
        missing = read_sectors(
            self._file, self.offset + start * self._size + shift, length, sectors
        )
        fits = (table_crcs(sectors) == self._table[start:stop]) & ~missing
        found = wanted[fits[wanted - start]]
        if not (self._proves(found, fits) if probed and len(wanted) > 2 else len(found)):
            return False
        self.unfound[found], self._shift_of[found] = False, shift
        self._useful.append(shift)
        self._take_stock()
        return True

    def _proves(self, found: Indices, fits: Mask) -> bool:
        """Among all the CRCs of a probe one can fit by chance, but hardly two.

        In blocks that end in their own CRC, though, every few sectors can have the same CRC and
        fit a wrong shift. So it takes two neighbours, or two whose CRCs no other sector has.
        """
        if len(found) < 2:
            return False
        if (fits[1:] & fits[:-1]).any():
            return True
        crcs, counts = np.unique(self._table, return_counts=True)
        return int(np.isin(self._table[found], crcs[counts == 1]).sum()) > 1

    def result(self) -> Indices | None:
        """Each sector is where it was found; or if it was not, in step with the one before."""
        if len(self._useful) == 1:
            return None
        found = np.flatnonzero(~self.unfound)
        before = np.searchsorted(found, np.arange(len(self._table)), "right") - 1
        shifts: Indices = self._shift_of[found[np.maximum(before, 0)]]
        # Content that repeats fits at many wrong shifts, which can hide the right one. So take
        # what is still unfound from its repeats.
        crcs, counts = np.unique(self._table[found], return_counts=True)
        for crc in np.intersect1d(crcs[counts > 1], self._table[self.unfound]):
            alike = self._table == crc
            twins = np.flatnonzero(alike & ~self.unfound)[:_TWINS_COMPARED]
            places = twins * self._size + shifts[twins]
            # Blocks that end in their own CRC can make sectors that have only the CRC in common.
            if len({self._sector_at(place) for place in places.tolist()}) == 1:
                wanted = np.flatnonzero(alike & self.unfound)
                shifts[wanted] = places[0] - wanted * self._size
        return shifts

    def _sector_at(self, place: int) -> bytes:
        sector = bytearray(self._size)
        read_gaps(self._file, memoryview(sector), self.offset + place)
        return bytes(sector)


class Shifts:
    """Which ranges of a file have moved, and how far."""

    def __init__(self) -> None:
        self._starts, self._shifts = array("q", [0]), array("q", [0])

    def add(self, offset: int, sector_size: int, shifts: Indices) -> None:
        """The shift of each sector from `offset` on, which is past all that were added before."""
        changes = np.flatnonzero(np.diff(shifts, prepend=shifts[0] + 1))
        self._starts.extend([*(offset + changes * sector_size), offset + len(shifts) * sector_size])
        self._shifts.extend([*shifts[changes], 0])

    def at(self, offset: int) -> tuple[int, int | None]:
        """The shift of a byte, and for how many bytes it holds."""
        after = bisect_right(self._starts, offset)
        length = self._starts[after] - offset if after < len(self._starts) else None
        return self._shifts[after - 1], length

    def moved(self, offset: int, sector_size: int, count: int) -> Mask:
        """Which of `count` sectors from `offset` on are not in their place."""
        runs = np.frombuffer(self._starts, np.int64).searchsorted(
            offset + sector_size * np.arange(count), "right"
        )
        moved: Mask = np.frombuffer(self._shifts, np.int64)[runs - 1] != 0
        return moved


class Aligned:
    """A file with its slips undone. Its first byte has the offset `base` in `shifts`."""

    def __init__(self, file: RandomAccess, size: int, shifts: Shifts, base: int = 0) -> None:
        self._file, self.size, self._shifts, self._base = file, size, shifts, base

    def read_some(self, buffer: memoryview, offset: int) -> int:
        shift, length = self._shifts.at(self._base + offset)
        buffer = buffer[: max(0, self.size - offset)][:length]
        if not buffer:
            return 0
        if offset + shift < 0:
            raise KnownBadError(min(len(buffer), -offset - shift), _MOVED_OUT)
        if not (count := self._file.read_some(buffer, offset + shift)):
            raise KnownBadError(len(buffer), _MOVED_OUT)
        return count


class Nearby:
    """A file that keeps its latest few MiB, so that the many small reads of a search are few."""

    def __init__(self, file: RandomAccess) -> None:
        self._file, self.size = file, file.size
        self._blocks: dict[int, tuple[Bytes, Gaps]] = {}

    def read_some(self, buffer: memoryview, offset: int) -> int:
        if offset >= self.size:
            return 0
        start = offset - offset % _BLOCK
        kept = self._blocks.pop(start) if start in self._blocks else self._load(start)
        block, gaps = self._blocks[start] = kept
        offset, stop = offset - start, min(len(block), offset - start + len(buffer))
        for low, high in gaps:
            if low <= offset < high:
                raise KnownBadError(high - offset, "a block could not be read")
            stop = min(stop, low) if offset < low else stop
        buffer[: stop - offset] = block.data[offset:stop]
        return stop - offset

    def _load(self, start: int) -> tuple[Bytes, Gaps]:
        if len(self._blocks) == _BLOCKS_KEPT:
            del self._blocks[next(iter(self._blocks))]
        block = new_bytes(min(_BLOCK, self.size - start))
        return block, read_gaps(self._file, block.data, start)
