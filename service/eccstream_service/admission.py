"""The open connections: who is let in, and what is logged when they end."""

from __future__ import annotations

import asyncio
import functools
import ipaddress
import socket
import time

from eccstream.net.address import TcpAddress
from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.io.sockets import reset_on_close
from eccstream.net.link.channel import Channel
from eccstream_service.config import ListenerConfig
from eccstream_service.connection import Connection
from eccstream_service.ledger import REJECTIONS, Ledger, counts_of
from eccstream_service.listener import Listener
from eccstream_service.log import Log
from eccstream_service.roles import ROLES
from eccstream_service.values import Network


class Connections:
    def __init__(self, log: Log) -> None:
        self.most = 0
        self._log = log
        self._open: dict[asyncio.Task[None], Connection] = {}

    def __len__(self) -> int:
        return len(self._open)

    async def ended(self) -> None:
        if self._open:
            await asyncio.wait(self._open)

    def abort(self) -> None:
        for connection in self._open.values():
            connection.abort(LinkError("the daemon is stopping", LinkReason.SHUTDOWN))

    def admit(
        self, listener: Listener, client: socket.socket | Channel, peer: TcpAddress | None = None
    ) -> None:
        ledger = listener.ledger
        ledger.accepted += 1
        if refusal := self._refusal(listener.config, peer):
            _turn_away(client)
            ledger.unclean_ends[refusal.reason] += 1
            self._record_end(ledger, peer, refusal)
            return
        connection = Connection(client, listener)
        ledger.opened(connection.statistics)
        task = connection.start(ROLES[listener.config.role])
        self._open[task] = connection
        task.add_done_callback(functools.partial(self._on_end, peer, time.monotonic()))

    def _refusal(self, listener: ListenerConfig, peer: TcpAddress | None) -> LinkError | None:
        if not is_allowed(peer, listener.allow):
            return LinkError("the peer is not in allow", LinkReason.NOT_ALLOWED)
        if len(self._open) >= self.most:
            return LinkError(
                f"{self.most} connections are open already (max_connections)",
                LinkReason.CONNECTION_LIMIT,
            )
        return None

    def _on_end(self, peer: TcpAddress | None, began: float, task: asyncio.Task[None]) -> None:
        connection = self._open.pop(task)
        connection.release()
        connection.ledger.closed(connection.statistics)
        if connection.stored:
            connection.ledger.stored_files += 1
            connection.ledger.stored_bytes += connection.stored[1]
        counts = counts_of(connection.statistics)
        counts["capacity_used"] = connection.statistics.report.capacity_used
        counts["seconds"] = time.monotonic() - began
        self._record_end(
            connection.ledger,
            peer,
            connection.failure,
            stored_as=connection.stored and connection.stored[0],
            **{name: round(value, 6) for name, value in counts.items()},
        )

    def _record_end(
        self, ledger: Ledger, peer: TcpAddress | None, failure: LinkError | None, **facts: object
    ) -> None:
        ledger.note_end(failure)
        who = {"listener": ledger.name, "peer": peer}
        if failure is None:
            self._log.write("info", "connection", **who, outcome="closed", **facts)
            return
        why = {"reason": failure.reason, "error": failure}
        if failure.reason in REJECTIONS:
            self._log.write_sparingly("warning", "connection", **who, outcome="rejected", **why)
        elif failure.reason == LinkReason.DESCRIPTORS:
            self._log.write_sparingly("error", "connection", **who, outcome="failed", **why)
        else:
            self._log.write("warning", "connection", **who, outcome="failed", **why, **facts)


def is_allowed(peer: TcpAddress | None, allow: tuple[Network, ...]) -> bool:
    """Without ranges the listener is on loopback; a Unix socket has its file's permissions."""
    if peer is None or not allow:
        return True
    address = ipaddress.ip_address(peer.host)
    return any(address in network for network in allow)


def _turn_away(client: socket.socket | Channel) -> None:
    if isinstance(client, Channel):
        client.reset()
    else:
        reset_on_close(client)
        client.close()
