"""Bytes that a program has written and that are not yet in a frame."""

from __future__ import annotations

import asyncio
import contextlib


class Outbox:
    """An `Inlet` fed from memory."""

    def __init__(self, high_water: int) -> None:
        self.ended = False
        self._high_water = high_water
        self._buffer = bytearray()
        self._has_news = asyncio.Event()
        self._has_room = asyncio.Event()
        self._has_room.set()

    def put(self, data: bytes | bytearray | memoryview) -> None:
        self._buffer += data
        self._signal()

    def end(self) -> None:
        self.ended = True
        self._signal()

    def drop(self) -> None:
        self._buffer.clear()
        self._signal()

    async def wait_for_room(self) -> None:
        await self._has_room.wait()

    async def readable(self, timeout: float | None = None) -> bool:
        if self._has_news.is_set():
            await asyncio.sleep(0)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._has_news.wait()
        return self._has_news.is_set()

    def take(self, size: int) -> bytes | None:
        with memoryview(self._buffer) as view:
            data = bytes(view[:size])
        del self._buffer[:size]
        self._signal()
        return data if data or self.ended else None

    def take_into(self, buffer: memoryview) -> int | None:
        if (data := self.take(len(buffer))) is None:
            return None
        buffer[: len(data)] = data
        return len(data)

    def _signal(self) -> None:
        for event, holds in (
            (self._has_news, bool(self._buffer) or self.ended),
            (self._has_room, len(self._buffer) <= self._high_water),
        ):
            if holds:
                event.set()
            else:
                event.clear()
