"""The members of a set laid end to end, as the one file that its parity covers."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence

from eccstream.disk.reading import changed_while_read

ReadMember = Callable[[int, memoryview, int], int]
"""Reads some of a member into a buffer, from an offset within it."""


class JoinedFiles:
    """Each member starts on a sector. Any thread may read."""

    def __init__(self, sizes: Sequence[int], offsets: Sequence[int], read: ReadMember) -> None:
        self._sizes, self._offsets, self._read = sizes, offsets, read
        self.size = offsets[-1]

    def read_some(self, buffer: memoryview, offset: int) -> int:
        """An error is raised only for the member in which the read begins."""
        offsets, end, at = self._offsets, min(self.size, offset + len(buffer)), offset
        while at < end:
            member = bisect_right(offsets, at) - 1
            into, stop = at - offsets[member], min(end, offsets[member + 1])
            content = buffer[at - offset : stop - offset][: max(0, self._sizes[member] - into)]
            try:
                count = self._read(member, content, into) if content else 0
                if content and not count:
                    raise changed_while_read()
            except OSError:
                if at == offset:
                    raise
                break
            at += count
            if count < len(content):
                break
            buffer[at - offset : stop - offset] = bytes(stop - at)
            at = stop
        return max(0, at - offset)
