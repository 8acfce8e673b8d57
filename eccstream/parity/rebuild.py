"""Work out what format 2 data should be, from the faults found and the parity.

A band is too large to hold, so only its syndromes are: the stored parity XOR the parity of the data
as it is now. They depend on the errors alone, and so do the faults. The errors that they give
are kept, and XORed into the data when it is read once more.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, suppress

from eccstream.disk.reading import RandomAccess
from eccstream.lazy import np
from eccstream.parity.body import Body
from eccstream.parity.borrowing import Borrowed, Search
from eccstream.parity.faults import FaultMap
from eccstream.parity.sectors import Fault, Part, read_sectors, sectors_in, table_turn
from eccstream.parity.slabs import BAND_MEMORY, Stretch, add_parity
from eccstream.parity.spool import Spool
from eccstream.stripes.code import stripe_code
from eccstream.stripes.kernels import Bytes, Indices, Mask, Words, new_bytes
from eccstream.stripes.repair import Health, damaged_stripes, errors_of
from eccstream.stripes.rotation import to_stripe_order

_STRIPES_AT_ONCE = 8
"""Enough to share the cost of a call; their errors can be a MiB each, and are copied twice."""
_LITTLE_MEMORY = 2 << 20
_BAND_MEMORY = BAND_MEMORY - (8 << 20)
"""Less than for protecting, since the fault map and the sidecar's decoder need their share."""
_WORD = 8
_NOTED_AT_ONCE = 1 << 16
_HEALTH_BITS, _WIPE, _WRONG, _CORRECTED_BIT = 3, 4, 8, 4
"""A sector's verdict is one word: its `Health`, two flags, and above them its corrected bits."""


class _StripeLost(Exception):
    """Ends a trial."""


def rebuild(
    file: RandomAccess,
    fault_map: FaultMap,
    body: Body,
    *,
    impatient: bool = False,
    search: Search | None = None,
) -> Mended:
    """Solve every stripe that can be. `file` must have its slips undone, and `body` must seek.

    If `impatient`, then once a whole batch of stripes is lost, the rest are only tried by erasure.
    With a `search`, what the parity alone cannot mend is looked for in other copies.
    """

    def solved(borrowed: Borrowed | None, *, trial: bool) -> Mended:
        with ExitStack() as stack:
            mended = stack.enter_context(Mended(file, fault_map, borrowed, impatient, trial))
            for band in sorted(fault_map.bands):
                mended.solve(band, body)
            stack.pop_all()
        return mended

    if search is None:
        return solved(None, trial=False)
    with suppress(_StripeLost):
        return solved(None, trial=True)
    with ExitStack() as stack:
        spread = fault_map.spread
        borrowed, mended = stack.enter_context(Borrowed(search, spread.sector_size)), None
        for first in range(0, spread.sectors, _NOTED_AT_ONCE):
            count = min(_NOTED_AT_ONCE, spread.sectors - first)
            lacking = fault_map.faults(first, count)[0] >= Fault.CHANGED
            table, lost = body.crcs(first, count)
            borrowed.note(first, table, lacking if lost is None else lacking & ~lost)
        for _ in borrowed.search():
            with suppress(_StripeLost):
                mended = solved(borrowed, trial=True)
                break
        mended = mended or solved(borrowed, trial=False)
        mended.enter_context(stack.pop_all())
    return mended


class Mended(ExitStack):
    """The data with its errors put right, to be read in any order. Only a digest can vouch for it.

    Attributes:
        capacity_used: The worst stripe's damage as a share of what it can take.
    """

    def __init__(
        self,
        file: RandomAccess,
        fault_map: FaultMap,
        borrowed: Borrowed | None,
        impatient: bool,
        trial: bool,
    ) -> None:
        super().__init__()
        self._borrowed, self._trial = borrowed, trial
        self._impatient, self._least_erased = impatient, Fault.EDGE
        self._file, self._fault_map, self._spread = file, fault_map, fault_map.spread
        self.size = self._spread.size
        self.capacity_used = 0.0
        room = max(_LITTLE_MEMORY, _BAND_MEMORY - self._spread.parity_size)
        # All are keyed by a sector's place among the bands, which keeps a band's keys together.
        self._verdicts = self.enter_context(Spool(4, _LITTLE_MEMORY))
        self._sector_errors = self.enter_context(Spool(self._spread.sector_size, room))
        self._word_errors = self.enter_context(Spool(_WORD, _LITTLE_MEMORY))

    def read(self, offset: int, size: int) -> Part:
        """A range that begins with a sector. Whatever follows it in its last sector is ignored."""
        sector_size = self._spread.sector_size
        sectors = new_bytes(-(-size // sector_size), sector_size)
        missing = read_sectors(self._file, offset, size, sectors)
        moved = self._fault_map.shifts.moved(offset, sector_size, len(sectors))
        data = sectors.reshape(-1)[:size]
        old = None if moved.any() else data.copy()
        verdicts = np.zeros(len(sectors), np.uint32)
        borrowed = self._lay_over(offset, sectors)
        for rows, place in self._places(offset // sector_size, len(sectors)):
            self._put_right(place, sectors[rows], verdicts[rows])
        health = (verdicts & _HEALTH_BITS).astype(np.uint8)
        health[missing & ~borrowed & (verdicts & _WIPE == 0)] = Health.LOST  # readable until now
        health[borrowed & (health == Health.CLEAN)] = Health.REBUILT
        wrong = (verdicts & _WRONG != 0) | missing | moved | borrowed
        corrected = (verdicts >> _CORRECTED_BIT).astype(np.intp)
        return Part(offset, data, sector_size, wrong, health, corrected, old=old)

    def read_some(self, buffer: memoryview, offset: int) -> int:
        size = self._spread.sector_size
        start, stop = offset - offset % size, min(self.size, offset + len(buffer))
        if stop <= offset:
            return 0
        buffer[: stop - offset] = self.read(start, stop - start).data.data[offset - start :]
        return stop - offset

    def make_room(self) -> None:
        """Free the memory that a pass over a band needs."""
        self._sector_errors.release(_LITTLE_MEMORY)

    def solve(self, band: int, body: Body) -> None:
        spread = self._spread
        self.make_room()
        syndromes = new_bytes(spread.spec.redundancy, spread.slab_size)
        parity_lost = body.read_parity(band, syndromes)
        faults = np.zeros((spread.spec.length, spread.width), np.uint8)

        def look(stretch: Stretch) -> None:
            slab, count = stretch.offset // spread.slab_size, len(stretch.data) // spread.slab_size
            if not stretch.gaps and self._fault_map.slabs.isdisjoint(range(slab, slab + count)):
                return
            sectors = np.frombuffer(stretch.data, np.uint8).reshape(-1, spread.sector_size)
            found, _ = self._fault_map.faults(stretch.offset // spread.sector_size, len(sectors))
            found[sectors_in(stretch.gaps, *sectors.shape)] = Fault.UNREADABLE
            found[self._lay_over(stretch.offset, sectors)] = Fault.NONE
            # A failing disk may give such a sector one time and not the next, so it never counts.
            sectors[found == Fault.UNREADABLE] = 0
            first = slab // spread.bands * spread.width
            faults.reshape(-1)[first : first + len(sectors)] = found

        add_parity(self._file, spread, band, syndromes.reshape(-1).data, look, _BAND_MEMORY)
        residuals = np.zeros(faults.shape, np.uint32)  # only now that the slabs have made room
        for shard, slab in enumerate(spread.slabs_of(band)):
            if faults[shard].any():
                _, residuals[shard] = self._fault_map.faults(slab * spread.width, spread.width)
        residuals[faults == Fault.NONE] = 0
        turns = [shift % spread.width for shift in spread.shifts]
        to_stripe_order(faults[: len(turns)], turns)
        to_stripe_order(residuals[: len(turns)], turns)
        faults[len(turns) :][parity_lost] = Fault.UNREADABLE
        syndromes = syndromes.reshape(len(syndromes), spread.width, -1)
        damaged = damaged_stripes(faults[: len(turns)] != Fault.NONE, syndromes)
        for at in range(0, len(damaged), _STRIPES_AT_ONCE):
            stripes = damaged[at : at + _STRIPES_AT_ONCE]
            found = faults.take(stripes, axis=1), residuals.take(stripes, axis=1)
            self._solve_stripes(band, stripes, syndromes.take(stripes, axis=1), *found)

    def _solve_stripes(
        self, band: int, stripes: Indices, syndromes: Bytes, faults: Bytes, residuals: Words
    ) -> None:
        """The arrays hold these `stripes` alone."""
        spread, code = self._spread, stripe_code(self._spread.spec)
        shards = code.dimension

        def keep(rows: Indices, columns: Indices, errors: Bytes) -> None:
            # The rows ascend, so those of the data come first.
            places = spread.places_of(band, rows[rows < shards, None], stripes[columns])
            self._keep_errors(places.ravel(), errors[: len(places)].reshape(-1, spread.sector_size))

        missing, turn = faults >= self._least_erased, table_turn(spread.sector_size)
        mended = errors_of(code, syndromes, residuals, missing, keep, turn)
        if self._impatient and mended.lost.all():
            self._least_erased = Fault.CHANGED
        health, corrected, used = mended.assess(True)
        if (unproven := mended.lost | mended.unsure).any():
            untrusted = mended.assess(False).health == Health.LOST
            health[untrusted | (unproven & (faults == Fault.UNCHECKED))] = Health.LOST
        if self._trial and (health[:shards] == Health.LOST).any():
            raise _StripeLost
        wiped = faults == Fault.UNREADABLE
        wrong = (mended.flipped > 0) | wiped | (mended.lost & mended.bad)
        self.capacity_used = max(self.capacity_used, used)

        where = rows, columns = np.nonzero((wrong | (health != Health.CLEAN))[:shards])
        verdicts = health[where] | corrected[where] << _CORRECTED_BIT
        verdicts |= wrong[where] * _WRONG | wiped[where] * _WIPE
        self._verdicts.add(
            spread.places_of(band, rows, stripes[columns]),
            verdicts.astype(np.uint32).view(np.uint8).reshape(-1, 4),
        )

    def _lay_over(self, offset: int, sectors: Bytes) -> Mask:
        if self._borrowed is None:
            return np.zeros(len(sectors), bool)
        return self._borrowed.lay_over(offset // self._spread.sector_size, sectors)

    def _keep_errors(self, places: Indices, errors: Bytes) -> None:
        """Whole, unless it takes less room to keep only the words that hold a flip."""
        words = errors.view(np.uint64)
        flawed = words != 0
        whole = 2 * flawed.sum(axis=1) > words.shape[1]
        if whole.all():
            self._sector_errors.add(places, errors)
            return
        self._sector_errors.add(places[whole], errors[whole])
        flawed[whole] = False
        rows, columns = np.nonzero(flawed)
        values = words[rows, columns].view(np.uint8).reshape(-1, _WORD)
        self._word_errors.add(places[rows] * words.shape[1] + columns, values)

    def _places(self, first: int, count: int) -> Iterator[tuple[slice, int]]:
        """Rows of a range of sectors whose places follow each other, and the first's place."""
        spread, done = self._spread, 0
        while done < count:
            slab, column = divmod(first + done, spread.width)
            stop = count if spread.bands == 1 else min(count, done + spread.width - column)
            yield slice(done, stop), spread.place_of(slab) + column
            done = stop

    def _put_right(self, place: int, sectors: Bytes, verdicts: Words) -> None:
        rows, found = self._verdicts.get(place, place + len(sectors))
        if not len(rows):
            return
        verdicts[rows] = found.view(np.uint32)[:, 0]
        sectors[verdicts & _WIPE != 0] = 0
        rows, errors = self._sector_errors.get(place, place + len(sectors))
        sectors[rows] ^= errors
        words, count = sectors.reshape(-1).view(np.uint64), sectors.shape[1] // _WORD
        at, errors = self._word_errors.get(place * count, place * count + len(words))
        words[at] ^= errors.view(np.uint64)[:, 0]
