"""Find the sectors that protected data lacks in other copies, by their CRCs, at any offset.

The CRC is taken at every byte of a copy. Two neighbours that fit the table give a *lead*: where in
the copy one member would begin. A lead is followed for as long as it fits, which is much quicker.
Only the places of sectors are noted, in a working file, and a digest still has to vouch for them.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from eccstream.disk.copies import Copies, Copy
from eccstream.disk.output import working_file, write_all
from eccstream.disk.reading import read_bytes
from eccstream.lazy import np
from eccstream.parity.sectors import blank_crcs, read_gaps, table_crcs, table_turn
from eccstream.stripes.kernels import Bytes, Indices, Mask, Words, window_crcs

if TYPE_CHECKING:
    from numpy.typing import NDArray

_ENTRY = [("crc", "u4"), ("copy", "i4"), ("shift", "i8")]
"""For each sector: its copy's number or one of the states below, and how far it has moved."""
_ENTRY_SIZE = 16
_HELD, _LACKING, _ZEROS = 0, -1, -2
_CHUNK = 256 << 10
_BATCH = 1 << 16
_MOST_ANCHORS = 1 << 19
"""With more sectors to look for, only every so many are, and leads bring in those between."""
_SIEVE_PER_ANCHOR = 32
_MOST_ALIKE = 64
"""Of sectors with the same CRCs, so many are tried at one place of a copy."""
_BLOCK = 512
"""A tar or a filesystem begins a file at a multiple of this, and fills its last one with zeros."""


class Search(NamedTuple):
    """Where to look, and for what: the data is files of these `sizes`, at these `offsets`.

    Attributes:
        name: A copy that has it is tried early.
    """

    copies: Copies
    offsets: Sequence[int]
    sizes: Sequence[int]
    name: str = ""


class _Lead(NamedTuple):
    """In some copy, this member's bytes lie `shift` further on than in the data."""

    member: int
    shift: int


class Borrowed(ExitStack):
    """Call `note` for all sectors, and then `search`. Close it when done."""

    def __init__(self, wanted: Search, sector_size: int) -> None:
        super().__init__()
        self._wanted, self._size = wanted, sector_size
        self._ledger = self.enter_context(working_file(None)).fileno()
        self._copies: list[Copy] = []
        self._lacking = self._found = 0

    def note(self, first: int, table: Words, lacking: Mask) -> None:
        entries = np.zeros(len(table), _ENTRY)
        entries["crc"], entries["copy"][lacking] = table, _LACKING
        entries["copy"][lacking & (table == blank_crcs(self._size)[0])] = _ZEROS
        write_all(self._ledger, entries.tobytes(), _ENTRY_SIZE * first)
        self._lacking += int(np.count_nonzero(entries["copy"] == _LACKING))
        self._found += int(np.count_nonzero(entries["copy"] == _ZEROS))

    def search(self) -> Iterator[None]:
        """Yield each time that more was found. Stop asking once the parity can do the rest."""
        tried = 0
        for round_ in self._wanted.copies.rounds(set(self._wanted.sizes), self._wanted.name):
            anchors = _Anchors(self._anchors(), self._size)
            for copy in round_:
                self._copies.append(copy)
                self._search(copy, anchors)
            del anchors  # the caller needs the memory for a band
            if self._found > tried:
                tried = self._found
                yield

    def lay_over(self, first: int, sectors: Bytes) -> Mask:
        """Put in those of these sectors that are borrowed, and return which they are."""
        entries = self._entries(first, len(sectors))
        sectors[entries["copy"] == _ZEROS] = 0
        sources = entries[["copy", "shift"]]
        edges = [0, *(np.flatnonzero(sources[1:] != sources[:-1]) + 1).tolist(), len(sectors)]
        for start, stop in pairwise(edges) if len(sectors) else ():
            copy, shift = sources[start].item()
            while copy > _HELD and start < stop:
                lead = _Lead(self._member_at(first + start), shift)
                end = min(stop, self._span(lead.member).stop - first)
                sectors[start:end] = self._read(
                    self._copies[copy - 1], lead, first + start, first + end
                )
                start = end
        borrowed: Mask = (entries["copy"] > _HELD) | (entries["copy"] == _ZEROS)
        return borrowed

    def _entries(self, first: int, count: int) -> NDArray[np.void]:
        stored = bytearray(read_bytes(self._ledger, _ENTRY_SIZE * count, _ENTRY_SIZE * first))
        return np.frombuffer((stored.ljust(_ENTRY_SIZE * count, b"\0")), _ENTRY)

    def _member_at(self, sector: int) -> int:
        return bisect_right(self._wanted.offsets, sector * self._size) - 1

    def _span(self, member: int) -> range:
        first = self._wanted.offsets[member] // self._size
        return range(first, first + -(-self._wanted.sizes[member] // self._size))

    def _read(self, copy: Copy, lead: _Lead, start: int, stop: int) -> Bytes:
        sectors = np.zeros((stop - start, self._size), np.uint8)
        end = self._wanted.offsets[lead.member] + self._wanted.sizes[lead.member]
        read_gaps(
            copy,
            sectors.reshape(-1).data[: end - start * self._size],
            start * self._size + lead.shift,
        )
        return sectors

    def _anchors(self) -> Iterator[tuple[Indices, Words, Words]]:
        """Sectors to look for, their CRCs, and those of the next ones or else 0."""
        self._stride = -(-self._lacking // _MOST_ANCHORS) or 1
        for member, size in enumerate(self._wanted.sizes):
            span = self._span(member)
            for first in span[::_BATCH]:
                entries = self._entries(first, min(_BATCH + 1, span.stop - first))
                crcs, lacking = entries["crc"], np.flatnonzero(entries["copy"] == _LACKING)
                # Only whole sectors show in a copy: what follows a member is seldom zeros.
                last_pair = min(size // self._size - (first - span.start), len(crcs)) - 2
                if len(lacking) and last_pair >= 0:
                    rows = np.unique(lacking[:: self._stride].clip(max=last_pair))
                    yield first + rows, crcs[rows], crcs[rows + 1]
                elif len(lacking) and first == span.start:
                    yield np.array([first]), crcs[:1], np.zeros(1, np.uint32)

    def _search(self, copy: Copy, anchors: _Anchors) -> None:
        only_one = len(self._wanted.sizes) == 1
        leads = [_Lead(0, 0)] if only_one else []
        for start in range(0, copy.size, _CHUNK):
            if not self._lacking:
                return
            stop = min(start + _CHUNK, copy.size)
            reached = {lead: self._follow(copy, lead, start, stop) for lead in leads}
            leads = [lead for lead, end in reached.items() if end > start]
            if max(reached.values(), default=0) >= stop:
                continue
            back, tried = start - _CHUNK - 4 * self._stride * self._size, set(reached)
            for position, sector in anchors.sighted(copy, start, stop):
                lead = _Lead(self._member_at(sector), position - sector * self._size)
                if lead not in tried and self._lacks(sector):
                    tried.add(lead)
                    if self._follow(copy, lead, back, stop, new=True) > start:
                        leads.append(lead)

    def _lacks(self, anchor: int) -> bool:
        """An anchor stands for up to two sectors after it as well."""
        return bool((self._entries(anchor, 3)["copy"] == _LACKING).any())

    def _follow(self, copy: Copy, lead: _Lead, start: int, stop: int, *, new: bool = False) -> int:
        """Take what begins in this range of the copy. Return where the last that fits ends."""
        span, size = self._span(lead.member), self._size
        first = max(span.start, (start - lead.shift) // size)
        end = min(span.stop, -(-(stop - lead.shift) // size) + 1)
        if first >= end:
            return 0
        entries = self._entries(first, end - first)
        fits = table_crcs(self._read(copy, lead, first, end)) == entries["crc"]
        # Among so many CRCs one can fit by chance, but hardly two in a row.
        if new and len(span) > 1 and not (fits[1:] & fits[:-1]).any():
            return 0
        taken = fits & (entries["copy"] == _LACKING)
        if count := int(taken.sum()):
            entries["copy"][taken], entries["shift"][taken] = len(self._copies), lead.shift
            write_all(self._ledger, entries.tobytes(), _ENTRY_SIZE * first)
            self._lacking, self._found = self._lacking - count, self._found + count
        telling = np.flatnonzero(fits & (entries["crc"] != blank_crcs(size)[0]))
        return (first + int(telling[-1]) + 1) * size + lead.shift if len(telling) else 0


class _Anchors:
    """Sectors by their own CRC and the next one's."""

    def __init__(self, anchors: Iterable[tuple[Indices, Words, Words]], sector_size: int) -> None:
        self._size, none = sector_size, np.empty(0, np.uint32)
        numbers, crcs, nexts = map(
            np.concatenate, zip((none.astype(np.intp), none, none), *anchors, strict=True)
        )
        telling = ~np.isin(crcs, blank_crcs(sector_size)) | (crcs != nexts)
        keys = _keys(crcs[telling], nexts[telling])
        order = keys.argsort()
        self._keys, self._numbers = keys[order], numbers[telling][order]
        self._mask = (
            1 << (_SIEVE_PER_ANCHOR * min(len(keys), _MOST_ANCHORS // 2)).bit_length()
        ) - 1
        self._sieve = np.zeros(self._mask + 1, bool)
        self._sieve[crcs[telling] & self._mask] = True

    def sighted(self, copy: Copy, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Places in this range of the copy, each with the sector that may begin there."""
        size, length = self._size, stop - start
        data = np.empty(length + 2 * max(size, _BLOCK), np.uint8)
        read_gaps(copy, data.data, start)
        crcs = window_crcs(data, size, table_turn(size))
        spots = np.flatnonzero(self._sieve.take(crcs[:length] & self._mask))
        yield from self._look_up(start + spots, _keys(crcs[spots], crcs[spots + size]))
        yield from self._look_up(start + spots, _keys(crcs[spots], 0))
        if size > _BLOCK:
            blocks = np.zeros((-(-length // _BLOCK), size), np.uint8)
            blocks[:, :_BLOCK] = data[: len(blocks) * _BLOCK].reshape(-1, _BLOCK)
            yield from self._look_up(np.arange(start, stop, _BLOCK), _keys(table_crcs(blocks), 0))

    def _look_up(self, places: Indices, keys: NDArray[np.uint64]) -> Iterator[tuple[int, int]]:
        keys, firsts = np.unique(keys, return_index=True)
        low, high = self._keys.searchsorted(keys), self._keys.searchsorted(keys, "right")
        hits = np.flatnonzero(low < high)
        for hit in hits[firsts[hits].argsort()].tolist():
            for number in self._numbers[low[hit] : high[hit]][:_MOST_ALIKE].tolist():
                yield int(places[firsts[hit]]), number


def _keys(crcs: Words, nexts: Words | int) -> NDArray[np.uint64]:
    keys: NDArray[np.uint64] = crcs.astype(np.uint64) << 32 | np.asarray(nexts, np.uint64)
    return keys
