"""A limit on the bytes that many connections hold between them.

Each direction of a connection may hold `ALLOWANCE` without asking, so small messages always move.
The rest comes from a shared pool. Half-received frames could fill that pool and then all wait for
each other, so a reserve is kept, on which one holding at a time may finish its frame.
"""

from __future__ import annotations

import asyncio
import sys
import time
from collections.abc import Callable

from eccstream.net.defaults import STALL_SECONDS

ALLOWANCE = 32 * 1024


class Budget:
    """`reserve` is the most that one holding needs before it can let go of anything."""

    def __init__(self, limit: int = sys.maxsize, reserve: int = 0) -> None:
        self.held = 0
        self._pool = limit - reserve
        self._drawn = 0
        self._finisher: Holding | None = None
        self._finisher_began_with = 0
        self._waiting: dict[Holding, asyncio.Future[None]] = {}

    def set_limit(self, limit: int, reserve: int) -> None:
        self._pool = limit - reserve
        self._wake_next()

    def _resize(self, holding: Holding, before: int, after: int) -> None:
        self._drawn += max(after, ALLOWANCE) - max(before, ALLOWANCE)
        if after < before:
            holding._gave_at = time.monotonic()
        if holding is self._finisher and (
            self._drawn < self._pool
            or not after
            or (after < before and after <= self._finisher_began_with)
        ):
            self._finisher = None
        self._wake_next()

    def _room(self, holding: Holding, share: float) -> int:
        own = ALLOWANCE if holding is self._finisher else max(ALLOWANCE - holding.held, 0)
        return own + max(int(self._pool * share) - self._drawn, 0)

    async def _wait(self, holding: Holding) -> None:
        began = time.monotonic()
        try:
            while not self._room(holding, 1):
                if self._finisher is None:
                    self._finisher, holding._gave_at = holding, time.monotonic()
                    self._finisher_began_with = max(holding.held, ALLOWANCE)
                    return
                self._waiting[holding] = turn = asyncio.get_running_loop().create_future()
                await asyncio.wait([turn], timeout=self._finisher._evict_if_in_the_way(began))
        finally:
            self._waiting.pop(holding, None)
            self._wake_next()

    def _wake_next(self) -> None:
        """Wake the longest waiter only: it wakes the next as it leaves the queue."""
        if self._waiting and (self._finisher is None or self._drawn < self._pool):
            turn = next(iter(self._waiting.values()))
            if not turn.done():
                turn.set_result(None)


class Holding:
    """What one direction of one connection holds. It must `hold(0)` when it ends.

    If it has the reserve and gives nothing back for `patience` seconds while another waits,
    `evict` is called to end it. Taking more does not count, or a trickle could block everyone.
    """

    def __init__(
        self,
        budget: Budget | None = None,
        patience: float = STALL_SECONDS,
        evict: Callable[[], None] = lambda: None,
    ) -> None:
        self.held = 0
        self._budget = budget or Budget()
        self._patience = patience
        self._evict = evict
        self._gave_at = 0.0

    def hold(self, size: int) -> None:
        budget, before, self.held = self._budget, self.held, size
        budget.held += size - before
        is_free = before == size or before <= ALLOWANCE >= size  # as for every small message
        if not is_free or self is budget._finisher:
            budget._resize(self, before, size)

    def room(self, share: float = 1) -> int:
        """Bytes that may be taken now, if the pool is to stay within `share` of its size."""
        return self._budget._room(self, share)

    async def wait_for_room(self) -> int:
        """Like `room`, but never 0."""
        if not self.room():
            await self._budget._wait(self)
        return self.room()

    def _evict_if_in_the_way(self, since: float) -> float:
        """Return the seconds until it is worth asking again."""
        if (left := max(self._gave_at, since) + self._patience - time.monotonic()) > 0:
            return left
        self._evict()
        return self._patience
