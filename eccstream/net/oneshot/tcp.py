"""``tcp://`` as the input or output of a command: one blocking connection, without asyncio."""

from __future__ import annotations

import contextlib
import select
import socket
import time
from collections.abc import Callable, Iterator

from eccstream import system
from eccstream.errors import EccError, UsageError
from eccstream.net.address import TCP_SCHEME, TcpAddress, parse_tcp_address
from eccstream.net.errors import describe
from eccstream.net.io import sockets
from eccstream.net.io.pacer import Pacer, paced
from eccstream.net.oneshot.receipt import Receipt, Tally, check_receipt, raise_if_refusal
from eccstream.reasons import Reason, because
from eccstream.stream.decoder import Decoder

_CONNECT_SECONDS = 10.0
_SETTLE_SECONDS = 3.0
_ANSWER_SECONDS = 300.0  # a store syncs the whole upload before it answers
_MAX_ANSWER = 64 * 1024
_LONGEST_WAIT = 0.5  # on Windows Ctrl-C is seen only between waits


def _wait(
    to_read: list[socket.socket], to_write: list[socket.socket], timeout: float | None
) -> list[socket.socket]:
    """Those that can be read. It may return early."""
    return select.select(to_read, to_write, [], min(timeout or _LONGEST_WAIT, _LONGEST_WAIT))[0]


class TcpLink:
    """A connection that the peer sees reset, unless it is committed or read to its end."""

    def __init__(self, sock: socket.socket, url: str) -> None:
        sock.setblocking(False)
        sockets.send_at_once(sock)
        sockets.reset_on_close(sock)
        self.pacer: Pacer | None = None
        self._socket = sock
        self._url = url
        self._answer = bytearray()

    def readinto(self, buffer: bytearray | memoryview) -> int:
        with self._explained():
            count = self._receive(buffer)
        if not count:
            sockets.reset_on_close(self._socket, False)
        return count

    def _receive(self, buffer: bytearray | memoryview) -> int:
        while True:
            try:
                return self._socket.recv_into(buffer)
            except BlockingIOError:
                _wait([self._socket], [], None)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        """Send all of `data`, reading meanwhile: a peer that talks back must not block us."""
        with self._explained():
            for rest in paced(self.pacer, data) if self.pacer else [memoryview(data)]:
                while rest:
                    try:
                        rest = rest[self._socket.send(rest) :]
                    except BlockingIOError:
                        self._listen(None, until_writable=True)

    def commit(self) -> None:
        """Half-close, and wait until the peer's system has taken every byte."""
        with self._explained():
            self._socket.shutdown(socket.SHUT_WR)
            while system.bytes_in_flight(self._socket):
                if not self._listen(0.005):
                    time.sleep(0.005)
            if failure := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(failure, system.error_words(failure))
        sockets.reset_on_close(self._socket, False)

    def receipt(self, sent: Tally) -> Receipt:
        """After `commit`, wait for a store to acknowledge exactly what was `sent`."""
        deadline = time.monotonic() + _ANSWER_SECONDS
        with contextlib.suppress(OSError):  # whatever came before a reset still counts
            while (left := deadline - time.monotonic()) > 0 and self._listen(left):
                if len(self._answer) >= _MAX_ANSWER:
                    break
        return check_receipt(self._decoded_answer(), sent)

    def discard(self) -> None:
        """Close, with a reset unless committed. Bytes already sent get a moment to arrive first."""
        deadline = time.monotonic() + _SETTLE_SECONDS
        while system.bytes_in_flight(self._socket) and time.monotonic() < deadline:
            time.sleep(0.005)
        self._socket.close()

    def _listen(self, timeout: float | None, *, until_writable: bool = False) -> bool:
        """Wait for the peer and keep the start of what it says. False once it has said all."""
        if not _wait([self._socket], [self._socket] * until_writable, timeout):
            return True
        data = self._socket.recv(_MAX_ANSWER)
        self._answer += data[: _MAX_ANSWER - len(self._answer)]
        if not data and until_writable:
            _wait([], [self._socket], timeout)
        return bool(data)

    def _decoded_answer(self) -> bytes:
        decoder, payload = Decoder(max_frame=_MAX_ANSWER, live=True), b""
        with contextlib.suppress(EccError):
            payload += decoder.feed(bytes(self._answer))
            payload += decoder.idle()
        return payload

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """Give a store's own reason for hanging up if it gave one, and else name the peer."""
        try:
            yield
        except OSError as error:
            with contextlib.suppress(OSError):
                self._answer += self._socket.recv(_MAX_ANSWER)
            raise_if_refusal(self._decoded_answer())
            raise EccError(
                f"the connection on {self._url} broke before the end: {describe(error)}"
            ) from error


class TcpInput:
    """A link that is opened by the first read, so that no peer is taken on for a job that fails."""

    def __init__(self, open_link: Callable[[], TcpLink]) -> None:
        self._open_link = open_link
        self._link: TcpLink | None = None

    def readinto(self, buffer: memoryview) -> int:
        self._link = self._link or self._open_link()
        return self._link.readinto(buffer)

    def close(self) -> None:
        if self._link:
            self._link.discard()


class Upload:
    """A container on its way to a store. `commit` succeeds only with a matching `receipt`."""

    def __init__(self, link: TcpLink) -> None:
        self.receipt: Receipt | None = None
        self._link = link
        self._decoder = Decoder()
        self._sent = Tally()

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._link.write(data)
        self._sent.add(self._decoder.feed(data))

    def commit(self) -> None:
        self._link.commit()
        self._sent.add(self._decoder.finish())
        self.receipt = self._link.receipt(self._sent)

    def discard(self) -> None:
        self._link.discard()


def open_tcp(
    url: str,
    *,
    listen: bool,
    on_listening: Callable[[str], None] | None = None,
    rate: float | None = None,
) -> TcpLink:
    """Connect to ``tcp://HOST:PORT``, or wait there for one peer and say where we wait."""
    pacer = None if rate is None else Pacer(rate)  # refuse a bad rate before a peer is taken on
    link = _open_link(url, listen, on_listening)
    link.pacer = pacer
    return link


def _open_link(url: str, listen: bool, on_listening: Callable[[str], None] | None) -> TcpLink:
    address = parse_tcp_address(
        url.removeprefix(TCP_SCHEME).removesuffix("/"), forms="tcp://HOST:PORT or tcp://[IPV6]:PORT"
    )
    if not listen and not address.port:
        raise because(Reason.PORT_ZERO, UsageError("port 0 cannot be connected to"))
    try:
        if listen:
            return _accept_one(address, on_listening)
        sock = socket.create_connection((address.host, address.port), _CONNECT_SECONDS)
    except OSError as error:
        if listen:
            raise EccError(f"cannot listen on {address}: {describe(error)}") from error
        failure = EccError(f"cannot connect to {address}: {describe(error)}")
        raise because(Reason.NO_PEER, failure) from error
    return TcpLink(sock, f"{TCP_SCHEME}{address}")


def _accept_one(address: TcpAddress, on_listening: Callable[[str], None] | None) -> TcpLink:
    with contextlib.ExitStack() as opened:
        listeners = [opened.enter_context(sock) for sock in sockets.listen_on(address)]
        url = f"{TCP_SCHEME}{sockets.local_address(listeners[0])}"
        if on_listening:
            on_listening(url)
        while not (ready := _wait(listeners, [], None)):
            pass
        return TcpLink(ready[0].accept()[0], url)
