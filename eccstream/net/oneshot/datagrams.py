"""A container over UDP, one sector to a datagram, for links that have no way back."""

from __future__ import annotations

import errno
import os
import select
import signal
import socket
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from eccstream.disk.reading import Pipe, widen_pipe
from eccstream.errors import EccError, UsageError
from eccstream.net.address import UDP_SCHEME, TcpAddress, parse_tcp_address
from eccstream.net.io.pacer import Pacer, wait_for_turn
from eccstream.net.oneshot.gathering import MOST_FRAME_SECTORS, MOST_SECTORS, Gatherer
from eccstream.stream.sector import FULL_SECTOR, FrameId, read_label
from eccstream.stripes.kernels import Buffer
from eccstream.text import format_size

_SOCKET_BUFFER = 64 << 20  # over half a second at 50 MB/s, with what Linux adds to each datagram
_FORCE_BUFFER = 33  # Linux's SO_RCVBUFFORCE, with which root may pass the system's limit
_BATCH = 256  # datagrams between two looks at the piles
_TICK_SECONDS = 0.05
_NAP_SECONDS = 0.001  # lets a batch collect, where waking for each datagram would cost more
_MOST_BACKLOG = MOST_SECTORS * FULL_SECTOR


class DatagramSink:
    """Sends each sector that is written to it, at `rate` bytes a second."""

    def __init__(self, url: str, rate: float) -> None:
        self._pacer, self._url, self._rest = Pacer(rate), url, b""
        address = parse_tcp_address(url.removeprefix(UDP_SCHEME))
        if not address.port:
            raise UsageError(f"nothing can be sent to {url}; name the receiver's port")
        self._socket, self._peer = _open(url, address)

    def write(self, data: Buffer) -> None:
        view = memoryview(self._rest + data if self._rest else data)
        whole = len(view) - len(view) % FULL_SECTOR
        frame_id = FrameId.parse(read_label(view)) if whole else None
        if frame_id and frame_id.geometry.sectors > MOST_FRAME_SECTORS:
            most = format_size(MOST_FRAME_SECTORS * FULL_SECTOR)
            raise UsageError(f"a receiver gathers frames of up to {most}; choose a shorter span")
        step = max(1, self._pacer.piece // FULL_SECTOR) * FULL_SECTOR
        for start in range(0, whole, step):
            stop = min(start + step, whole)
            wait_for_turn(self._pacer, stop - start)
            for at in range(start, stop, FULL_SECTOR):
                # Unconnected, so that a receiver that is not there yet is loss and no error.
                try:
                    self._socket.sendto(view[at : at + FULL_SECTOR], self._peer)
                except OSError as error:
                    if error.errno != errno.ENOBUFS:  # a full queue is loss like any other
                        raise OSError(error.errno, error.strerror, self._url) from None
        self._rest = bytes(view[whole:])

    def commit(self) -> None:
        self.discard()

    def discard(self) -> None:
        self._socket.close()


class DatagramSource:
    """The frames that arrive at an address, in order. It ends after `silence` seconds of none.

    A process of its own reads the socket, since a thread would have to wait for the interpreter's
    lock while a frame is mended, and a datagram that waits is lost.
    """

    ends_at_mark = True

    def __init__(self, url: str, silence: float, on_listening: Callable[[str], None]) -> None:
        text = url.removeprefix(UDP_SCHEME)
        address = parse_tcp_address("0.0.0.0" + text if text.startswith(":") else text)
        listener, place = _open(url, address)
        with listener:
            _enlarge_buffer(listener)
            try:
                listener.bind(place)
            except OSError as error:
                raise EccError(f"cannot listen on {url}: {error.strerror}") from None
            self._frames, sent = os.pipe()
            self._child = os.fork()
            if not self._child:
                try:
                    os.close(self._frames)
                    _gather(listener, sent, silence)
                finally:
                    os._exit(0)
            os.close(sent)
            self.readinto = Pipe(self._frames).readinto
            on_listening(f"{UDP_SCHEME}{TcpAddress(*listener.getsockname()[:2])}")

    def close(self) -> None:
        with suppress(ProcessLookupError, ChildProcessError):  # if SIGCHLD is ignored
            os.kill(self._child, signal.SIGKILL)
            os.waitpid(self._child, 0)
        os.close(self._frames)


def _open(url: str, address: TcpAddress) -> tuple[socket.socket, tuple[object, ...]]:
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
    except OSError as error:
        raise EccError(f"cannot find {url}: {error.strerror}; check the name") from None
    # No answer will tell which address of a name is the right one, so both ends take IPv4 first.
    family, kind, _, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return socket.socket(family, kind), place


def _enlarge_buffer(listener: socket.socket) -> None:
    # Linux gives as much as it may. Other systems refuse too much, so the largest is tried last.
    for size in (_SOCKET_BUFFER >> 6, _SOCKET_BUFFER >> 4, _SOCKET_BUFFER):
        with suppress(OSError):
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
    if sys.platform == "linux":
        with suppress(PermissionError):
            listener.setsockopt(socket.SOL_SOCKET, _FORCE_BUFFER, _SOCKET_BUFFER)


def _gather(listener: socket.socket, out: int, silence: float) -> None:
    """Pass frames to `out` until the last, or the link falls silent, or the decoder has gone."""
    gatherer, backlog, silent, over = Gatherer(), deque[memoryview](), False, False
    listener.setblocking(False)
    os.set_blocking(out, False)
    widen_pipe(out)
    while backlog or not over:
        # A decoder that falls too far behind costs datagrams, not all the memory.
        listening = not (silent or over) and _has_room(backlog)
        waiting = select.poll()
        waiting.register(out, select.POLLOUT if backlog else 0)
        if listening:
            waiting.register(listener, select.POLLIN)
        if dict(waiting.poll(1000 * _TICK_SECONDS)).get(out, 0) & ~select.POLLOUT:
            return
        with suppress(BlockingIOError):
            while backlog:
                backlog[0] = backlog[0][os.write(out, backlog[0]) :]
                if not backlog[0]:
                    backlog.popleft()
        now = time.monotonic()
        if listening:
            try:
                for _ in range(_BATCH):
                    gatherer.feed(listener.recv(FULL_SECTOR + 1), now)
            except BlockingIOError:
                time.sleep(0 if backlog else _NAP_SECONDS)
            silent = now - (gatherer.heard_at() or now) > silence
        if listening or silent:
            has_all = _fill(backlog, gatherer.rest() if silent else gatherer.frames(now))
            over = gatherer.ended or (silent and has_all)


def _has_room(backlog: deque[memoryview]) -> bool:
    return sum(map(len, backlog)) < _MOST_BACKLOG


def _fill(backlog: deque[memoryview], frames: Iterator[bytes]) -> bool:
    """Whether all fitted. With zeros for what was lost, a frame may far outgrow its pile."""
    while _has_room(backlog):
        if (frame := next(frames, None)) is None:
            return True
        backlog.append(memoryview(frame))
    return False
