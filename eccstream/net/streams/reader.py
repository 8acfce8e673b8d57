"""An `asyncio.StreamReader` that hands over what it has verified before it reports a failure."""

from __future__ import annotations

import asyncio
from typing import Any

from eccstream.net.errors import LinkError


class StreamReader(asyncio.StreamReader):
    """`set_exception` would drop the buffer, so a failure takes the place of the end instead."""

    _failure: LinkError | None = None

    def fail(self, failure: LinkError) -> None:
        self._failure = failure
        self.feed_eof()

    def exception(self) -> Any:
        return self._failure

    def at_eof(self) -> bool:
        return self._failure is None and super().at_eof()

    async def read(self, n: int = -1) -> bytes:
        data = await super().read(n)
        if self._failure and (n < 0 or (n and not data)):
            raise self._failure
        return data

    async def readexactly(self, n: int) -> bytes:
        try:
            return await super().readexactly(n)
        except asyncio.IncompleteReadError:
            if self._failure is None:
                raise
        raise self._failure

    async def readuntil(self, separator: Any = b"\n") -> bytes:
        try:
            return await super().readuntil(separator)
        except asyncio.IncompleteReadError:
            if self._failure is None:
                raise
        raise self._failure
