"""The listeners that run now. A new configuration replaces them for new connections alone."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import socket
from collections.abc import Iterator

from eccstream.errors import EccError
from eccstream.net.address import Address, TcpAddress
from eccstream.net.io.budget import Budget
from eccstream.net.io.pacer import Pacer
from eccstream.net.link.channel import Channel
from eccstream.net.link.dialling import Dialler
from eccstream_service.admission import Connections
from eccstream_service.config import Config, ListenerConfig
from eccstream_service.ledger import Ledger
from eccstream_service.listener import Listener
from eccstream_service.log import Log
from eccstream_service.ports import Port, Ports
from eccstream_service.shared_line import SharedLine
from eccstream_service.store import prepare_folder


class Listeners:
    def __init__(self, connections: Connections, ports: Ports, log: Log) -> None:
        self.budget = Budget()
        self._connections, self._ports, self._log = connections, ports, log
        self._by_name: dict[str, Listener] = {}

    def __iter__(self) -> Iterator[Listener]:
        return iter(self._by_name.values())

    async def apply(self, config: Config, other_ports: list[Port]) -> None:
        """Run these listeners from now on, or raise `EccError` and leave all as it was."""
        kept = {_line_settings(listener) for listener in config.listeners}
        retiring = [old for old in self if old.line and _line_settings(old.config) not in kept]
        for old in retiring:
            if old.ledger.open_connections:
                raise EccError(
                    f"{old.config.name}: changing its line would drop its connections; "
                    "reload when they have ended, or restart"
                )
        ports = {
            new.name: Port(new.name, new.listen, functools.partial(self._admit, new.name))
            for new in config.listeners
            if isinstance(new.listen, Address)
        }
        async with contextlib.AsyncExitStack() as undo:
            listeners = {new.name: self._successor(new, undo) for new in config.listeners}
            self._ports.change([*ports.values(), *other_ports])
            undo.pop_all()
        self._by_name = listeners
        self.budget.set_limit(config.max_buffered, reserve=config.largest_need)
        for name, listener in listeners.items():
            self._announce(listener, ports.get(name))
        await asyncio.gather(*map(_stop_line, retiring))

    def stop_accepting(self, other_ports: list[Port]) -> None:
        self._ports.change(other_ports)
        for listener in self:
            if listener.line:
                listener.line.accept(Channel.reset)

    async def stop(self) -> None:
        await asyncio.gather(*(listener.line.stop() for listener in self if listener.line))

    def _successor(self, config: ListenerConfig, undo: contextlib.AsyncExitStack) -> Listener:
        """It goes on with the counts, the pace and the line of its namesake, where they fit."""
        if config.dir:
            prepare_folder(config.dir)
        old = self._by_name.get(config.name)
        ledger = old.ledger if old else Ledger(config.name)
        pacer, dialler = Pacer(config.rate) if config.rate else None, Dialler(config.rate)
        if old and old.config.rate == config.rate:
            pacer, dialler = old.pacer, old.dialler
        if old and _line_settings(old.config) == _line_settings(config):
            return Listener(config, ledger, self.budget, pacer, dialler, old.line)
        line = SharedLine(config.device, config, self.budget, self._log) if config.device else None
        listener = Listener(config, ledger, self.budget, pacer, dialler, line)
        if line:
            ledger.add_line(line.statistics)
            undo.push_async_callback(_stop_line, listener)
        return listener

    def _announce(self, listener: Listener, port: Port | None) -> None:
        config = listener.config
        if listener.line and not port:
            listener.line.accept(functools.partial(self._connections.admit, listener))
        self._log.write(
            "info",
            "listening",
            listener=config.name,
            role=config.role,
            address=self._ports.address_of(port) if port else config.listen,
            connect=config.connect,
            dir=config.dir,
        )

    def _admit(self, name: str, client: socket.socket, peer: TcpAddress | None) -> None:
        self._connections.admit(self._by_name[name], client, peer)


def _line_settings(config: ListenerConfig) -> tuple[object, ...]:
    """All that a line is made from."""
    return config.name, config.role, config.device, config.baud, config.rate, config.stall_timeout


async def _stop_line(listener: Listener) -> None:
    assert listener.line is not None
    listener.line.accept(Channel.reset)
    await listener.line.stop()
    listener.ledger.remove_line(listener.line.statistics)
