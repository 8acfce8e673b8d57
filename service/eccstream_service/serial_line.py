"""A listener's serial line: kept open, and shared by all its connections."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from eccstream.net.address import SerialAddress
from eccstream.net.errors import LinkError
from eccstream.net.io import serial_port
from eccstream.net.io.budget import Budget, Holding
from eccstream.net.io.duplex import Duplex
from eccstream.net.link.channel import Channel
from eccstream.net.link.line import ResendingLine
from eccstream.net.resend.exchange import Exchange
from eccstream.net.statistics import Statistics
from eccstream.stripes.kernels import Buffer
from eccstream_service.config import ListenerConfig
from eccstream_service.log import Log

_REOPEN_SECONDS = 0.5
_LAST_WORDS_SECONDS = 1.0  # within the time that the process is given to exit


class _Port(Duplex):
    def take(self, size: int) -> bytes | None:
        return serial_port.read_port(self._descriptor, size)

    def put(self, data: Buffer) -> int:
        return serial_port.write_port(self._descriptor, memoryview(data))


class SerialLine:
    """Opens the device whenever it is there. Connections outlast a short absence.

    Attributes:
        statistics: What is counted on the line itself. Each connection counts its own payload.
    """

    def __init__(
        self, address: SerialAddress, config: ListenerConfig, budget: Budget, log: Log
    ) -> None:
        serial_port.require_pyserial()
        self.statistics = Statistics()
        self._admit: Callable[[Channel], None] = Channel.reset
        self._address, self._config, self._log = address, config, log
        self._line = ResendingLine(
            opens=config.role == "wrap",
            pacer=serial_port.pacer_for(config.baud, config.rate),
            stall_timeout=config.stall_timeout,
            statistics=self.statistics,
            holdings=(Holding(budget), Holding(budget)),
        )
        self._line.on_step = self._on_step
        self._exchange: Exchange | None = None
        self._failure: LinkError | None = None
        self._said: tuple[str, str] | None = None
        self._task = asyncio.create_task(self._keep_open())

    @property
    def is_up(self) -> bool:
        """Whether the other end can be reached, and has answered within the stall timeout."""
        return bool(self._line.link.exchange) and not self._line.wire_failure

    def channel(self, statistics: Statistics) -> Channel:
        """A connection that is yet to be opened."""
        return Channel(self._line, statistics)

    def accept(self, admit: Callable[[Channel], None]) -> Callable[[], None]:
        """Pass on the connections that the other end opens, and return how to stop that."""

        def refuse_from_now() -> None:
            self._admit = Channel.reset

        self._admit = admit
        return refuse_from_now

    async def stop(self) -> None:
        """Let the last resets go out, lest the other end wait for its stall timeout."""
        if exchange := self._line.link.exchange:
            await self._line.changed.until(lambda: exchange.has_said_all, _LAST_WORDS_SECONDS)
        self._task.cancel()
        await asyncio.wait([self._task])

    async def _keep_open(self) -> None:
        while True:
            try:
                port = serial_port.open_port(self._address, self._config.baud)
            except LinkError as error:
                failure = error
            else:
                self._say("info", "device_opened")
                wire = _Port(port.fileno())
                try:
                    failure = await self._line.run(wire)
                finally:
                    wire.unwatch()
                    serial_port.discard_port(port)
            self._say("warning", "device_lost", failure)
            self._line.wire_failure = failure
            await asyncio.sleep(_REOPEN_SECONDS)
            self._line.step()

    def _on_step(self, _: bytes) -> None:
        link = self._line.link
        if link.failure and link.failure is not self._failure:
            self._failure = link.failure
            self._say("warning", "line_down", link.failure)
        if link.exchange and link.exchange is not self._exchange:
            self._say("info", "line_up")
        self._exchange = link.exchange
        while link.exchange and link.exchange.streams.opened:
            self._admit(Channel(self._line, Statistics(), link.exchange.streams.opened.popleft()))

    def _say(self, level: str, event: str, error: LinkError | None = None) -> None:
        """Say a thing once, however often it is tried."""
        if (event, str(error)) != self._said:
            self._said = event, str(error)
            self._log.write_sparingly(
                level, event, listener=self._config.name, device=self._address.device, error=error
            )
