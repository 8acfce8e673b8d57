"""One connected socket on the event loop.

asyncio's transports cannot tell the truth about how a connection ended: a failed write throws away
a reply that has already arrived, and `abort` sends a plain FIN. So this works on the socket itself.
"""

from __future__ import annotations

import asyncio
import contextlib
import socket
import time
from collections.abc import Callable

from eccstream import system
from eccstream.net.address import Address, UnixAddress
from eccstream.net.errors import LinkError, LinkReason, describe
from eccstream.net.io import sockets
from eccstream.net.io.duplex import Duplex
from eccstream.stripes.kernels import Buffer

_BATCH_SECONDS = 0.002  # a frame of the default span at 5 Gbit/s


class Wire(Duplex):
    """Any end but `close` is a reset to the peer, the death of this process included."""

    def __init__(self, sock: socket.socket, *, protected: bool) -> None:
        super().__init__(sock.fileno())
        sock.setblocking(False)
        sockets.send_at_once(sock)
        sockets.reset_on_close(sock)
        self.socket = sock
        self._protected = protected
        self._lost_on_write: LinkError | None = None
        self._peer_finished = False
        self._moved = 0
        self._declined: bytes | LinkError | None = None

    @property
    def progress(self) -> tuple[int, int]:
        """A value that changes whenever bytes move, even from the kernel's queue to the peer."""
        return self._moved, self.backlog

    @property
    def backlog(self) -> int:
        """Bytes written that the peer's system has not yet taken."""
        return system.bytes_in_flight(self.socket)

    def _has_input(self) -> bool:
        return self._declined is not None or super()._has_input()

    async def wait_for_batch(self, size: int) -> bool:
        """Wait a moment for `size` bytes, since a wake for each packet costs more than its coding.

        False if they have not all come.
        """
        sockets.wake_for(self.socket, size)
        try:
            return await self.readable(_BATCH_SECONDS)
        finally:
            sockets.wake_for(self.socket, 1)

    def top_up(self, buffer: memoryview) -> int:
        """Like `take_into`, but an end or a failure is left to the next `take`."""
        try:
            return self.take_into(buffer) or 0
        except LinkError as failure:
            self._declined = failure
            return 0

    def take_through(self, convert: Callable[[bytes], Buffer | None], size: int) -> Buffer | None:
        """What `convert` makes of up to `size` bytes that have arrived; empty if none have yet.

        None if it declines them, or if the connection is over. The next `take` then meets the same.
        """
        try:
            data = self.take(size)
        except LinkError as failure:
            self._declined = failure
            return None
        if data is None:
            return b""
        converted = convert(data) if data else None
        if converted is None:
            self._declined = data
        return converted

    def _take_declined(self, size: int) -> bytes:
        declined, self._declined = self._declined, None
        assert declined is not None
        if isinstance(declined, LinkError):
            raise declined
        self._declined = declined[size:] or None
        return declined[:size]

    def take(self, size: int) -> bytes | None:
        if self._declined is not None:
            return self._take_declined(size)
        try:
            data = self.socket.recv(size)
        except BlockingIOError:
            return None
        except OSError as error:
            raise self._failure(error) from error
        self._took(len(data))
        return data

    def take_into(self, buffer: memoryview) -> int | None:
        """Like `take`, with no copy."""
        if self._declined is not None:
            data = self._take_declined(len(buffer))
            buffer[: len(data)] = data
            return len(data)
        try:
            count = self.socket.recv_into(buffer)
        except BlockingIOError:
            return None
        except OSError as error:
            raise self._failure(error) from error
        self._took(count)
        return count

    def _took(self, count: int) -> None:
        if not count and self._lost_on_write:
            raise self._lost_on_write
        self._peer_finished = not count
        self._moved += count

    def put(self, data: Buffer) -> int:
        try:
            sent = self.socket.send(data)
        except BlockingIOError:
            return 0
        except OSError as error:
            failure = self._failure(error)
            # The kernel reports a reset once; the next read would see a clean end.
            # EPIPE is different: it says that the peer's FIN came before its reset.
            if not isinstance(error, BrokenPipeError):
                self._lost_on_write = failure
            raise failure from error
        self._moved += sent
        return sent

    def write_eof(self) -> None:
        with contextlib.suppress(OSError):  # a peer that has gone needs no FIN
            self.socket.shutdown(socket.SHUT_WR)

    async def prepare_to_reset(self, patience: float) -> None:
        """Wait until the peer has all that was written, or takes none for `patience` seconds."""
        pause, last, deadline = 0.001, 0, 0.0
        while waiting := system.bytes_in_flight(self.socket):
            if waiting != last:
                last, deadline = waiting, time.monotonic() + patience
            elif time.monotonic() > deadline:
                return
            await asyncio.sleep(pause)
            pause = min(2 * pause, 0.1)

    async def prepare_to_close(self, patience: float) -> None:
        """Wait too if more may arrive: after `close` that draws a reset and undoes our bytes."""
        if not self._peer_finished:
            await self.prepare_to_reset(patience)

    def close(self) -> None:
        """End cleanly. The kernel still delivers what was written."""
        sockets.reset_on_close(self.socket, False)
        self.reset()

    def reset(self) -> None:
        """End with RST, unless already closed. Bytes in flight are lost, so prepare first."""
        self.unwatch()
        self.socket.close()

    def _failure(self, error: OSError) -> LinkError:
        if self._protected:
            return LinkError(f"the protected link broke: {describe(error)}", LinkReason.CUT)
        return LinkError(f"the plain connection broke: {describe(error)}", LinkReason.RESET)


async def connect(address: Address, timeout: float, *, protected: bool) -> Wire:
    """Try each address of the host in turn, sharing `timeout` among them."""
    if isinstance(address, UnixAddress):
        async with asyncio.timeout(timeout):
            return Wire(await _connect_to_path(address.path), protected=protected)
    loop = asyncio.get_running_loop()
    deadline = loop.time() + timeout
    try:
        found = socket.getaddrinfo(
            address.host, address.port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST
        )
    except socket.gaierror:
        async with asyncio.timeout(timeout):
            found = await loop.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    while True:
        share = (deadline - loop.time()) / len(found)
        family, _, _, _, target = found.pop(0)
        sock = None
        try:
            sock = socket.socket(family)
            sock.setblocking(False)
            async with asyncio.timeout(share):
                await loop.sock_connect(sock, target)
            return Wire(sock, protected=protected)
        except BaseException as error:
            if sock:
                sockets.reset_on_close(sock)
                sock.close()
            if not found or not isinstance(error, OSError):
                raise


async def _connect_to_path(path: str) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX)
    sock.setblocking(False)
    try:
        while True:
            try:
                sock.connect(path)
                return sock
            except BlockingIOError:  # a full backlog, which asyncio would take for success
                await asyncio.sleep(0.01)
    except BaseException:
        sock.close()
        raise
