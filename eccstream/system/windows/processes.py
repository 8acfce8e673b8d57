"""This process and its children: signals, standard streams, limits and sockets."""

from __future__ import annotations

import ctypes
import io
import os
import signal
import struct
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

from eccstream.errors import UsageError
from eccstream.system.windows import api

assert sys.platform == "win32"

if TYPE_CHECKING:
    import socket

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
BROKEN_PIPE = 13
START_METHOD = "spawn"
MOST_WORKERS = 61  # that ProcessPoolExecutor can wait for

_FIRST_WITH_LONG_PATHS = 15063


def require_posix(what: str) -> None:
    raise UsageError(f"{what} needs Linux or macOS")


def prepare_process() -> None:
    for number in range(3):
        try:
            os.fstat(number)
        except OSError:  # pythonw has no console
            os.dup2(os.open(os.devnull, os.O_RDWR), number)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe or a file gets the legacy code page
        sys.stdout.reconfigure(errors="backslashreplace")


def is_terminal(descriptor: int) -> bool:
    """`os.isatty` takes NUL for one."""
    return bool(
        api.kernel32.GetConsoleMode(api.handle(descriptor), ctypes.byref(ctypes.c_uint32()))
    )


def die_of(number: int) -> NoReturn:
    os._exit(128 + number)


def after_fork(action: Callable[[], object]) -> None:
    """Nothing forks."""


def usable_cores() -> int:
    return os.cpu_count() or 1


def descriptor_limit() -> int:
    """That of the C runtime."""
    return 8192


def error_words(number: int) -> str:
    is_winsock = number >= 10_000
    return ctypes.FormatError(number).strip(". ") if is_winsock else os.strerror(number)


def linger(reset: bool) -> bytes:
    return struct.pack("HH", reset, 0)


def bytes_in_flight(sock: socket.socket) -> int:
    return 0


def _allow_long_paths() -> None:
    """Set the bit that LongPathsEnabled in the registry would set, as Go and Ruby do."""
    if sys.getwindowsversion().build >= _FIRST_WITH_LONG_PATHS:
        environment_block = ctypes.WinDLL("ntdll").RtlGetCurrentPeb
        environment_block.restype = ctypes.c_void_p
        ctypes.c_uint8.from_address(environment_block() + 3).value |= 0x80


_allow_long_paths()
