"""The sockets that the daemon listens on. They change all at once, or not at all."""

from __future__ import annotations

import contextlib
import functools
import socket
from collections.abc import Callable, Iterable
from typing import NamedTuple

from eccstream.errors import EccError
from eccstream.net.address import Address, TcpAddress
from eccstream.net.errors import describe
from eccstream.net.io.acceptor import Acceptor
from eccstream.net.io.sockets import listen_on
from eccstream_service.connection import OUT_OF_DESCRIPTORS
from eccstream_service.log import Log


class Port(NamedTuple):
    name: str
    address: Address
    admit: Callable[[socket.socket, TcpAddress | None], None]

    @property
    def number(self) -> int | None:
        return self.address.port if isinstance(self.address, TcpAddress) else None

    @property
    def key(self) -> object:
        """A socket goes with its address, but several may have asked for any free port."""
        return (self.name, self.address) if self.number == 0 else self.address


class Ports:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._wanted: dict[object, Port] = {}
        self._open: dict[object, Acceptor] = {}

    def change(self, ports: Iterable[Port]) -> None:
        """Listen on just these. A socket that stays is not touched, so it turns no client away."""
        wanted = {port.key: port for port in ports}
        coming = [port for key, port in wanted.items() if key not in self._open]
        going = [port for key, port in self._wanted.items() if key not in wanted]
        with contextlib.ExitStack() as undo:
            for port in going:
                if port.number and any(port.number == other.number for other in coming):
                    self._close(port)  # the same port, on another of this machine's addresses
                    undo.callback(self._listen, port)
            for port in coming:
                self._listen(port)
                undo.callback(self._close, port)
            undo.pop_all()
        for port in going:
            self._close(port)
        self._wanted = wanted

    def address_of(self, port: Port) -> Address:
        return self._open[port.key].address

    def _listen(self, port: Port) -> None:
        try:
            sockets = listen_on(port.address)
        except OSError as error:
            raise EccError(
                f"{port.name}: cannot listen on {port.address}: {describe(error)}; "
                "choose another address"
            ) from error
        self._open[port.key] = Acceptor(
            sockets,
            lambda sock, peer: self._wanted[port.key].admit(sock, peer),
            functools.partial(self._cannot_accept, port.key),
        )

    def _close(self, port: Port) -> None:
        if acceptor := self._open.pop(port.key, None):
            acceptor.close()

    def _cannot_accept(self, key: object, error: OSError) -> None:
        advice = "; raise ulimit -n" if error.errno in OUT_OF_DESCRIPTORS else ""
        self._log.write_sparingly(
            "error",
            "accept_failed",
            listener=self._wanted[key].name,
            error=describe(error) + advice,
        )
