"""Keeping sent bytes until the peer confirms them, and telling which were lost."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from heapq import heappop, heappush
from typing import NamedTuple

from eccstream.net.resend.messages import Inventory, broken_rule


class Sent(NamedTuple):
    """A packet that asked for an answer, with the bytes from `start` to `stop`, if any."""

    start: int
    stop: int
    number: int
    wire_size: int
    at: float
    alone: bool  # nothing was ahead of it, so its round trip holds no queue of ours


class Outgoing:
    """Each byte is in one place: in a packet not yet judged, among the lost, or with the peer.

    Attributes:
        confirmed: How many bytes the peer has, with no gap.
        in_flight: Bytes on the wire that the peer has not yet reached.
    """

    def __init__(self) -> None:
        self.confirmed = 0
        self.in_flight = 0
        self._buffer = bytearray()
        self._flying: deque[Sent] = deque()
        self._passed: list[Sent] = []  # a heap
        self._lost: list[tuple[int, int]] = []  # a heap

    @property
    def held(self) -> int:
        return len(self._buffer)

    @property
    def end(self) -> int:
        return self.confirmed + len(self._buffer)

    @property
    def has_lost(self) -> bool:
        return bool(self._lost)

    def add(self, data: bytes) -> int:
        """Keep new bytes, and return their offset."""
        self._buffer += data
        return self.end - len(data)

    def take_lost(self, size: int) -> tuple[int, bytes]:
        """The earliest lost bytes and their offset. They are cut afresh, to the size of the day."""
        start, stop = heappop(self._lost)
        while stop - start < size and self._lost and self._lost[0][0] == stop:
            stop = heappop(self._lost)[1]
        if stop - start > size:
            heappush(self._lost, (start + size, stop))
            stop = start + size
        return start, bytes(self._buffer[start - self.confirmed : stop - self.confirmed])

    def note(self, sent: Sent) -> None:
        self._flying.append(sent)
        self.in_flight += sent.wire_size

    def judge(self, inventory: Inventory) -> Iterator[tuple[Sent, bool]]:
        """Yield each packet whose fate `inventory` tells, and whether it arrived."""
        if (
            not self.confirmed
            <= inventory.in_order
            <= (self._lost[0][0] if self._lost else self.end)
        ):
            raise broken_rule("it confirmed bytes that it cannot have")
        del self._buffer[: inventory.in_order - self.confirmed]
        self.confirmed = inventory.in_order
        while self._flying and self._flying[0].number <= inventory.latest:
            sent = self._flying.popleft()
            self.in_flight -= sent.wire_size
            if sent.start < sent.stop:
                heappush(self._passed, sent)
            elif sent.number == inventory.latest:
                yield sent, True
        for start, stop in [(0, inventory.in_order), *inventory.ranges]:
            while self._passed and self._passed[0].start < stop:
                sent = heappop(self._passed)
                yield sent, (start <= sent.start and sent.stop <= stop) or self._lose(sent)
        while self._passed and not inventory.more:
            sent = heappop(self._passed)
            yield sent, self._lose(sent)

    def _lose(self, sent: Sent) -> bool:
        heappush(self._lost, (max(sent.start, self.confirmed), sent.stop))
        return False
