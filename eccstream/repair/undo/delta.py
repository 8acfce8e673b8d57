"""Describe what a file held before a repair, by how that differs from what it holds afterwards.

A delta is a series of records. Each gives one range of the old content: its cells are those of the
new content some distance away, or blank, or stored. What no record covers has not changed.
"""

from __future__ import annotations

import struct
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import closing
from enum import IntEnum
from functools import partial
from typing import IO, NamedTuple

from eccstream.disk.fetching import read_ranges
from eccstream.disk.reading import RandomAccess, read_around
from eccstream.errors import FormatError
from eccstream.lazy import np
from eccstream.repair.differences import is_blanked
from eccstream.repair.journal import Journal
from eccstream.repair.leaves import LEAF
from eccstream.stripes.kernels import Buffer, Bytes, Mask, digest, new_bytes

_RECORD = struct.Struct("<QIqII")
_CELL = 16
_LONGEST_RECORD = LEAF
_BLOCK = 4096
"""After a slip, one shift is found for each block, so a slip costs at most this much."""
_NEEDLE = 32
_REACH = 512 << 10
"""As far as a repair looks for slipped bytes."""
_BLOCKS_BETWEEN_SEARCHES = 64

_Holes = list[tuple[int, int]]


class _Cell(IntEnum):
    SAME = 0
    STORED = 1
    ZEROS = 2
    ONES = 3


class Delta(NamedTuple):
    """The digests of both contents, and whether more than blanks and unreadable bytes differ."""

    old_digest: bytes
    new_digest: bytes
    matters: bool


def write_delta(old: RandomAccess, new: Journal, output: IO[bytes], *, slipped: bool) -> Delta:
    """Write the records, reading only the leaves that change or are not known yet.

    If `slipped`, look for bytes that only shifted.
    """
    writer, end = _Writer(old, new, output, slipped), max(old.size, new.size)
    starts = (at for at in range(0, end, LEAF) if not new.intact[at] or writer.may_differ(at))
    ranges = ((start, min(start + LEAF, end)) for start in starts)
    with closing(read_ranges(old, ranges, partial(_read, old))) as leaves:
        for leaf in leaves:
            writer.add(*leaf)
    return writer.finish()


def _read(file: RandomAccess, start: int, stop: int) -> tuple[int, Bytes, _Holes]:
    data, holes = new_bytes(stop - start), _Holes()
    data[read_around(file, data.data, start, holes) :] = 0
    return start, data, holes


class _Writer:
    def __init__(self, old: RandomAccess, new: Journal, output: IO[bytes], slipped: bool) -> None:
        self._old_size, self._new, self._output = old.size, new, output
        self._aligner = _Aligner(new, new.size - old.size) if slipped else None
        self._old_leaves, self._new_leaves = new.intact.copy(), new.intact.copy()
        self._matters = False

    def may_differ(self, start: int) -> bool:
        stop = start + LEAF
        return stop > min(self._old_size, self._new.size) or self._new.touches(start, stop)

    def add(self, start: int, data: Bytes, holes: _Holes) -> None:
        """A leaf of the old content, with zeros past its end and in the holes."""
        if not (holes or self.may_differ(start)):
            self._old_leaves[start] = self._new_leaves[start] = digest(data)
            return
        new = self._new
        mended = _read_padded(new, start, len(data)) if holes else data.copy()
        new.lay_over(mended.data, start)
        mended[max(0, new.size - start) :] = 0
        self._new_leaves[start] = digest(mended[: max(0, new.size - start)])
        data = data[: max(0, self._old_size - start)]
        cut_off = start + len(data) > new.size
        if len(data) and (cut_off or not np.array_equal(data, mended[: len(data)])):
            self._describe(start, data, mended, holes)
        self._old_leaves[start] = digest(data)

    def finish(self) -> Delta:
        old, new = self._old_leaves.digest(self._old_size), self._new_leaves.digest(self._new.size)
        return Delta(old, new, self._matters)

    def _describe(self, start: int, data: Bytes, mended: Bytes, holes: _Holes) -> None:
        """In `data`, the holes are filled from the new content."""
        whole = [(start, start + len(data), 0)]
        for low, high, shift in self._aligner.split(start, data) if self._aligner else whole:
            part = slice(low - start, high - start)
            was = data[part]
            now = _read_padded(self._new, low + shift, high - low) if shift else mended[part]
            for hole in holes:
                unreadable = slice(*(max(0, at - low) for at in hole))
                was[unreadable] = now[unreadable]
            self._output.writelines(_record(low, shift, was, now))
            self._matters = self._matters or bool(shift) or not is_blanked(now.data, was.data)


def _record(offset: int, shift: int, was: Bytes, now: Bytes) -> list[Buffer]:
    cells, others = (_cells(data).view(np.uint64) for data in (was, now))
    kinds = np.full(len(cells), _Cell.STORED, np.uint8)
    kinds[_both(cells == 0)] = _Cell.ZEROS
    kinds[_both(cells == np.iinfo(np.uint64).max)] = _Cell.ONES
    kinds[_both(cells == others)] = _Cell.SAME
    starts = np.flatnonzero(np.concatenate(([True], kinds[1:] != kinds[:-1])))
    runs = (np.diff(starts, append=len(kinds)) << 2 | kinds[starts]).astype("<u4")
    is_stored = kinds == _Cell.STORED
    stored = cells if is_stored.all() else cells.compress(is_stored, axis=0)
    head = _RECORD.pack(offset, len(was), shift, len(runs), len(stored))
    return [head, runs.tobytes(), stored.reshape(-1).view(np.uint8).data]


def _both(halves: Mask) -> Mask:
    """Which rows of two are all true, without numpy's slow way along a short axis."""
    both: Mask = halves.view(np.uint16)[:, 0] == 0x0101
    return both


def _cells(data: Bytes) -> Bytes:
    padding = -len(data) % _CELL
    return (np.pad(data, (0, padding)) if padding else data).reshape(-1, _CELL)


def _read_padded(file: RandomAccess, offset: int, length: int) -> Bytes:
    """With zeros for what lies outside the file."""
    data = np.zeros(length, np.uint8)
    if offset < file.size:
        read_around(file, data[max(0, -offset) :].data, max(0, offset), None)
    return data


class _Aligner:
    """Finds where in the new content each block of the old lies."""

    def __init__(self, new: RandomAccess, growth: int) -> None:
        self._new, self._growth = new, growth
        self._shift = self._misses = 0

    def split(self, offset: int, data: Bytes) -> Iterator[tuple[int, int, int]]:
        """Ranges of the old content, each with its shift."""
        start, shift = offset, self._shift
        expected = _read_padded(self._new, offset + shift, len(data))
        for at in range(0, len(data), _BLOCK):
            block = data[at : at + _BLOCK]
            self._follow(offset + at, block, expected[at : at + _BLOCK])
            if self._shift != shift:
                if offset + at > start:
                    yield start, offset + at, shift
                start, shift = offset + at, self._shift
                expected = _read_padded(self._new, offset + shift, len(data))
        yield start, offset + len(data), shift

    def _follow(self, offset: int, block: Bytes, expected: Bytes) -> None:
        if _are_alike(block, expected):
            self._misses = 0
            return
        # In a long run of damage every search fails, so they get rarer.
        misses = self._misses = self._misses + 1
        if misses.bit_count() == 1 or misses % _BLOCKS_BETWEEN_SEARCHES == 0:
            for shift in self._search(offset, block.tobytes()):
                if _are_alike(block, _read_padded(self._new, offset + shift, len(block))):
                    self._shift, self._misses = shift, 0
                    return

    def _search(self, offset: int, block: bytes) -> Iterator[int]:
        yield from (self._growth, 0)
        for centre in dict.fromkeys((self._shift, self._growth, 0)):
            start = max(0, offset + centre - _REACH)
            length = min(2 * _REACH + _BLOCK, max(0, self._new.size - start))
            around = _read_padded(self._new, start, length).tobytes()
            for at in range(0, len(block), _BLOCK // 4):
                if (found := around.find(block[at : at + _NEEDLE])) >= 0:
                    yield start + found - offset - at


def _are_alike(one: Bytes, other: Bytes) -> bool:
    """Noise leaves most bytes equal. Two unrelated pieces of text have far fewer in common."""
    return 4 * int(np.count_nonzero(one == other)) >= 3 * len(one)


class Restored:
    """The old content, `size` bytes long, from the new and the records in a range of `storage`."""

    def __init__(self, new: RandomAccess, size: int, storage: IO[bytes], records: range) -> None:
        self.size, self._new, self._storage = size, new, storage
        self.shifted = False
        self._starts, self._stops, self._places = array("q"), array("q"), array("q")
        place = records.start
        while place < records.stop:
            offset, length, shift, runs, stored = self._head(place)
            in_order = offset >= (self._stops[-1] if self._stops else 0)
            if not (in_order and 0 < length <= _LONGEST_RECORD and offset + length <= size):
                raise malformed()
            self.shifted |= bool(shift)
            self._starts.append(offset)
            self._stops.append(offset + length)
            self._places.append(place)
            place += _RECORD.size + 4 * runs + _CELL * stored
        if place != records.stop:
            raise malformed()

    def read_some(self, buffer: memoryview, offset: int) -> int:
        buffer = buffer[: max(0, self.size - offset)]
        index = bisect_right(self._stops, offset)
        if index == len(self._starts):
            return self._new.read_some(buffer, offset)
        if offset < self._starts[index]:
            return self._new.read_some(buffer[: self._starts[index] - offset], offset)
        data = self._unpack(self._places[index])[offset - self._starts[index] :][: len(buffer)]
        buffer[: len(data)] = data.data
        return len(data)

    def _head(self, place: int) -> tuple[int, ...]:
        self._storage.seek(place)
        head = self._storage.read(_RECORD.size)
        if len(head) < _RECORD.size:
            raise malformed()
        return _RECORD.unpack(head)

    def _unpack(self, place: int) -> Bytes:
        offset, length, shift, run_count, stored = self._head(place)
        runs = np.frombuffer(self._storage.read(4 * run_count), "<u4")
        kept = np.frombuffer(self._storage.read(_CELL * stored), np.uint8)
        cells = _cells(_read_padded(self._new, offset + shift, length))
        if (runs >> 2).sum() != len(cells) or (runs[runs & 3 == _Cell.STORED] >> 2).sum() != stored:
            raise malformed()
        kinds = np.repeat(runs & 3, runs >> 2)
        cells[kinds == _Cell.ZEROS], cells[kinds == _Cell.ONES] = 0x00, 0xFF
        cells[kinds == _Cell.STORED] = kept.reshape(-1, _CELL)
        return cells.reshape(-1)[:length]


def malformed() -> FormatError:
    return FormatError("is malformed")
