"""Sectors over UDP, one to a datagram, for links that have no way back."""

from __future__ import annotations

import errno
import ipaddress
import socket
import struct
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from eccstream.errors import EccError, UsageError
from eccstream.net.address import UDP_SCHEME, TcpAddress, parse_tcp_address
from eccstream.net.io.pacer import Pacer, wait_for_turn
from eccstream.net.oneshot.gathering import (
    MOST_FRAME_SECTORS,
    MOST_SECTORS,
    Gatherer,
    split_sectors,
)
from eccstream.net.oneshot.intake import Intake
from eccstream.stream.sector import FULL_SECTOR, FrameId, read_label
from eccstream.stripes.kernels import Buffer
from eccstream.text import format_size

_SOCKET_BUFFER = 64 << 20  # over half a second at 50 MB/s, with what Linux adds to each datagram
_FORCE_BUFFER = 33  # Linux's SO_RCVBUFFORCE, with which root may pass the system's limit


class UdpAddress(TcpAddress):
    def __str__(self) -> str:
        return UDP_SCHEME + super().__str__()


def parse_udp_address(url: str) -> UdpAddress:
    """Where to listen. With no host, that is every IPv4 address."""
    text = url.removeprefix(UDP_SCHEME)
    address = parse_tcp_address("0.0.0.0" + text if text.startswith(":") else text)
    return UdpAddress(address.host, address.port)


class DatagramSink:
    """Sends each sector that is written to it, at `rate` bytes a second."""

    def __init__(self, url: str, rate: float) -> None:
        self._pacer, self._url, self._rest = Pacer(rate), url, b""
        address = parse_tcp_address(url.removeprefix(UDP_SCHEME))
        if not address.port:
            raise UsageError(f"nothing can be sent to {url}; name the receiver's port")
        self._socket, self._peer = _open(url, address)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)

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
    """The frames of the first container that arrives. It ends after `silence` seconds of none."""

    ends_at_mark = True

    def __init__(self, url: str, silence: float, on_listening: Callable[[str], None]) -> None:
        self._intake, address = listen(parse_udp_address(url), MOST_SECTORS * FULL_SECTOR)
        self._frames, self._rest = self._gather(silence), memoryview(b"")
        on_listening(str(address))

    def readinto(self, buffer: memoryview) -> int:
        self._rest = self._rest or memoryview(next(self._frames, b""))
        part, self._rest = self._rest[: len(buffer)], self._rest[len(buffer) :]
        buffer[: len(part)] = part
        return len(part)

    def _gather(self, silence: float) -> Iterator[bytes]:
        gatherer = Gatherer()
        for batch in self._intake:
            for datagram in split_sectors(batch.data):
                gatherer.feed(datagram, batch.time)
            yield from gatherer.frames(batch.time)
            if gatherer.ended or batch.time - (gatherer.heard_at() or batch.time) > silence:
                break
        yield from gatherer.rest()

    def close(self) -> None:
        self._intake.close()


def listen(
    address: UdpAddress, most_held: int, allow: Iterable[object] = ()
) -> tuple[Intake, UdpAddress]:
    """What arrives at an address or for a multicast group, and the address with its real port."""
    listener, place = _open(str(address), address)
    with listener:
        _enlarge_buffer(listener)
        try:
            if ipaddress.ip_address(place[0]).is_multicast:
                _join(listener, place)
            listener.bind(place)
        except OSError as error:
            cause = (
                "no route leads to that group" if error.errno == errno.ENODEV else error.strerror
            )
            raise EccError(f"cannot listen on {address}: {cause}") from None
        return Intake(listener.fileno(), most_held, allow), UdpAddress(*listener.getsockname()[:2])


def _join(listener: socket.socket, place: tuple[Any, ...]) -> None:
    """On the interface that the address names, or else the one that the group's route takes."""
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # each listener gets a copy
    group = ipaddress.ip_address(place[0]).packed
    if listener.family == socket.AF_INET:
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + bytes(4))
    else:
        request = group + struct.pack("I", place[3])
        listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)


def _open(url: str, address: TcpAddress) -> tuple[socket.socket, tuple[Any, ...]]:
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
