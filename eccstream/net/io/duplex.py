"""A non-blocking descriptor on the event loop: what a socket and a serial port have in common."""

from __future__ import annotations

import asyncio
import functools
import select
from abc import ABC, abstractmethod
from collections.abc import Callable
from time import monotonic

from eccstream.net.io.pacer import Pacer
from eccstream.stripes.kernels import Buffer


class Duplex(ABC):
    """For one reading task and one writing task, which must end before it is closed.

    Attributes:
        pacer: Spaces the writes out. Connections that share a link share one.
    """

    def __init__(self, descriptor: int) -> None:
        self.pacer: Pacer | None = None
        self._loop = asyncio.get_running_loop()
        self._descriptor = descriptor
        self._waiter: asyncio.Future[bool] | None = None
        self._handler: Callable[[], bool] | None = None
        self._can_read = _probe(descriptor, select.POLLIN)
        self._can_write = _probe(descriptor, select.POLLOUT)
        tells_again = isinstance(self._loop, asyncio.BaseEventLoop)  # of a failure; see `_probe`
        self._has_failed = None if tells_again else _probe(descriptor, 0)
        self._watching = False

    @abstractmethod
    def take(self, size: int) -> bytes | None:
        """Up to `size` bytes that have arrived: None if there are none yet, empty at the end."""

    @abstractmethod
    def put(self, data: Buffer) -> int:
        """Write what the kernel takes now, and return how much that was."""

    async def readable(self, timeout: float | None = None) -> bool:
        """Wait until `take` may have something, always letting other tasks run first."""
        if self._has_input():
            await asyncio.sleep(0)
            return True
        waiter = self._watch()
        if timeout is None:
            return await waiter
        timer = self._loop.call_later(timeout, _resolve, waiter, False)
        try:  # after the process was held up, uvloop runs timers before it looks for input
            return await waiter or self._has_input()
        finally:
            timer.cancel()

    async def handle_arrivals(self, handler: Callable[[], bool]) -> None:
        """Call `handler` straight from the loop when bytes arrive, for as long as it returns True.

        No task wakes for them. If bytes are waiting already, this returns at once.
        """
        if not self._has_input():
            self._handler = handler
            try:
                await self._watch()
            finally:
                self._handler = None

    def _has_input(self) -> bool:
        return bool(self._can_read())

    def _watch(self) -> asyncio.Future[bool]:
        self._waiter = self._loop.create_future()
        if not self._watching:
            self._loop.add_reader(self._descriptor, self._on_readable)
            self._watching = True
        return self._waiter

    def _on_readable(self) -> None:
        # The watch stays on between reads, which spares a small message two system calls.
        if self._waiter is None or self._waiter.done():
            self.unwatch()
        elif self._handler:
            try:  # the handler may take only the bytes that came before a failure
                if not self._handler() or (self._has_failed and self._has_failed()):
                    self._waiter.set_result(True)
            except Exception as error:
                self._waiter.set_exception(error)
        elif self._can_read():  # asyncio tells twice of the same bytes, the second time too late
            self._waiter.set_result(True)

    def unwatch(self) -> None:
        """Call it before closing the descriptor."""
        if self._watching:
            self._loop.remove_reader(self._descriptor)
            self._watching = False

    async def write(self, data: Buffer) -> None:
        """Hand all of `data` to the kernel, waiting as long as the peer or the pace is slow."""
        pacer = self.pacer
        for rest in pacer.pieces(data) if pacer else [memoryview(data)]:
            if pacer and (delay := pacer.reserve(len(rest), monotonic())):
                await asyncio.sleep(delay)
            while rest := rest[self.put(rest) :]:
                await self.writable()

    async def writable(self) -> None:
        """Wait until the kernel has a fair amount of room, or the connection has failed."""
        if self._can_write():
            return
        waiter: asyncio.Future[bool] = self._loop.create_future()
        self._loop.add_writer(self._descriptor, _resolve, waiter, True)
        try:
            await waiter
        finally:
            self._loop.remove_writer(self._descriptor)


def _probe(descriptor: int, event: int) -> Callable[[], object]:
    """Ask it before waiting: uvloop reports a failed socket once, and then drops its watches."""
    poll = select.poll()
    poll.register(descriptor, event)
    return functools.partial(poll.poll, 0)


def _resolve(waiter: asyncio.Future[bool], result: bool) -> None:
    if not waiter.done():
        waiter.set_result(result)
