"""A listener's serial port or bridge: kept open, and shared by all its connections."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from eccstream.net.address import SERIAL_SCHEME, SerialAddress, SharedAddress, TcpAddress
from eccstream.net.errors import LinkError, LinkReason, describe
from eccstream.net.io import serial_port
from eccstream.net.io.budget import Budget, Holding
from eccstream.net.io.duplex import Duplex
from eccstream.net.io.pacer import Pacer
from eccstream.net.io.socket_wire import connect
from eccstream.net.link.channel import Channel
from eccstream.net.link.line import ResendingLine
from eccstream.net.resend.exchange import Exchange
from eccstream.net.statistics import Statistics
from eccstream.stripes.kernels import Buffer
from eccstream_service.config import ListenerConfig
from eccstream_service.log import Log

_REOPEN_SECONDS = 0.5
# A bridge that lost its power says nothing, and TCP may take minutes to find that out. After this
# share of the stall timeout it is dialled again, with time left for the connections to survive.
_SILENT_SHARE = 0.5
_LAST_WORDS_SECONDS = 1.0  # within the time that the process is given to exit


class _Port(Duplex):
    def take(self, size: int) -> bytes | None:
        return serial_port.read_port(self._descriptor, size)

    def put(self, data: Buffer) -> int:
        return serial_port.write_port(self._descriptor, memoryview(data))


class SharedLine:
    """Opens the device, or dials the bridge, for ever. Connections outlast a short absence.

    Attributes:
        statistics: What is counted on the line itself. Each connection counts its own payload.
    """

    def __init__(
        self, address: SharedAddress, config: ListenerConfig, budget: Budget, log: Log
    ) -> None:
        pacer = Pacer(config.rate) if config.rate else None
        if isinstance(address, SerialAddress):
            serial_port.require_pyserial()
            pacer = serial_port.pacer_for(config.baud, config.rate)
        self.statistics = Statistics()
        self._admit: Callable[[Channel], None] = Channel.reset
        self._address, self._config, self._log = address, config, log
        self._line = ResendingLine(
            opens=config.role == "wrap",
            pacer=pacer,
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
        address = self._address
        while True:
            try:
                if isinstance(address, SerialAddress):
                    failure = await self._run_on_port(address)
                else:
                    failure = await self._run_on_bridge(address.bridge)
            except LinkError as error:
                failure = error
            if failure.reason != LinkReason.STALLED:  # silence may well be the other end's
                self._say("warning", "device_lost", failure)
                self._line.wire_failure = failure
            await asyncio.sleep(_REOPEN_SECONDS)
            self._line.step()

    async def _run_on_port(self, address: SerialAddress) -> LinkError:
        port = serial_port.open_port(address, self._config.baud)
        self._say("info", "device_opened")
        wire = _Port(port.fileno())
        try:
            return await self._line.run(wire)
        finally:
            wire.unwatch()
            serial_port.discard_port(port)

    async def _run_on_bridge(self, address: TcpAddress) -> LinkError:
        silence = _SILENT_SHARE * self._config.stall_timeout
        try:
            wire = await connect(address, self._config.connect_timeout, protected=True)
        except OSError as error:
            return LinkError(f"cannot connect to {address}: {describe(error)}", LinkReason.CONNECT)
        self._say("info", "device_opened")
        try:
            return await self._line.run(wire, silence=silence)
        finally:
            wire.reset()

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
            device = str(self._address).removeprefix(SERIAL_SCHEME)
            self._log.write_sparingly(
                level, event, listener=self._config.name, device=device, error=error
            )
