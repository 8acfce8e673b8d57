"""Take the digests of a set's members from the reads that make its parity.

One band is read front to back, which serves every member. With more, each shard is read in order
but for one wrap. So a member's digest gets as far as a shard's edge or starting point, and only the
rest of it is read again.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence

import xxhash

from eccstream.disk.reading import RandomAccess, changed_while_read, read_around

_STEP = 1 << 20


class Digesting:
    """The members end to end, for one reader at a time. `take` is given each digest, once."""

    def __init__(
        self,
        data: RandomAccess,
        offsets: Sequence[int],
        sizes: Sequence[int],
        take: Callable[[int, bytes], None],
    ) -> None:
        self._data, self._offsets, self._sizes, self._take = data, offsets, sizes, take
        self.size = data.size
        self._seen = bytearray(len(sizes))
        self._begun: dict[int, tuple[xxhash.xxh3_128, int]] = {}
        """The members whose digests are under way, and the offset that each has come to."""

    def read_some(self, buffer: memoryview, offset: int) -> int:
        count = self._data.read_some(buffer, offset)
        member = bisect_right(self._offsets, offset) - 1
        while member < len(self._sizes) and self._offsets[member] < offset + count:
            self._add(member, buffer[:count], offset)
            member += 1
        return count

    def finish(self) -> None:
        """Read what came out of order. Call it once all has been read."""
        buffer = memoryview(bytearray(_STEP if self._begun else 0))
        for member, (_, position) in sorted(self._begun.items()):
            end = self._offsets[member] + self._sizes[member]
            for offset in range(position, end, _STEP):
                if read_around(self, buffer[: end - offset], offset, None) < 1:
                    raise changed_while_read()
        if self._begun:
            raise changed_while_read()

    def _add(self, member: int, data: memoryview, offset: int) -> None:
        start, stop = self._offsets[member], offset + len(data)
        end = start + self._sizes[member]
        if offset <= start < end and not self._seen[member]:
            self._seen[member] = True
            if end <= stop:
                self._take(member, xxhash.xxh3_128_digest(data[start - offset : end - offset]))
                return
            self._begun[member] = xxhash.xxh3_128(), start
        state, position = self._begun.get(member, (None, -1))
        if state and offset <= position < stop:
            state.update(data[position - offset : end - offset])
            self._begun[member] = state, stop
            if end <= stop:
                del self._begun[member]
                self._take(member, state.digest())
