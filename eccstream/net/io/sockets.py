"""What blocking and asyncio code both need of a socket, beyond the standard library."""

from __future__ import annotations

import contextlib
import errno
import os
import socket
import stat

from eccstream import system
from eccstream.net.address import Address, TcpAddress, UnixAddress

_BACKLOG = 4096
_INTERNET = (socket.AF_INET, socket.AF_INET6)  # Windows has no AF_UNIX to compare with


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
    return TcpAddress(*name[:2]) if sock.family in _INTERNET else UnixAddress(name)


def send_at_once(sock: socket.socket) -> None:
    """Turn Nagle's algorithm off: frames are gathered before they reach the socket."""
    if sock.family in _INTERNET:
        with contextlib.suppress(OSError):  # already reset; the first read will say so
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def wake_for(sock: socket.socket, size: int) -> None:
    """Count as readable only with so many bytes, or at the end. The system may wake us sooner."""
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, size)


def reset_on_close(sock: socket.socket, reset: bool = True) -> None:
    """Make closing send RST instead of FIN. It holds too when the process is killed."""
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, system.linger(reset))
