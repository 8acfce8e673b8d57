"""Running an Encoder or Decoder so that the event loop stays free."""

from __future__ import annotations

import asyncio
import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, TypeVarTuple

from eccstream import system
from eccstream.net.statistics import Traffic

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")
_SMALL_BYTES = 16 * 1024
_QUICK_BYTES = 3 << 20  # about a millisecond of the compiled kernel
_SLOW_SECONDS = 0.002
_THREADS = 4  # more would mostly take the interpreter's lock away from the loop


class Coder:
    """Runs the calls of one direction, one at a time, and charges their time to `traffic`.

    A small call costs less than a trip to a thread, so it runs on the loop, unless the one before
    it was slow. The threads are not the loop's default ones, where name lookups and disks wait.
    """

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self.was_slow = False

    async def run(self, work: Callable[[], T], size: int, *, is_quick: bool = False) -> T:
        """`is_quick` promises work at the speed of memory, with no mending in it."""
        if size <= (_QUICK_BYTES if is_quick else _SMALL_BYTES) and not self.was_slow:
            return self.run_here(work)
        return await asyncio.get_running_loop().run_in_executor(_threads(), self.run_here, work)

    def run_here(self, work: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        began = time.thread_time()
        try:
            return work(*arguments)
        finally:
            spent = time.thread_time() - began
            self._traffic.coding_seconds += spent
            self.was_slow = spent > _SLOW_SECONDS


async def wait_out(running: asyncio.Future[Any]) -> None:
    """Wait until it is done, however often this task is cancelled, and only then give in."""
    cancelled = None
    while not running.done():
        try:
            await asyncio.wait([running])
        except asyncio.CancelledError as error:
            cancelled = error
    if cancelled:
        raise cancelled from (None if running.cancelled() else running.exception())


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_THREADS, thread_name_prefix="eccstream-coder")


system.after_fork(_threads.cache_clear)  # a child has none of the threads
