"""Describe what a file held before a repair, by how that differs from what it holds afterwards.

A delta is a series of records. Each gives one range of the old content: its cells are those of the
new content some distance away, or blank, or stored. What no record covers has not changed.
"""

from __future__ import annotations

import struct
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from enum import IntEnum
from typing import IO, NamedTuple

import xxhash

from eccstream.errors import FormatError
from eccstream.files.differences import is_blanked
from eccstream.files.journal import Journal
from eccstream.files.reading import RandomAccess, read_around
from eccstream.lazy import np
from eccstream.stripes.kernels import Bytes

_RECORD = struct.Struct("<QIqII")
_CELL = 16
_LONGEST_RECORD = 1 << 20
_BLOCK = 4096
"""After a slip, one shift is found for each block, so a slip costs at most this much."""
_NEEDLE = 32
_REACH = 512 << 10
"""As far as a repair looks for slipped bytes."""
_BLOCKS_BETWEEN_SEARCHES = 64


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
    """Write the records, reading the file once. If `slipped`, look for bytes that only shifted."""
    aligner, matters = _Aligner(new, new.size - old.size), False
    old_digest, new_digest = xxhash.xxh3_128(), xxhash.xxh3_128()
    for start in range(0, max(old.size, new.size), _LONGEST_RECORD):
        data = np.zeros(min(_LONGEST_RECORD, max(old.size, new.size) - start), np.uint8)
        holes: list[tuple[int, int]] = []
        read_around(old, data.data, start, holes)
        mended = _read_padded(new, start, len(data)) if holes else data.copy()
        new.lay_over(mended.data, start)
        mended[max(0, new.size - start) :] = 0
        new_digest.update(mended[: max(0, new.size - start)].data)
        data = data[: max(0, old.size - start)]
        stop = start + len(data)
        if len(data) and (stop > new.size or not np.array_equal(data, mended[: len(data)])):
            for low, high, shift in aligner.split(start, data) if slipped else [(start, stop, 0)]:
                part = slice(low - start, high - start)
                was, now = (
                    data[part],
                    _read_padded(new, low + shift, high - low) if shift else mended[part],
                )
                for hole in holes:
                    unreadable = slice(*(max(0, at - low) for at in hole))
                    was[unreadable] = now[unreadable]
                output.write(_record(low, shift, was, now))
                matters = matters or bool(shift) or not is_blanked(now.data, was.data)
        old_digest.update(data.data)
    return Delta(old_digest.digest(), new_digest.digest(), matters)


def _record(offset: int, shift: int, was: Bytes, now: Bytes) -> bytes:
    cells, others = (_cells(data).view(np.uint64) for data in (was, now))
    kinds = np.full(len(cells), _Cell.STORED, np.uint32)
    kinds[(cells[:, 0] | cells[:, 1]) == 0] = _Cell.ZEROS
    kinds[~(cells[:, 0] & cells[:, 1]) == 0] = _Cell.ONES
    kinds[(cells[:, 0] == others[:, 0]) & (cells[:, 1] == others[:, 1])] = _Cell.SAME
    starts = np.flatnonzero(np.diff(kinds, prepend=len(_Cell)))
    runs = (np.diff(starts, append=len(kinds)) << 2 | kinds[starts]).astype("<u4")
    stored = cells[kinds == _Cell.STORED]
    head = _RECORD.pack(offset, len(was), shift, len(runs), len(stored))
    return b"".join((head, runs.tobytes(), stored.tobytes()))


def _cells(data: Bytes) -> Bytes:
    return np.pad(data, (0, -len(data) % _CELL)).reshape(-1, _CELL)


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
