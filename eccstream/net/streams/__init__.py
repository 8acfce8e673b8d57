"""Protected streams in the shape of `asyncio.open_connection` and `asyncio.start_server`."""

from __future__ import annotations

import asyncio
import contextlib
import inspect
import logging
import socket
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, Self

from eccstream import kernel, system
from eccstream.codes.spec import DEFAULT_CODE
from eccstream.errors import UsageError
from eccstream.net.address import LOOPBACK, TcpAddress
from eccstream.net.defaults import LINK_MAX_FRAME, LINK_SPAN, STALL_SECONDS
from eccstream.net.errors import LinkError, LinkReason, describe
from eccstream.net.io.acceptor import Acceptor
from eccstream.net.io.pacer import Pacer
from eccstream.net.io.socket_wire import Wire, connect
from eccstream.net.io.sockets import listen_on
from eccstream.net.statistics import Statistics
from eccstream.net.streams.session import Session, SessionOptions, start_session

# The twin imports numpy, which would hold up the event loop at the first frame.
with contextlib.suppress(UsageError):  # a wrong setting is reported at its first use
    kernel.in_use()

_READER_LIMIT = 64 * 1024
_log = logging.getLogger("eccstream.net")


class StreamWriter:
    """The writing half of a protected connection, with the methods of `asyncio.StreamWriter`.

    Only `write_eof` and `close` send the end mark. A writer dropped before that aborts.
    """

    def __init__(self, session: Session, extra: dict[str, Any]) -> None:
        self._session = session
        self._loop = asyncio.get_running_loop()
        self._extra = extra

    @property
    def statistics(self) -> Statistics:
        """Both directions' counts. The object stays the same, and is updated frame by frame."""
        return self._session.statistics

    def write(self, data: bytes | bytearray | memoryview) -> None:
        """Queue `data`; it leaves at the loop's next turn. A failure shows in `drain`."""
        if self._session.write_failure:
            return
        if self._session.outbox.ended:
            raise UsageError("cannot write after write_eof() or close()")
        self._session.outbox.put(data)

    def writelines(self, data: Iterable[bytes | bytearray | memoryview]) -> None:
        for piece in data:
            self.write(piece)

    async def drain(self) -> None:
        """Wait until at most one span is queued. Raises `LinkError` if the link has failed."""
        await self._session.outbox.wait_for_room()
        if self._session.write_failure:
            raise self._session.write_failure

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        """Send what is queued and the end mark. The peer's reply can still be read."""
        self._session.outbox.end()

    def close(self) -> None:
        """Send what is queued and the end mark, then close."""
        self._session.close()

    def abort(self) -> None:
        """Reset the connection and drop what is queued. The peer's reader raises `LinkError`."""
        self._session.abort()

    def is_closing(self) -> bool:
        return self._session.closing

    async def wait_closed(self) -> None:
        """Wait until the socket is closed. Raises `LinkError` if the link failed first."""
        await asyncio.wait([self._session.task])
        failure = self._session.write_failure
        if failure and failure.reason != LinkReason.RESET:  # which is our own abort
            raise failure

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        """``peername``, ``sockname`` or ``socket``."""
        return self._extra.get(name, default)

    def __del__(self) -> None:
        if not self._session.closing and not self._loop.is_closed():
            is_whole = self._session.outbox.ended
            self._loop.call_soon_threadsafe(
                self._session.close if is_whole else self._session.abort
            )


Handler = Callable[[asyncio.StreamReader, StreamWriter], Awaitable[None] | None]


class Server:
    """A listener from `start_server`. Closing it leaves its connections open."""

    def __init__(
        self, listeners: list[socket.socket], handler: Handler, options: SessionOptions
    ) -> None:
        self._handler = handler
        self._options = options
        self._handlers: set[asyncio.Task[None]] = set()
        self._closed = asyncio.Event()
        self._warned = False
        self._acceptor = Acceptor(listeners, self._accept, self._cannot_accept)

    @property
    def sockets(self) -> tuple[socket.socket, ...]:
        return self._acceptor.sockets

    def close(self) -> None:
        self._acceptor.close()
        self._closed.set()

    async def wait_closed(self) -> None:
        """Wait until the server is closed and its handlers have returned, on every Python."""
        await self._closed.wait()
        if self._handlers:
            await asyncio.wait(self._handlers)

    async def serve_forever(self) -> None:
        """Wait until the server is closed. Cancelling this closes it."""
        try:
            await self._closed.wait()
        finally:
            self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()

    def _accept(self, sock: socket.socket, peer: TcpAddress | None) -> None:
        self._warned = False
        task = asyncio.create_task(self._handle(sock, peer))
        self._handlers.add(task)
        task.add_done_callback(self._handlers.discard)

    async def _handle(self, sock: socket.socket, peer: TcpAddress | None) -> None:
        try:
            reader, writer = await _streams(Wire(sock, protected=True), self._options, opens=False)
        except LinkError as error:
            _log.warning("connection from %s failed: %s", peer, error)
            return
        try:
            if inspect.isawaitable(handling := self._handler(reader, writer)):
                await handling
        except LinkError as error:
            writer.abort()
            _log.warning("connection from %s failed: %s", peer, error)
        except Exception:
            writer.abort()
            _log.exception("the handler of the connection from %s failed", peer)

    def _cannot_accept(self, error: OSError) -> None:
        if not self._warned:
            self._warned = True
            _log.warning("cannot accept on %s: %s", self._acceptor.address, describe(error))


async def open_connection(
    host: str,
    port: int,
    *,
    code: str = DEFAULT_CODE,
    span: int = LINK_SPAN,
    max_frame: int = LINK_MAX_FRAME,
    stall_timeout: float = STALL_SECONDS,
    limit: int = _READER_LIMIT,
    resend: bool = False,
    rate: float | None = None,
) -> tuple[asyncio.StreamReader, StreamWriter]:
    """Connect to a protected peer: `start_server`, ``eccstreamd unwrap`` or ``eccstreamd store``.

    The reader gives verified bytes only, and a clean end only at the peer's end mark. On any other
    end it gives the bytes verified so far and then raises `LinkError`.

    Args:
        code: The code of the frames we send. The peer may use another.
        span: Payload of our largest frame.
        max_frame: Largest frame, in bytes on the wire, that we accept.
        stall_timeout: Seconds of silence in the middle of a frame before the link fails.
        limit: Longest line, as in asyncio.
        resend: Send again what parity cannot mend. The peer must have it on too. The link then
            chooses its own code and sizes, and fails after `stall_timeout` without an answer.
        rate: Bytes a second to put on the wire at most. A server's connections share it.
    """
    system.require_posix("a protected asyncio socket")
    pacer = None if rate is None else Pacer(rate)
    options = SessionOptions(code, span, max_frame, stall_timeout, resend, pacer, limit=limit)
    wire = await connect(TcpAddress(host, port), options.stall_timeout, protected=True)
    return await _streams(wire, options, opens=True)


async def start_server(
    client_connected_cb: Handler,
    host: str = LOOPBACK,
    port: int = 0,
    *,
    code: str = DEFAULT_CODE,
    span: int = LINK_SPAN,
    max_frame: int = LINK_MAX_FRAME,
    stall_timeout: float = STALL_SECONDS,
    limit: int = _READER_LIMIT,
    resend: bool = False,
    rate: float | None = None,
) -> Server:
    """Call `client_connected_cb(reader, writer)` for each peer. Options as in `open_connection`.

    If the handler raises, the error is logged and the peer sees a reset.
    """
    system.require_posix("a protected asyncio socket")
    pacer = None if rate is None else Pacer(rate)
    options = SessionOptions(code, span, max_frame, stall_timeout, resend, pacer, limit=limit)
    listeners = await asyncio.to_thread(listen_on, TcpAddress(host, port))
    return Server(listeners, client_connected_cb, options)


async def _streams(
    wire: Wire, options: SessionOptions, *, opens: bool
) -> tuple[asyncio.StreamReader, StreamWriter]:
    extra = {"socket": wire.socket, "sockname": wire.socket.getsockname()}
    with contextlib.suppress(OSError):  # reset already
        extra["peername"] = wire.socket.getpeername()
    session = await start_session(wire, options, opens=opens)
    return session.reader, StreamWriter(session, extra)
