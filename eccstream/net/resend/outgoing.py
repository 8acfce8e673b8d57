"""Keeping sent bytes until the peer confirms them, and telling which were lost."""

from __future__ import annotations

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import islice, takewhile
from operator import itemgetter
from typing import NamedTuple

from eccstream.net.resend.messages import Inventory, broken_rule


class Train(NamedTuple):
    """Packets that left close together: when the first did, and the bytes of those after it."""

    began: float
    size: int


class Sent(NamedTuple):
    """A probe, or a packet with the bytes from `start` to `stop`."""

    start: int
    stop: int
    number: int
    wire_size: int
    at: float
    alone: bool  # nothing was ahead of it, so its round trip holds no queue of ours
    asks: bool
    train: Train


class Outgoing:
    """Each byte is in one place: in a packet not yet judged, among the lost, or with the peer.

    Attributes:
        confirmed: How many bytes the peer has, with no gap.
        end: How many have been added.
        in_flight: Bytes on the wire that the peer has not yet reached.
        unasked: Those of them that left after the latest packet that asked for an answer.
    """

    def __init__(self) -> None:
        self.confirmed = self.end = 0
        self.in_flight = self.unasked = 0
        self._kept: deque[tuple[int, bytes]] = deque()  # each with its offset
        self._flying: deque[Sent] = deque()
        self._passed: list[Sent] = []  # a heap
        self._lost: list[tuple[int, int]] = []  # a heap

    @property
    def held(self) -> int:
        return self.end - self.confirmed

    @property
    def has_lost(self) -> bool:
        return bool(self._lost)

    @property
    def awaits_answer(self) -> bool:
        return self.in_flight > self.unasked

    @property
    def oldest_at(self) -> float:
        return self._flying[0].at

    def add(self, data: bytes) -> int:
        """Keep new bytes, and return their offset."""
        self._kept.append((self.end, data))
        self.end += len(data)
        return self.end - len(data)

    def take_lost(self, size: int) -> tuple[int, bytes]:
        """The earliest lost bytes and their offset. They are cut afresh, to the size of the day."""
        start, stop = heappop(self._lost)
        while stop - start < size and self._lost and self._lost[0][0] == stop:
            stop = heappop(self._lost)[1]
        if stop - start > size:
            heappush(self._lost, (start + size, stop))
            stop = start + size
        first = bisect_right(self._kept, start, key=itemgetter(0)) - 1
        pieces = takewhile(lambda kept: kept[0] < stop, islice(self._kept, first, None))
        return start, b"".join(data[max(start - at, 0) : stop - at] for at, data in pieces)

    def note(self, sent: Sent) -> None:
        self._flying.append(sent)
        self.in_flight += sent.wire_size
        self.unasked = 0 if sent.asks else self.unasked + sent.wire_size

    def judge(self, inventory: Inventory) -> Iterator[tuple[Sent, bool]]:
        """Yield each packet whose fate `inventory` tells, and whether it arrived."""
        if (
            not self.confirmed
            <= inventory.in_order
            <= (self._lost[0][0] if self._lost else self.end)
        ):
            raise broken_rule("it confirmed bytes that it cannot have")
        while self._kept and self._kept[0][0] + len(self._kept[0][1]) <= inventory.in_order:
            self._kept.popleft()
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
