"""The process: it listens, admits connections, logs their ends, and drains on a signal."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import ipaddress
import signal
import socket
import time
from collections.abc import Callable
from http import HTTPStatus

from prometheus_client import generate_latest

from eccstream._version import __version__
from eccstream.errors import EccError
from eccstream.net.address import Address, SerialAddress, TcpAddress
from eccstream.net.errors import LinkError, LinkReason, describe
from eccstream.net.io.acceptor import Acceptor
from eccstream.net.io.budget import Budget
from eccstream.net.io.pacer import Pacer
from eccstream.net.io.sockets import listen_on, reset_on_close
from eccstream.net.link.channel import Channel
from eccstream_service import process
from eccstream_service.config import Config, ListenerConfig
from eccstream_service.connection import OUT_OF_DESCRIPTORS, Connection
from eccstream_service.http import MAX_CLIENTS, HttpServer, Response
from eccstream_service.ledger import REJECTIONS, Ledger, counts_of
from eccstream_service.listener import Listener
from eccstream_service.log import Log
from eccstream_service.metrics import make_registry
from eccstream_service.roles import ROLES
from eccstream_service.serial_line import SerialLine
from eccstream_service.store import prepare_folder
from eccstream_service.values import Network

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Daemon:
    def __init__(self, config: Config, log: Log, event_loop: str) -> None:
        self._config = config
        self._log = log
        self._event_loop = event_loop
        self._budget = Budget(config.max_buffered, reserve=config.largest_need)
        self._ledgers = [Ledger(listener.name) for listener in config.listeners]
        self._max_connections = process.room_for_connections(config, log)
        self._connections: dict[asyncio.Task[None], Connection] = {}
        self._lines: list[SerialLine] = []
        self._draining = asyncio.Event()
        self._drained = asyncio.Event()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(self._on_stray_error)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._on_signal)
        with contextlib.ExitStack() as probes:
            with contextlib.ExitStack() as listeners:
                for listener, ledger in zip(self._config.listeners, self._ledgers, strict=True):
                    listeners.callback(self._open_listener(listener, ledger))
                if self._config.metrics:
                    probes.callback(self._open_metrics(self._config.metrics).close)
                self._log.write("info", "ready", version=__version__, event_loop=self._event_loop)
                await self._draining.wait()
            await self._drain()
            await asyncio.gather(*(line.stop() for line in self._lines))
        self._log.write("info", "stopped")

    def _open_listener(self, config: ListenerConfig, ledger: Ledger) -> Callable[[], None]:
        """Return how to stop taking new connections."""
        if config.dir:
            prepare_folder(config.dir)
        line = None
        if config.device:
            line = SerialLine(config.device, config, self._budget, self._log)
            self._lines.append(line)
            ledger.add_line(line.statistics)
        pacer = Pacer(config.rate) if config.rate else None
        admit = functools.partial(self._admit, Listener(config, ledger, self._budget, pacer, line))
        address = config.listen
        if isinstance(address, SerialAddress):
            assert line is not None
            stop = line.accept(admit)
        else:
            acceptor = self._listen(config.name, address, admit)
            address, stop = acceptor.address, acceptor.close
        self._log.write(
            "info",
            "listening",
            listener=config.name,
            role=config.role,
            address=address,
            connect=config.connect,
            dir=config.dir,
        )
        return stop

    def _open_metrics(self, address: TcpAddress) -> Acceptor:
        registry = make_registry(self._ledgers, self._budget, self._event_loop)

        def metrics() -> Response:
            return Response(HTTPStatus.OK, generate_latest(registry), _METRICS_TYPE)

        def refusal(peer: TcpAddress | None) -> Response:
            error = "the peer is not in allow"
            self._log.write_sparingly("warning", "metrics_refused", peer=peer, error=error)
            return Response(HTTPStatus.FORBIDDEN, f"{error}\n".encode())

        # A kubelet or a load balancer probes from an address that nobody can know in advance.
        probes = {"/healthz": lambda: Response(HTTPStatus.OK, b"ok\n"), "/readyz": self._readiness}
        # Two servers, so that strangers who never speak displace no scrape.
        allowed, others = HttpServer(MAX_CLIENTS // 2), HttpServer(MAX_CLIENTS // 2)

        def admit(sock: socket.socket, peer: TcpAddress | None) -> None:
            if (peer and peer.is_loopback) or _is_allowed(peer, self._config.allow):
                allowed.accept(sock, {"/metrics": metrics, **probes})
            else:
                others.accept(sock, {"/metrics": lambda: refusal(peer), **probes})

        acceptor = self._listen("metrics", address, admit)
        self._log.write("info", "metrics", address=acceptor.address)
        return acceptor

    def _listen(
        self,
        name: str,
        address: Address,
        admit: Callable[[socket.socket, TcpAddress | None], None],
    ) -> Acceptor:
        try:
            listeners = listen_on(address)
        except OSError as error:
            raise EccError(
                f"{name}: cannot listen on {address}: {describe(error)}; choose another address"
            ) from error
        return Acceptor(listeners, admit, functools.partial(self._cannot_accept, name))

    def _readiness(self) -> Response:
        if self._draining.is_set():
            return Response(HTTPStatus.SERVICE_UNAVAILABLE, b"draining\n")
        return Response(HTTPStatus.OK, b"ready\n")

    def _admit(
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
        self._connections[task] = connection
        task.add_done_callback(functools.partial(self._on_end, peer, time.monotonic()))

    def _refusal(self, listener: ListenerConfig, peer: TcpAddress | None) -> LinkError | None:
        if not _is_allowed(peer, listener.allow):
            return LinkError("the peer is not in allow", LinkReason.NOT_ALLOWED)
        if len(self._connections) >= self._max_connections:
            return LinkError(
                f"{self._max_connections} connections are open already (max_connections)",
                LinkReason.CONNECTION_LIMIT,
            )
        return None

    def _on_end(self, peer: TcpAddress | None, began: float, task: asyncio.Task[None]) -> None:
        connection = self._connections.pop(task)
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
        if self._draining.is_set() and not self._connections:
            self._drained.set()

    def _record_end(
        self, ledger: Ledger, peer: TcpAddress | None, failure: LinkError | None, **facts: object
    ) -> None:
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

    def _cannot_accept(self, name: str, error: OSError) -> None:
        advice = "; raise ulimit -n" if error.errno in OUT_OF_DESCRIPTORS else ""
        self._log.write_sparingly(
            "error", "accept_failed", listener=name, error=describe(error) + advice
        )

    def _on_stray_error(self, _: asyncio.AbstractEventLoop, context: dict[str, object]) -> None:
        what = f"{context['message']}: {context.get('exception')!r}"
        self._log.write_sparingly("error", "internal_error", error=what)

    def _on_signal(self) -> None:
        if self._draining.is_set():  # a second signal: stop waiting
            self._drained.set()
        self._draining.set()

    async def _drain(self) -> None:
        seconds = self._config.drain_timeout
        self._log.write("info", "draining", connections=len(self._connections), seconds=seconds)
        if self._connections:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._drained.wait(), seconds)
        process.exit_soon_regardless()
        for connection in self._connections.values():
            connection.abort(LinkError("the daemon is stopping", LinkReason.SHUTDOWN))
        if self._connections:
            await asyncio.wait(self._connections)


def _is_allowed(peer: TcpAddress | None, allow: tuple[Network, ...]) -> bool:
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


def serve(config: Config) -> int:
    """Run until a signal, and return the exit status."""
    log = Log(config.log_format)
    event_loop, loop_factory = process.choose_event_loop()
    process.tune_interpreter()
    try:
        with asyncio.Runner(loop_factory=loop_factory) as runner:
            runner.run(Daemon(config, log, event_loop).run())
    except EccError as error:
        log.write("error", "cannot_start", error=error)
        return 1
    return 0
