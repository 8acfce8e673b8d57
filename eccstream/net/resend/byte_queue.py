"""A queue of bytes that does not copy large pieces."""

from __future__ import annotations

from collections import deque

from eccstream.stripes.kernels import Buffer

_LARGE = 32 * 1024


class ByteQueue:
    """A piece is kept where it lies only if it is most of what it would keep alive."""

    def __init__(self) -> None:
        self._pieces: deque[memoryview | bytearray] = deque()
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def put(self, data: Buffer) -> None:
        view = memoryview(data)
        self._size += len(view)
        if len(view) >= _LARGE and 2 * len(view) > memoryview(view.obj).nbytes:
            self._pieces.append(view)
        elif self._pieces and isinstance(last := self._pieces[-1], bytearray):
            last += view
        else:
            self._pieces.append(bytearray(view))

    def take(self, size: int) -> list[Buffer]:
        taken: list[Buffer] = []
        size = min(size, self._size)
        self._size -= size
        while size:
            if len(piece := self._pieces.popleft()) > size:
                view = memoryview(piece)
                piece = view[:size]
                self._pieces.appendleft(view[size:])
            taken.append(piece)
            size -= len(piece)
        return taken

    def clear(self) -> None:
        self.take(self._size)
