"""The wire bytes that a decoder still needs, addressed by their offset in the whole input."""

from __future__ import annotations

from collections.abc import Iterator

from eccstream import kernel
from eccstream.lazy import np
from eccstream.stripes.kernels import Bytes

_NOTHING = memoryview(bytearray())
_SMALL = 4096
_BITE = 4 << 20
"""How much to add at a time, so that a huge input is never copied whole."""


class Window:
    """Bytes `start` to `end` of the input. Views of them hold until more are taken."""

    def __init__(self, start: int = 0) -> None:
        self.start = self.end = self._base = start
        self._own = self._bytes = _NOTHING

    def take(self, data: memoryview, *, lasting: bool = False) -> Iterator[None]:
        """Add `data` in bites, and yield after each so that what is done with can be dropped.

        `lasting` promises that it will not change. Then it is not copied, but read where it lies
        as soon as nothing before it is needed.
        """
        base = self.end
        for start in range(0, len(data), _BITE):
            if lasting and self.start >= base:
                self._bytes, self._base = data, base
                if len(self._own) < 2 * len(data):  # with pieces this large it is seldom needed
                    self._own = _NOTHING
                self.end = base + min(len(data), start + _BITE)
            else:
                self._append(data[start : start + _BITE])
            yield
        if self.start == self.end:
            self._bytes, self._base = self._own, self.start

    def space(self, size: int) -> memoryview:
        """Where the next `size` bytes go, for a reader to fill. It then calls `filled`."""
        if self._bytes is not self._own or self.end - self._base + size > len(self._own):
            self._make_room(size)
        return self._own[self.end - self._base :][:size]

    def filled(self, count: int) -> None:
        self.end += count

    def drop_before(self, position: int) -> None:
        self.start = max(self.start, min(position, self.end))

    def skip_to(self, position: int) -> None:
        """Drop all, and count the input up to `position` as taken."""
        self.start = self.end = self._base = position
        self._bytes = self._own

    def shrink(self) -> None:
        """Give memory back if little of it is in use."""
        held, size = max(len(self._bytes), len(self._own)), (self.end - self.start) * 3 // 2
        if held > 2 * _SMALL and held > 2 * size:
            self._move_to(kernel.allocate(max(_SMALL, size)))

    def view(self, start: int, stop: int) -> memoryview:
        """The bytes from `start`, which must still be held, to `stop` or the end."""
        return self._bytes[start - self._base : min(stop, self.end) - self._base]

    def array(self, start: int, stop: int) -> Bytes:
        return np.frombuffer(self.view(start, stop), np.uint8)

    def sectors(self, start: int, count: int, size: int) -> Bytes:
        return self.array(start, start + count * size).reshape(count, size)

    def _append(self, data: memoryview) -> None:
        _copy(data, self.space(len(data)))
        self.end += len(data)

    def _make_room(self, more: int) -> None:
        needed = self.end - self.start + more
        # Moving down is only worth it if it frees a fair share; else it would be done too often.
        fits = 8 * needed <= 7 * len(self._own)
        self._move_to(self._own if fits else kernel.allocate(max(_SMALL, needed * 3 // 2)))

    def _move_to(self, buffer: memoryview) -> None:
        _copy(self.view(self.start, self.end), buffer[: self.end - self.start])
        self._own = self._bytes = buffer
        self._base = self.start


def _copy(source: memoryview, out: memoryview) -> None:
    if len(source) < _SMALL:
        out[:] = source
    else:  # the kernel lets other threads run meanwhile
        kernel.copy(source, out)
