"""Accepting connections on the event loop, calmly when descriptors run out."""

from __future__ import annotations

import asyncio
import contextlib
import os
import socket
from collections.abc import Callable

from eccstream.net.address import Address, TcpAddress, UnixAddress
from eccstream.net.io.sockets import local_address

_RETRY_SECONDS = 0.25
_BATCH = 64  # connections accepted before other work gets a turn


class Acceptor:
    """Owns listening sockets, and passes on each connection with its peer (None on Unix sockets).

    After a failure to accept it calls `on_error` and rests; clients wait in the kernel's backlog.
    """

    def __init__(
        self,
        listeners: list[socket.socket],
        on_connection: Callable[[socket.socket, TcpAddress | None], None],
        on_error: Callable[[OSError], None],
    ) -> None:
        self.sockets = tuple(listeners)
        self.address: Address = local_address(listeners[0])
        self._on_connection = on_connection
        self._on_error = on_error
        self._loop = asyncio.get_running_loop()
        for listener in listeners:
            listener.setblocking(False)
            self._watch(listener)

    def _watch(self, listener: socket.socket) -> None:
        if self.sockets:
            self._loop.add_reader(listener.fileno(), self._accept, listener)

    def _accept(self, listener: socket.socket) -> None:
        for _ in range(_BATCH):
            try:
                sock, peer = listener.accept()
            except (BlockingIOError, ConnectionAbortedError):
                return
            except OSError as error:
                self._loop.remove_reader(listener.fileno())
                self._loop.call_later(_RETRY_SECONDS, self._watch, listener)
                self._on_error(error)
                return
            is_unix = sock.family == socket.AF_UNIX
            self._on_connection(sock, None if is_unix else TcpAddress(*peer[:2]))

    def close(self) -> None:
        listeners, self.sockets = self.sockets, ()
        if listeners and isinstance(self.address, UnixAddress):
            with contextlib.suppress(OSError):
                os.unlink(self.address.path)
        for listener in listeners:
            self._loop.remove_reader(listener.fileno())
            listener.close()
