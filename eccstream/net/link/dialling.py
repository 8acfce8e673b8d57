"""Opening many resending links over one slow line, or through a bridge that takes one at a time."""

from __future__ import annotations

import asyncio
import contextlib
import math
import sys
from collections.abc import Awaitable, Callable, Iterator
from time import monotonic
from typing import TypeVar

from eccstream.net.errors import LinkError, LinkReason

T = TypeVar("T")
_PAIRING_BYTES = 350  # each way: the notice, two hellos and the first letter
_PAIRING_SECONDS = 1.0  # so much of the line keeps it busy over a long round trip too
_FREEING_SECONDS = 2.0  # a bridge may keep its port for a moment, to send what it still holds
_RETRY_SECONDS = 0.1
_TURNED_AWAY = (LinkReason.CONNECT, LinkReason.RESEND, LinkReason.NOT_OURS, LinkReason.CUT)


class Dialler:
    """Shared by the connections that go to one peer.

    All at once, a crowd would share the line so thinly that every pairing timed out. So they take
    turns, as many at a time as `rate` carries quickly.
    """

    def __init__(self, rate: float | None) -> None:
        at_once = math.ceil(rate * _PAIRING_SECONDS / _PAIRING_BYTES) if rate else sys.maxsize
        self._turns = asyncio.Semaphore(at_once)
        self._links = 0
        self._freed_at = self._opened_at = -math.inf
        self._refusal: tuple[float, LinkError] | None = None

    async def open(self, attempt: Callable[[], Awaitable[T]], patience: float) -> T:
        """Try again for `patience` seconds if a link of ours may be why it was turned away."""
        came_at = monotonic()
        async with self._turns:
            began = monotonic()
            if self._refusal and self._refusal[0] > came_at:  # or each would wait as long again
                raise LinkError(str(self._refusal[1]), self._refusal[1].reason)
            try:
                link = await self._insist(attempt, began + patience)
            except LinkError as failure:
                if self._opened_at < began:
                    self._refusal = monotonic(), failure
                raise
            self._opened_at = monotonic()
            return link

    async def _insist(self, attempt: Callable[[], Awaitable[T]], deadline: float) -> T:
        pause = _RETRY_SECONDS
        while True:
            try:
                return await attempt()
            except LinkError as failure:
                now = monotonic()
                is_taken = self._links or now < self._freed_at + _FREEING_SECONDS
                if not is_taken or now > deadline or failure.reason not in _TURNED_AWAY:
                    raise
            await asyncio.sleep(pause)
            pause = min(2 * pause, _FREEING_SECONDS / 4)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """For as long as a link that was opened has its socket."""
        self._links += 1
        try:
            yield
        finally:
            self._links, self._freed_at = self._links - 1, monotonic()
