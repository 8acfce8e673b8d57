"""The receivers of one-way links that run now."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Collection, Iterable, Iterator

from eccstream.errors import EccError
from eccstream_service.config import ListenerConfig
from eccstream_service.log import Log
from eccstream_service.receive import Receiving


class Receivers:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._running: dict[ListenerConfig, Receiving] = {}

    def __iter__(self) -> Iterator[Receiving]:
        return iter(self._running.values())

    @contextlib.asynccontextmanager
    async def applying(self, configs: Collection[ListenerConfig]) -> AsyncIterator[None]:
        """Run these from now on, unless the block fails. One that is unchanged is not touched."""
        before = list(self._running)
        for old, receiver in self._running.items():
            if old not in configs and time.time() - receiver.last_heard < old.stall_timeout:
                raise EccError(
                    f"{old.name}: changing it would lose what is arriving; "
                    "reload when its link is quiet, or restart"
                )
        try:
            await self._change(configs)
            yield
        except EccError:
            await self._change(before)
            raise
        for config, receiver in self._running.items():
            facts = {"role": config.role, "address": receiver.address, "dir": config.dir}
            self._log.write("info", "listening", listener=config.name, **facts)

    async def stop(self, configs: Iterable[ListenerConfig] | None = None) -> None:
        stopping = list(self._running if configs is None else configs)
        await asyncio.gather(*(self._running.pop(config).stop() for config in stopping))

    async def _change(self, configs: Collection[ListenerConfig]) -> None:
        await self.stop(old for old in self._running if old not in configs)  # frees their ports
        for config in configs:
            if config not in self._running:
                self._running[config] = Receiving(config, self._log)
