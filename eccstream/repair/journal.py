"""Repairs in place that can be killed at any point.

The verified new bytes go to a journal first, which appears whole or not at all. Only then is the
file written. A later run that finds the journal finishes the job, once it has checked that the
file holds nothing but old and new bytes.

Layout: records of (offset, length, a CRC for each block of old bytes, the new bytes); then the
file's sizes, times and mode, and a hash of any tail to cut off; then a digest of all that.
"""

from __future__ import annotations

import errno
import os
import stat
import struct
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, groupby
from typing import NamedTuple, Protocol

import xxhash

from eccstream import kernel, system
from eccstream.disk.inplace import open_to_write, restore_metadata
from eccstream.disk.names import journal_path
from eccstream.disk.output import AtomicFile, working_file, write_all
from eccstream.disk.reading import (
    DiskFile,
    changed_while_read,
    open_regular,
    read_around,
    read_bytes,
)
from eccstream.lazy import np
from eccstream.reasons import Reason, because, reason_of
from eccstream.repair.differences import is_blanked
from eccstream.repair.leaves import Leaves
from eccstream.stream.spans import DISK_BLOCK
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer, Bytes, Mask, Words, row_crcs, true_runs

_RECORD = struct.Struct("<QI")
_FOOTER = struct.Struct("<QQqIqIIQ")
_BLOCK = 512
"""A write that is cut short stops at a multiple of this, so a block is all old or all new."""
_LONGEST_PATCH = 1 << 20
_READ_AT_ONCE = 2 << 20
_SECOND = 10**9
_REFUSED = (errno.EPERM, errno.ESPIPE, errno.ENOTSUP, errno.EOPNOTSUPP)


class Patches(Protocol):
    def add_sectors(
        self, offset: int, data: Bytes, wrong: Mask, sector_size: int, old: Bytes | None = None
    ) -> None:
        """Take the sectors of `data`, a flat array, that are `wrong` in the file.

        `old` is what the file was just read to hold there, with zeros where it could not be read.
        It saves reading that again, which would cost a disk a seek.
        """


class _Patch(NamedTuple):
    offset: int
    old_crcs: Words
    data: memoryview


class Journal:
    """Patches for a file. Reading it gives the file as it will be once they are applied.

    Attributes:
        only_blanks: Whether all that the patches added so far replace is blank or unreadable.
        intact: Leaves of the file that were read already, and found right.
    """

    def __init__(self, file: DiskFile, storage: int) -> None:
        self.size = self._old_size = file.size
        self.times = file.times
        self._mode = stat.S_IMODE(file.stat.st_mode)
        self._file, self.storage = file, storage
        self._offsets, self._lengths, self._places = array("q"), array("q"), array("q")
        self._unwritten = bytearray()
        self._end = self._tail = 0
        self.only_blanks, self.intact = True, Leaves()
        self._digest = xxhash.xxh3_128()

    def add(self, offset: int, data: Buffer, old: Buffer | None = None) -> None:
        """Record new bytes. Patches may come in any order, and must not overlap."""
        view = memoryview(data)
        while view:
            length = min(len(view), _LONGEST_PATCH - offset % _BLOCK)
            displaced = self._read_file(offset, length) if old is None else old[-len(view) :]
            old_crcs = _block_crcs(offset, displaced[:length])
            self.only_blanks = self.only_blanks and is_blanked(view[:length], displaced[:length])
            self._append(_RECORD.pack(offset, length) + old_crcs.astype("<u4").tobytes())
            self._index(offset, length, self._end)
            self._append(view[:length])
            offset, view = offset + length, view[length:]

    def add_sectors(
        self, offset: int, data: Bytes, wrong: Mask, sector_size: int, old: Bytes | None = None
    ) -> None:
        runs = [(start * sector_size, stop * sector_size) for start, stop in true_runs(wrong)]
        for _, group in groupby(runs, lambda run: run[0] // _READ_AT_ONCE):
            close = list(group)
            # One read takes in all runs that lie close, and at most the start of a long last one.
            first, end = close[0][0], min(close[-1][1], len(data), close[0][0] + 2 * _READ_AT_ONCE)
            known = (
                self._read_file(offset + first, end - first) if old is None else old.data[first:]
            )
            for start, stop in close:
                new, found = data[start:stop].data, memoryview(known)[start - first : stop - first]
                self.add(offset + start, new, found if len(found) == len(new) else None)

    def seal(self, size: int) -> None:
        """End the journal: the file is to be `size` bytes long."""
        self.size = size
        self._tail = self._hash_tail()
        accessed, modified = (divmod(time, _SECOND) for time in self.times)
        self._append(
            _FOOTER.pack(self._old_size, size, *accessed, *modified, self._mode, self._tail)
        )
        write_all(self.storage, self._unwritten + self._digest.digest())
        self._sort()

    def read_some(self, buffer: memoryview, offset: int) -> int:
        buffer = buffer[: max(0, self.size - offset)]
        after = bisect_right(self._offsets, offset)
        if after and (into := offset - self._offsets[after - 1]) < self._lengths[after - 1]:
            part = buffer[: self._lengths[after - 1] - into]
            return system.read_at(self.storage, part, self._places[after - 1] + into)
        gap = self._offsets[after] - offset if after < len(self._offsets) else len(buffer)
        if gap < len(buffer):
            # A read for each gap would cost a seek. But a patch may lie over an unreadable block.
            with suppress(OSError):
                count = self._file.read_some(buffer, offset)
                self.lay_over(buffer[:count], offset)
                return count
        return self._file.read_some(buffer[:gap], offset) if buffer else 0

    def lay_over(self, buffer: memoryview, offset: int) -> None:
        """Apply the patches to what the file holds at `offset`."""
        patch = max(0, bisect_right(self._offsets, offset) - 1)
        while patch < len(self._offsets) and (at := self._offsets[patch] - offset) < len(buffer):
            if part := buffer[max(0, at) : max(0, at + self._lengths[patch])]:
                system.read_at(self.storage, part, self._places[patch] + max(0, -at))
            patch += 1

    def touches(self, start: int, stop: int) -> bool:
        """Whether a patch lies in this range."""
        last = bisect_left(self._offsets, stop) - 1
        return last >= 0 and self._offsets[last] + self._lengths[last] > start

    def will_need(self, offset: int, length: int) -> None:
        self._file.will_need(offset, length)

    def matches_file(self) -> bool:
        """Whether all that `apply` would overwrite or cut off is still old, or already new."""
        if self._is_padded():
            if self._hash_tail() != self._tail:
                return False
        elif self._file.size != self.size:
            if self._file.size != self._old_size or self._hash_tail() != self._tail:
                return False
            # Growing is the first write, so a file that has yet to grow still has its time.
            if self._old_size < self.size and self._file.mtime_ns != self.times[1]:
                return False
        for offset, old_crcs, data in self._patches():
            now = _block_crcs(offset, self._read_file(offset, len(data)))
            if ((now != old_crcs) & (now != _block_crcs(offset, data))).any():
                return False
        return True

    def apply(self, descriptor: int) -> None:
        """Write the patches, restore size, mode and times, and sync."""
        try:
            # Grow first and shrink last, so that the file only ever has one of three sizes.
            size = self._renew_last_block(descriptor)
            if size < self.size:
                system.resize(descriptor, self.size)
                system.sync_file(descriptor)
            buffer = kernel.allocate(_LONGEST_PATCH)
            for start, stop in self._writes():
                data = buffer[: stop - start]
                write_all(descriptor, data[: read_around(self, data, start, None)], start)
            if size > self.size:
                system.resize(descriptor, self.size)
            restore_metadata(self._file, descriptor, self._mode, self.times)
            system.sync_file(descriptor)
        except OSError as error:
            if error.errno in _REFUSED and not self._file.changed():
                cause = f"{error.strerror}: its filesystem writes only whole files"
                cause += " (rclone mount needs --vfs-cache-mode writes)"
                raise _not_in_place(error.errno, cause, self._file.path) from None
            advice = f"{error.strerror}; the repair is half done, so run it again before any edit"
            raise OSError(error.errno, advice, self._file.path) from None

    def _renew_last_block(self, descriptor: int) -> int:
        """Return the file's size, which this may round up to a whole block.

        To write part of a block, or to move the end within it, a filesystem reads it first. So one
        that is unreadable is written whole.
        """
        size = self._file.size
        end = min(size, self.size)
        start = end - end % DISK_BLOCK
        if self._file.is_device or start == end or not self.touches(start, end):
            return size
        block, holes = memoryview(bytearray(DISK_BLOCK)), list[tuple[int, int]]()
        read_around(self._file, block, start, holes)
        if not holes:
            return size
        self.lay_over(block, start)
        write_all(descriptor, block, start)
        return max(size, start + DISK_BLOCK)

    def _is_padded(self) -> bool:
        """Whether the file is as long as `_renew_last_block` makes it, with nothing else added."""
        end, size = min(self._old_size, self.size), self._file.size
        longest = max(self._old_size, self.size)
        is_rounded_up = self._old_size < size == end + -end % DISK_BLOCK
        return is_rounded_up and not any(self._read_file(longest, max(0, size - longest)))

    def load(self) -> bool:
        """Read the index back from storage; False unless the journal is intact."""
        end = os.fstat(self.storage).st_size - DIGEST_SIZE
        for start in range(0, end, _LONGEST_PATCH):
            self._digest.update(read_bytes(self.storage, min(_LONGEST_PATCH, end - start), start))
        if end < _FOOTER.size or self._digest.digest() != read_bytes(
            self.storage, DIGEST_SIZE, end
        ):
            return False
        end -= _FOOTER.size
        footer = _FOOTER.unpack(read_bytes(self.storage, _FOOTER.size, end))
        self._old_size, self.size, self._mode, self._tail = *footer[:2], *footer[6:]
        self.times = footer[2] * _SECOND + footer[3], footer[4] * _SECOND + footer[5]
        place = 0
        while place < end:
            offset, length = _RECORD.unpack(read_bytes(self.storage, _RECORD.size, place))
            if length > _LONGEST_PATCH or offset + length > min(self.size, 1 << 62):
                return False
            place += _RECORD.size + 4 * _block_count(offset, length)
            self._index(offset, length, place)
            place += length
        self._sort()
        return place == end

    def _patches(self) -> Iterator[_Patch]:
        for offset, length, place in zip(self._offsets, self._lengths, self._places, strict=True):
            crc_bytes = 4 * _block_count(offset, length)
            record = read_bytes(self.storage, crc_bytes + length, place - crc_bytes)
            yield _Patch(offset, np.frombuffer(record[:crc_bytes], "<u4"), record[crc_bytes:])

    def _writes(self) -> Iterator[tuple[int, int]]:
        """Patches that touch, joined: to write part of an unreadable block, a disk must read it."""
        start = stop = 0
        for offset, length in chain(zip(self._offsets, self._lengths, strict=True), [(-1, 0)]):
            if offset != stop:
                while start < stop:
                    end = min(stop, start - start % _LONGEST_PATCH + _LONGEST_PATCH)
                    yield start, end
                    start = end
                start = offset
            stop = offset + length

    def _hash_tail(self) -> int:
        tail = xxhash.xxh3_64()
        for start in range(self.size, self._old_size, _READ_AT_ONCE):
            tail.update(self._read_file(start, min(_READ_AT_ONCE, self._old_size - start)))
        return tail.intdigest()

    def _read_file(self, offset: int, length: int) -> bytearray:
        data = bytearray(length)
        read_around(self._file, memoryview(data), offset, [])
        return data

    def _append(self, data: Buffer) -> None:
        self._digest.update(data)
        self._end += len(data)
        if len(self._unwritten) + len(data) < _LONGEST_PATCH // 2:
            self._unwritten += data
            return
        write_all(self.storage, self._unwritten)
        write_all(self.storage, data)
        self._unwritten = bytearray()

    def _index(self, offset: int, length: int, place: int) -> None:
        self._offsets.append(offset)
        self._lengths.append(length)
        self._places.append(place)

    def _sort(self) -> None:
        order = np.argsort(np.array(self._offsets))
        self._offsets, self._lengths, self._places = (
            array("q", np.array(column)[order].tobytes())
            for column in (self._offsets, self._lengths, self._places)
        )


def _block_count(offset: int, length: int) -> int:
    return -(-(offset % _BLOCK + length) // _BLOCK)


def _block_crcs(offset: int, data: Buffer) -> Words:
    if not (offset % _BLOCK or len(data) % _BLOCK):
        return row_crcs(np.frombuffer(data, np.uint8).reshape(-1, _BLOCK))
    blocks = np.zeros(_block_count(offset, len(data)) * _BLOCK, np.uint8)
    blocks[offset % _BLOCK :][: len(data)] = np.frombuffer(data, np.uint8)
    return row_crcs(blocks.reshape(-1, _BLOCK))


class InPlaceRepair(ExitStack):
    """A journal that is begun with its first patch, so that a clean file costs no write."""

    def __init__(self, file: DiskFile) -> None:
        super().__init__()
        self._file = file
        self._begun: tuple[AtomicFile, Journal] | None = None

    def _begin(self) -> tuple[AtomicFile, Journal]:
        if self._begun is None:
            path = self._file.path
            if not system.may_set_times(self._file.stat):
                # Only the owner can put the modification time back, and without it this is an edit.
                raise _not_in_place(errno.EPERM, "only its owner can mend it in place", path)
            try:
                storage = self.enter_context(AtomicFile(journal_path(path), True, 0o600))
            except OSError as error:
                cause = f"{error.strerror}: a repair in place writes to its folder"
                raise _not_in_place(error.errno, cause, path) from None
            self._begun = storage, Journal(self._file, storage.fileno())
        return self._begun

    def add_sectors(
        self, offset: int, data: Bytes, wrong: Mask, sector_size: int, old: Bytes | None = None
    ) -> None:
        if wrong.any():
            self._begin()[1].add_sectors(offset, data, wrong, sector_size, old)

    def seal(self, size: int, mtime_ns: int | None = None) -> Journal:
        """The file as the patches make it, `size` bytes long. Its time stays unless given."""
        journal = self._begin()[1]
        if mtime_ns is not None:
            journal.times = journal.times[0], mtime_ns
        journal.seal(size)
        return journal

    def commit(self) -> None:
        """Write what was sealed into the file."""
        storage, journal = self._begin()
        # The journal comes first, since it holds the mode that opening the file may have to lift.
        storage.commit(keep_open=True)
        begun = False
        try:
            if self._file.changed():
                raise changed_while_read()
            with open_to_write(self._file, storage.fileno()) as descriptor:
                begun = True
                journal.apply(descriptor)
        except OSError as error:
            if not begun or reason_of(error) == Reason.CANNOT_MEND_IN_PLACE:  # nothing was written
                storage.discard()  # first, or rclone would bring it back
                remove_journal(self._file.path)
            raise
        remove_journal(self._file.path)


def _not_in_place(number: int | None, cause: str, path: str) -> OSError:
    return because(Reason.CANNOT_MEND_IN_PLACE, OSError(number, cause, path))


@contextmanager
def scratch_journal(file: DiskFile, folder: str | None) -> Iterator[Journal]:
    """A journal that is only read through, in a nameless file."""
    with working_file(folder) as storage:
        yield Journal(file, storage.fileno())


@contextmanager
def unfinished_repair(file: DiskFile) -> Iterator[Journal | None]:
    """The journal that a killed repair of this file left, if it is intact and still fits."""
    with ExitStack() as stack:
        try:
            storage = stack.enter_context(open_regular(journal_path(file.path)))
        except FileNotFoundError:
            yield None
            return
        journal = Journal(file, storage.descriptor)
        # In a folder that others can write to, a journal of theirs must not steer our writes.
        trusted = system.is_trusted(storage.descriptor, file.descriptor)
        yield journal if trusted and journal.load() and journal.matches_file() else None


def finish_repair(file: DiskFile, journal: Journal) -> None:
    with open_to_write(file, journal.storage) as descriptor:
        journal.apply(descriptor)
    remove_journal(file.path)


def has_journal(path: str) -> bool:
    return os.path.lexists(journal_path(path))


def remove_journal(path: str) -> None:
    if not has_journal(path):  # on read-only media even unlinking nothing is an error
        return
    with suppress(FileNotFoundError):
        system.remove(journal_path(path))
    system.sync_folder(os.path.dirname(path))
