"""A program that empties a socket or a serial port into a pipe, whose reader may be busy.

A thread would not do: it waits for the interpreter's lock while a frame is mended, and the system
holds only a few datagrams. `Intake` runs this file by itself, so it imports nothing of ours.

Standard input is the socket or port. The arguments are the most bytes to hold, then the ranges
of addresses that may send. It writes batches, empty ones too, until its input fails or its reader
has gone.
"""

from __future__ import annotations

import ipaddress
import os
import select
import signal
import socket
import stat
import struct
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

BATCH_HEAD = struct.Struct("<dII")
"""The time of arrival, how many datagrams were turned away, and the length of what follows."""
DATAGRAM = 1024

_BATCH = 256  # datagrams
_TICK_SECONDS = 0.05
_NAP_SECONDS = 0.001  # lets a batch collect, where waking for each datagram would cost more

_Read = Callable[[], tuple[int, bytes]]


def _datagram_reader(ranges: list[str]) -> _Read:
    listener, networks = socket.socket(fileno=0), [ipaddress.ip_network(text) for text in ranges]

    @lru_cache(maxsize=1024)
    def is_allowed(host: str) -> bool:
        address = ipaddress.ip_address(host)
        address = getattr(address, "ipv4_mapped", None) or address
        return not networks or any(address in network for network in networks)

    def read() -> tuple[int, bytes]:
        taken, rejected = [], 0
        try:
            for _ in range(_BATCH):
                datagram, peer = listener.recvfrom(DATAGRAM + 1)
                if len(datagram) == DATAGRAM and is_allowed(peer[0]):
                    taken.append(datagram)
                else:
                    rejected += 1
        except BlockingIOError:
            time.sleep(_NAP_SECONDS)
        return rejected, b"".join(taken)

    return read


def _read_port() -> tuple[int, bytes]:
    with suppress(BlockingIOError):
        if data := os.read(0, _BATCH * DATAGRAM):
            return 0, data
        raise OSError("it hung up")  # a line has no end, so the device was pulled out
    return 0, b""


def _spool(read: _Read, most_held: int) -> None:
    backlog, held, is_open = deque[memoryview](), 0, True
    while is_open or backlog:
        # A reader that falls too far behind costs datagrams, not all the memory.
        if listening := is_open and held < most_held:
            try:
                rejected, data = read()
            except OSError:
                is_open = False
                continue
            batch = BATCH_HEAD.pack(time.monotonic(), rejected, len(data)) + data
            backlog.append(memoryview(batch))
            held += len(batch)
        with suppress(BlockingIOError):
            while backlog:
                written = os.write(1, backlog[0])
                held, backlog[0] = held - written, backlog[0][written:]
                if not backlog[0]:
                    backlog.popleft()
        select.select([0] if listening else [], [1] if backlog else [], [], _TICK_SECONDS)


def main(most_held: str, *ranges: str) -> None:
    # These go to a whole group of processes, and the reader decides what they mean.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    os.set_blocking(0, False)
    os.set_blocking(1, False)
    is_socket = stat.S_ISSOCK(os.fstat(0).st_mode)
    with suppress(BrokenPipeError):
        _spool(_datagram_reader(list(ranges)) if is_socket else _read_port, int(most_held))


if __name__ == "__main__":
    main(*sys.argv[1:])
