"""Putting the bytes of the packets that survive back in order."""

from __future__ import annotations

from bisect import bisect_right

from eccstream.net.resend.messages import Inventory

_MOST_RANGES = 1024
_RANGES_TOLD = 32  # more would make the answers long on the very lines that lose long packets


class Incoming:
    """Bytes that it does not keep are never confirmed, so refusing some is always safe."""

    def __init__(self) -> None:
        self.latest = 0
        self.held = 0
        self._in_order = 0
        self._starts: list[int] = []
        self._ranges: list[bytearray] = []

    def inventory(self) -> Inventory:
        told = zip(self._starts[:_RANGES_TOLD], self._ranges, strict=False)
        ranges = [(start, start + len(data)) for start, data in told]
        return Inventory(self.latest, self._in_order, ranges, len(self._starts) > _RANGES_TOLD)

    def take(self, offset: int, data: bytes, most_held: int) -> bytes:
        """Return the bytes that are now in order."""
        starts, ranges = self._starts, self._ranges
        index, stop = bisect_right(starts, offset), offset + len(data)
        before = starts[index - 1] + len(ranges[index - 1]) if index else self._in_order
        if offset < before or (index < len(starts) and stop > starts[index]):
            return b""
        is_next = offset == self._in_order
        if not is_next and (self.held + len(data) > most_held or len(starts) >= _MOST_RANGES):
            return b""
        if index < len(starts) and stop == starts[index]:
            del starts[index]
            self.held -= len(ranges[index])
            data += ranges.pop(index)
        if is_next:
            self._in_order += len(data)
            return data
        self.held += len(data)
        if offset == before:
            ranges[index - 1] += data
        else:
            starts.insert(index, offset)
            ranges.insert(index, bytearray(data))
        return b""
