"""Socket addresses as people write them."""

from __future__ import annotations

import ipaddress
import re
from dataclasses import dataclass

from eccstream.errors import UsageError
from eccstream.text import printable

LOOPBACK = "127.0.0.1"
TCP_SCHEME = "tcp://"
UDP_SCHEME = "udp://"
SERIAL_SCHEME = "serial:"
LINE_SCHEME = "line:"
_MAX_PATH = 103  # the shortest sun_path among the systems we run on, less its NUL
_HOST_AND_PORT = re.compile(r"(?:(?:\[([^\]]+)\]|([\w.-]*)):)?(\d{1,9})", re.A)


@dataclass(frozen=True)
class TcpAddress:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """Whether only this machine can reach it. Of names, only ``localhost`` is trusted."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


@dataclass(frozen=True)
class UnixAddress:
    path: str

    def __str__(self) -> str:
        return f"unix:{self.path}"


@dataclass(frozen=True)
class SerialAddress:
    device: str

    def __str__(self) -> str:
        return f"{SERIAL_SCHEME}{self.device}"


@dataclass(frozen=True)
class LineAddress:
    """A bridge to a serial line, which is dialled whichever role has it."""

    bridge: TcpAddress

    def __str__(self) -> str:
        return f"{LINE_SCHEME}{self.bridge}"


Address = TcpAddress | UnixAddress
SharedAddress = SerialAddress | LineAddress


def parse_tunnel_address(text: str) -> Address | SharedAddress:
    """Like `parse_address`, with ``serial:DEVICE`` and ``line:HOST:PORT`` besides."""
    if is_serial(text):
        return parse_serial_address(text)
    if not text.startswith(LINE_SCHEME) or _HOST_AND_PORT.fullmatch(text):
        return parse_address(text)
    bridge = parse_tcp_address(text.removeprefix(LINE_SCHEME), "line:HOST:PORT")
    if not bridge.port:
        raise UsageError("a line is dialled, so it cannot be on port 0; name the bridge's port")
    return LineAddress(bridge)


def is_serial(text: str) -> bool:
    """``serial:7000`` is a port on a host of that name."""
    return text.startswith(SERIAL_SCHEME) and not _HOST_AND_PORT.fullmatch(text)


def parse_serial_address(text: str) -> SerialAddress:
    device = text.removeprefix(SERIAL_SCHEME)
    if not device or not device.isprintable():
        raise UsageError(f"'{printable(text)}' needs a device, as in serial:/dev/ttyUSB0")
    return SerialAddress(device)


def parse_address(text: str) -> Address:
    """Read ``HOST:PORT``, ``[V6]:PORT``, ``unix:PATH``, or a bare port, which is on loopback."""
    if not text.startswith("unix:"):
        return parse_tcp_address(text, forms="HOST:PORT, [IPV6]:PORT or unix:PATH")
    path = text.removeprefix("unix:")
    if not path.isprintable() or not 0 < len(path.encode()) <= _MAX_PATH:
        raise UsageError(
            f"'{printable(text)}' needs a printable path of 1 to {_MAX_PATH} bytes after 'unix:'"
        )
    return UnixAddress(path)


def parse_tcp_address(text: str, forms: str = "HOST:PORT or [IPV6]:PORT") -> TcpAddress:
    """Read ``HOST:PORT``, ``[V6]:PORT``, or a bare port, which is on loopback."""
    match = _HOST_AND_PORT.fullmatch(text)
    if not match or not _is_host(ipv6=match[1], name=match[2]):
        raise UsageError(f"'{printable(text)}' is not an address; write {forms}")
    if int(match[3]) > 65535:
        raise UsageError(f"there is no port {match[3]}; ports run up to 65535")
    return TcpAddress(match[1] or match[2] or LOOPBACK, int(match[3]))


def _is_host(ipv6: str | None, name: str | None) -> bool:
    try:
        if ipv6:
            return bool(ipaddress.IPv6Address(ipv6)) and ipv6.isprintable()
        (name or "").encode("idna")  # as getaddrinfo will: it refuses empty and overlong labels
    except ValueError:
        return False
    return True
