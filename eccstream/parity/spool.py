"""Rows by number, in flat memory however many there are."""

from __future__ import annotations

from contextlib import ExitStack
from typing import IO, NamedTuple

from eccstream import kernel
from eccstream.disk.output import working_file, write_all
from eccstream.disk.reading import read_bytes
from eccstream.lazy import np
from eccstream.stripes.kernels import Bytes, Indices

_SIGNPOSTS = 256
"""Of a batch in the file, every key at this distance stays in memory."""
_WRITE_BYTES = 1 << 20


class _Batch(NamedTuple):
    """Sorted keys at `place` in the file, followed by their rows."""

    place: int
    length: int
    signposts: Indices
    last: int


class Spool(ExitStack):
    """Takes rows in any order, and gives them back by ranges of their keys.

    Whenever `memory` bytes have gathered they move to a working file in the system's temporary
    folder. Little damage, or a file of moderate size, so never costs a write.
    """

    def __init__(self, row_size: int, memory: int) -> None:
        super().__init__()
        self._row_size = row_size
        self._room = max(1, memory // (row_size + 16))
        self._keys, self._rows = np.empty(0, np.intp), np.empty((0, row_size), np.uint8)
        self._count = self._end = 0
        self._sorted: tuple[Indices, Indices] | None = None
        self._batches: list[_Batch] = []
        self._file: IO[bytes] | None = None

    def add(self, keys: Indices, rows: Bytes) -> None:
        """No key may come twice."""
        if len(keys) and not len(self._keys):  # pages that are never touched cost nothing
            self._keys = np.empty(self._room, np.intp)
            memory = kernel.allocate(self._room * self._row_size)  # the heap would not give it back
            self._rows = np.frombuffer(memory, np.uint8).reshape(-1, self._row_size)
        while len(keys):
            if self._count == self._room:
                self._spill()
            taken = min(len(keys), self._room - self._count)
            where = slice(self._count, self._count + taken)
            self._keys[where], self._rows[where] = keys[:taken], rows[:taken]
            self._count, self._sorted = where.stop, None
            keys, rows = keys[taken:], rows[taken:]

    def get(self, start: int, stop: int) -> tuple[Indices, Bytes]:
        """The keys from `start` up to `stop`, less `start`, and their rows; in no special order."""
        keys, order = self._sort()
        low, high = keys.searchsorted((start, stop))
        found = [(keys[low:high], self._rows.take(order[low:high], axis=0))]
        for batch in self._batches:
            if batch.signposts[0] < stop and start <= batch.last:
                found.append(self._read(batch, start, stop))
        if len(found) == 1:
            return found[0][0] - start, found[0][1]
        all_keys, all_rows = zip(*found, strict=True)
        return np.concatenate(all_keys) - start, np.concatenate(all_rows)

    def release(self, keep: int) -> None:
        """Give the memory back for a while, if more than `keep` bytes of it are in use."""
        if self._batches or self._count * self._row_size > keep:
            if self._count:
                self._spill()
            self._keys, self._rows = self._keys[:0].copy(), self._rows[:0].copy()

    def _sort(self) -> tuple[Indices, Indices]:
        if self._sorted is None:
            order = self._keys[: self._count].argsort(kind="stable")
            self._sorted = self._keys[order], order
        return self._sorted

    def _spill(self) -> None:
        keys, order = self._sort()
        try:
            if self._file is None:
                self._file = self.enter_context(working_file(None))
            write_all(self._file.fileno(), keys.view(np.uint8).data)
            step = -(-_WRITE_BYTES // self._row_size)
            for at in range(0, len(order), step):
                rows = self._rows.take(order[at : at + step], axis=0)
                write_all(self._file.fileno(), rows.reshape(-1).data)
        except OSError as error:
            cause = f"cannot write a working file: {error.strerror}; set TMPDIR to a roomy folder"
            raise OSError(error.errno, cause) from None
        self._batches.append(_Batch(self._end, len(keys), keys[::_SIGNPOSTS].copy(), int(keys[-1])))
        self._end += keys.nbytes + len(keys) * self._row_size
        self._count, self._sorted = 0, None

    def _read(self, batch: _Batch, start: int, stop: int) -> tuple[Indices, Bytes]:
        after, beyond = batch.signposts.searchsorted((start, stop)).tolist()
        first, end = max(0, after - 1) * _SIGNPOSTS, min(beyond * _SIGNPOSTS, batch.length)
        size = self._keys.itemsize
        keys = self._bytes(batch.place + size * first, size * (end - first)).view(np.intp)
        low, high = keys.searchsorted((start, stop)).tolist()
        place = batch.place + size * batch.length + (first + low) * self._row_size
        rows = self._bytes(place, (high - low) * self._row_size)
        return keys[low:high], rows.reshape(-1, self._row_size)

    def _bytes(self, place: int, length: int) -> Bytes:
        assert self._file
        return np.frombuffer(read_bytes(self._file.fileno(), length, place), np.uint8)
