"""What blocking and asyncio code both need of a socket, beyond the standard library."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import socket
import stat
import struct
import termios

from eccstream.net.address import Address, TcpAddress, UnixAddress

_BACKLOG = 4096
_TCP_CLOSE = 7  # the state of a connection that was reset, or closed by both sides


def listen_on(address: Address) -> list[socket.socket]:
    """Listen on every address that a host has here, all on one port. The name lookup blocks."""
    if isinstance(address, UnixAddress):
        return [_listen_on_path(address.path)]
    found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    listeners: list[socket.socket] = []
    port, absent = address.port, OSError()
    with contextlib.ExitStack() as opened:
        for family, _, _, _, (host, _, *scope) in dict.fromkeys(found):
            try:
                listener = socket.create_server(
                    (host, port, *scope), family=family, backlog=_BACKLOG
                )
            except OSError as error:
                # "localhost" names ::1 even where IPv6 is off.
                if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                    raise
                absent = error
            else:
                listeners.append(opened.enter_context(listener))
                port = listener.getsockname()[1]
        opened.pop_all()
    if not listeners:
        raise absent
    return listeners


def _listen_on_path(path: str) -> socket.socket:
    if _is_abandoned_socket(path):
        os.unlink(path)
    return socket.create_server(path, family=socket.AF_UNIX, backlog=_BACKLOG)


def _is_abandoned_socket(path: str) -> bool:
    if not os.path.lexists(path) or not stat.S_ISSOCK(os.lstat(path).st_mode):
        return False
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(path) == errno.ECONNREFUSED


def local_address(sock: socket.socket) -> Address:
    name = sock.getsockname()
    return UnixAddress(name) if sock.family == socket.AF_UNIX else TcpAddress(*name[:2])


def send_at_once(sock: socket.socket) -> None:
    """Turn Nagle's algorithm off: frames are gathered before they reach the socket."""
    if sock.family != socket.AF_UNIX:
        with contextlib.suppress(OSError):  # already reset; the first read will say so
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def wake_for(sock: socket.socket, size: int) -> None:
    """Count as readable only with so many bytes, or at the end. The system may wake us sooner."""
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, size)


def reset_on_close(sock: socket.socket, reset: bool = True) -> None:
    """Make closing send RST instead of FIN. It holds too when the process is killed."""
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))


def bytes_in_flight(sock: socket.socket) -> int:
    """Bytes sent that a reset would still destroy. Only Linux tells; elsewhere it is 0."""
    try:
        if sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0] == _TCP_CLOSE:
            return 0
        count: int = struct.unpack("i", fcntl.ioctl(sock, termios.TIOCOUTQ, bytes(4)))[0]
    except (OSError, AttributeError):
        return 0
    return count
