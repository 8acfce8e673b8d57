"""The wire bytes that a decoder still needs, addressed by their offset in the whole input."""

from __future__ import annotations

import numpy as np

from eccstream.stripes.kernels import Bytes, new_bytes

_SMALL = 4096


class Window:
    """Bytes `start` to `end` of the input. Views of them hold until the next `append`."""

    def __init__(self, start: int = 0) -> None:
        self.start = self.end = self._base = start
        self._array = np.empty(_SMALL, np.uint8)

    def append(self, data: memoryview) -> None:
        if self.end - self._base + len(data) > len(self._array):
            self._make_room(len(data))
        at = self.end - self._base
        if len(data) < _SMALL:
            self._array.data[at : at + len(data)] = data
        else:  # numpy lets other threads run while it copies
            self._array[at : at + len(data)] = np.frombuffer(data, np.uint8)
        self.end += len(data)

    def drop_before(self, position: int) -> None:
        self.start = max(self.start, min(position, self.end))

    def shrink(self) -> None:
        """Give memory back if little of it is in use."""
        size = max(_SMALL, (self.end - self.start) * 3 // 2)
        if len(self._array) > 2 * size:
            self._move_to(np.empty(size, np.uint8))

    def array(self, start: int, stop: int) -> Bytes:
        """The bytes from `start`, which must still be held, to `stop` or the end."""
        return self._array[start - self._base : min(stop, self.end) - self._base]

    def sectors(self, start: int, count: int, size: int) -> Bytes:
        return self.array(start, start + count * size).reshape(count, size)

    def _make_room(self, more: int) -> None:
        needed = self.end - self.start + more
        # Moving down is only worth it if it frees a fair share; else it would be done too often.
        fits = 8 * needed <= 7 * len(self._array)
        self._move_to(self._array if fits else new_bytes(needed * 3 // 2))

    def _move_to(self, array: Bytes) -> None:
        array[: self.end - self.start] = self.array(self.start, self.end)
        self._array, self._base = array, self.start
