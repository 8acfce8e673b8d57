"""One connected socket on the event loop.

asyncio's transports cannot tell the truth about how a connection ended: a failed write throws away
a reply that has already arrived, and `abort` sends a plain FIN. So this works on the socket itself.
"""

from __future__ import annotations

import asyncio
import contextlib
import select
import socket
import time

from eccstream.net import sockets
from eccstream.net.address import Address, UnixAddress
from eccstream.net.errors import LinkError, LinkReason, describe


class Wire:
    """A socket for one reading task and one writing task, which must end before it is closed.

    Any end but `close` is a reset to the peer, the death of this process included.
    """

    def __init__(self, sock: socket.socket, *, protected: bool) -> None:
        sock.setblocking(False)
        sockets.send_at_once(sock)
        sockets.reset_on_close(sock)
        self.socket = sock
        self._protected = protected
        self._loop = asyncio.get_running_loop()
        self._descriptor = sock.fileno()
        self._waiter: asyncio.Future[bool] | None = None
        self._poll = select.poll()
        self._watching = False
        self._lost_on_write: LinkError | None = None
        self._peer_finished = False
        self._moved = 0

    @property
    def progress(self) -> tuple[int, int]:
        """A value that changes whenever bytes move, even from the kernel's queue to the peer."""
        return self._moved, sockets.bytes_in_flight(self.socket)

    async def readable(self, timeout: float | None = None) -> bool:
        """Wait until `take` may have something, always letting other tasks run first."""
        if self._is_ready(select.POLLIN):
            await asyncio.sleep(0)
            return True
        waiter: asyncio.Future[bool] = self._loop.create_future()
        self._waiter = waiter
        if not self._watching:
            self._loop.add_reader(self._descriptor, self._on_readable)
            self._watching = True
        if timeout is None:
            return await waiter
        timer = self._loop.call_later(timeout, _resolve, waiter, False)
        try:
            return await waiter
        finally:
            timer.cancel()

    def _is_ready(self, event: int) -> bool:
        """Ask before waiting: uvloop reports a failed socket once, and then drops its watches."""
        self._poll.register(self._descriptor, event)
        return bool(self._poll.poll(0))

    def _on_readable(self) -> None:
        # The watch stays on between reads, which spares a small message two system calls.
        if self._waiter is None or self._waiter.done():
            self._loop.remove_reader(self._descriptor)
            self._watching = False
        else:
            self._waiter.set_result(True)

    def take(self, size: int) -> bytes | None:
        """Up to `size` bytes that have arrived: None if there are none yet, empty after FIN."""
        try:
            data = self.socket.recv(size)
        except BlockingIOError:
            return None
        except OSError as error:
            raise self._failure(error) from error
        if not data and self._lost_on_write:
            raise self._lost_on_write
        self._peer_finished = not data
        self._moved += len(data)
        return data

    async def write(self, data: bytes) -> None:
        """Hand all of `data` to the kernel, waiting as long as the peer is slow."""
        rest = memoryview(data)
        while rest:
            try:
                sent = self.socket.send(rest)
            except BlockingIOError:
                await self.writable()
            except OSError as error:
                failure = self._failure(error)
                # The kernel reports a reset once; the next read would see a clean end.
                # EPIPE is different: it says that the peer's FIN came before its reset.
                if not isinstance(error, BrokenPipeError):
                    self._lost_on_write = failure
                raise failure from error
            else:
                self._moved += sent
                rest = rest[sent:]

    async def writable(self) -> None:
        """Wait until the kernel has a fair amount of room, or the connection has failed."""
        if self._is_ready(select.POLLOUT):
            return
        waiter: asyncio.Future[bool] = self._loop.create_future()
        self._loop.add_writer(self._descriptor, _resolve, waiter, True)
        try:
            await waiter
        finally:
            self._loop.remove_writer(self._descriptor)

    def write_eof(self) -> None:
        with contextlib.suppress(OSError):  # a peer that has gone needs no FIN
            self.socket.shutdown(socket.SHUT_WR)

    async def settle(self, patience: float) -> None:
        """Wait until the peer has all that was written, or takes none for `patience` seconds."""
        pause, last, deadline = 0.001, 0, 0.0
        while waiting := sockets.bytes_in_flight(self.socket):
            if waiting != last:
                last, deadline = waiting, time.monotonic() + patience
            elif time.monotonic() > deadline:
                return
            await asyncio.sleep(pause)
            pause = min(2 * pause, 0.1)

    async def prepare_to_close(self, patience: float) -> None:
        """Settle if more may arrive: after `close` that would draw a reset, and undo our bytes."""
        if not self._peer_finished:
            await self.settle(patience)

    def close(self) -> None:
        """End cleanly. The kernel still delivers what was written."""
        sockets.reset_on_close(self.socket, False)
        self.reset()

    def reset(self) -> None:
        """End with RST, unless already closed. Bytes in flight are lost, so `settle` first."""
        if self._watching:
            self._loop.remove_reader(self._descriptor)
            self._watching = False
        self.socket.close()

    def _failure(self, error: OSError) -> LinkError:
        if self._protected:
            return LinkError(f"the protected link broke: {describe(error)}", LinkReason.CUT)
        return LinkError(f"the plain connection broke: {describe(error)}", LinkReason.RESET)


def _resolve(waiter: asyncio.Future[bool], result: bool) -> None:
    if not waiter.done():
        waiter.set_result(result)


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
