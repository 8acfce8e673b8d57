"""This process and its children: signals, standard streams, limits and sockets."""

from __future__ import annotations

import fcntl
import os
import resource
import signal
import struct
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    import socket

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
BROKEN_PIPE: int = signal.SIGPIPE
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
"""For multiprocessing. A forkserver, its choice from 3.14, needs a folder to write to."""
MOST_WORKERS = 256

_TCP_CLOSE = 7  # the state of a connection that was reset, or closed by both sides


def require_posix(what: str) -> None:
    """Call this before importing what has not been ported. Elsewhere it is a `UsageError`."""


def prepare_process() -> None:
    """Fill closed standard streams, or a file that we open would become one. They fail if used."""
    for number, flags in enumerate((os.O_WRONLY, os.O_RDONLY, os.O_WRONLY)):
        try:
            os.fstat(number)
        except OSError:
            os.open(os.devnull, flags)  # takes the lowest free number, which is this one


def is_terminal(descriptor: int) -> bool:
    return os.isatty(descriptor)


def die_of(number: int) -> NoReturn:
    """End as the signal would have ended us, which tells a shell to stop its loop too."""
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)
    os._exit(128 + number)  # as PID 1, signals without a handler are ignored


def after_fork(action: Callable[[], object]) -> None:
    """Have each forked child do this first."""
    os.register_at_fork(after_in_child=action)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def descriptor_limit() -> int:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return sys.maxsize if limit < 0 else limit


def error_words(number: int) -> str:
    """For any `errno`, a socket's too."""
    return os.strerror(number)


def linger(reset: bool) -> bytes:
    """The value of SO_LINGER with which closing sends RST, or else FIN."""
    return struct.pack("ii", reset, 0)


def bytes_in_flight(sock: socket.socket) -> int:
    """Bytes sent that a reset would still destroy. Only Linux tells; elsewhere it is 0."""
    import socket  # neither is needed for work on files
    import termios

    try:
        if sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0] == _TCP_CLOSE:
            return 0
        count: int = struct.unpack("i", fcntl.ioctl(sock, termios.TIOCOUTQ, bytes(4)))[0]
    except (OSError, AttributeError):
        return 0
    return count
