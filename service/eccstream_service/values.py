"""Reading one setting's value, whether it came as text or as a TOML type."""

from __future__ import annotations

import datetime
import ipaddress
import os
import re
from collections.abc import Callable
from pathlib import Path

from eccstream.codes.spec import parse_spec
from eccstream.errors import UsageError
from eccstream.net.address import (
    UDP_SCHEME,
    Address,
    SharedAddress,
    TcpAddress,
    parse_tcp_address,
    parse_tunnel_address,
)
from eccstream.net.io.serial_port import check_baud
from eccstream.net.oneshot.datagrams import parse_udp_address
from eccstream.text import format_size, parse_duration, parse_size, printable

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_SWITCH = {"true": True, "yes": True, "on": True, "1": True}
_SWITCH |= {"false": False, "no": False, "off": False, "0": False}


def text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        kind = {bool: "true or false", list: "a list", dict: "a table"}.get(type(value), "a date")
        raise UsageError(f"expected text or a number, not {kind}")
    return str(value).strip()


def name(value: object) -> str:
    if not re.fullmatch(r"[\w.-]{1,64}", text(value), re.A):
        raise UsageError(f"{_quoted(value)} is not 1 to 64 letters, digits, '_', '.' or '-'")
    return text(value)


def one_of(*choices: str) -> Callable[[object], str]:
    def read(value: object) -> str:
        if text(value).lower() not in choices:
            raise UsageError(f"{_quoted(value)} is not one of {', '.join(choices)}")
        return text(value).lower()

    return read


def count(value: object) -> int:
    if not re.fullmatch(r"[1-9]\d{0,8}", text(value), re.A):
        raise UsageError(f"{_quoted(value)} is not a whole number from 1 to 999999999")
    return int(text(value))


def size(least: int = 0, most: int = 1 << 60) -> Callable[[object], int]:
    def read(value: object) -> int:
        number = parse_size(text(value))
        if number < least:
            raise UsageError(f"{_quoted(value)} is too small; the least is {format_size(least)}")
        if number > most:
            raise UsageError(f"{_quoted(value)} is too large; the most is {format_size(most)}")
        return number

    return read


def duration(value: object) -> float:
    return parse_duration(text(value)[:80])


def positive_duration(value: object) -> float:
    if not (seconds := duration(value)):
        raise UsageError("it must be longer than 0; write it like 500ms, 30s, 5m or 1h")
    return seconds


def interval(value: object) -> float:
    if (seconds := positive_duration(value)) > parse_duration("366d"):
        raise UsageError(f"{_quoted(value)} is too long; the most is 366d")
    return seconds


def time_of_day(value: object) -> datetime.time:
    written = f"{value:%H:%M}" if isinstance(value, datetime.time) else text(value)
    if not (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", written, re.A)):
        raise UsageError(f"{_quoted(written)} is not a time of day; write it like 03:30 or 22:00")
    return datetime.time(int(match[1]), int(match[2]))


def share(value: object) -> None:
    if not re.fullmatch(r"(100|\d{1,2}(\.\d{1,9})?)%?", text(value), re.A):
        raise UsageError(f"{_quoted(value)} is not a percentage from 0 to 100")


def remembered(key: str) -> Callable[[object], None]:
    """A setting that a guarded folder keeps is judged by the same rules now, and not at 3 a.m."""

    def check(value: object) -> None:
        from eccstream.guard.settings import Settings  # links need none of what it imports

        try:
            Settings().changed({key: str(value)})
        except UsageError as error:
            raise UsageError(str(error).removeprefix(f"{key}: ")) from None

    return check


def as_written(check: Callable[[object], object] = text) -> Callable[[object], list[str]]:
    """For the arguments of another command: one value, or several for a flag that is repeated."""

    def read(value: object) -> list[str]:
        entries = (value or [""]) if isinstance(value, list) else [value]
        for entry in entries:
            _for_the_system(entry)
            check(entry)
        return [str(entry) for entry in entries]

    return read


def host_names(value: object) -> tuple[str, ...]:
    for word in (words := _words(value)):
        if not re.fullmatch(r"[\w.-]{1,253}", word, re.A):
            raise UsageError(f"{_quoted(word)} is not a host's name; write it like nas.local")
    return tuple(word.lower().rstrip(".") for word in words)


def code(value: object) -> str:
    return str(parse_spec(text(value)))


def folder(value: object) -> Path:
    if not _for_the_system(value):
        raise UsageError(f"{_quoted(value)} is not the name of a folder")
    return Path(text(value))


def _for_the_system(value: object) -> str:
    try:
        if b"\0" in os.fsencode(text(value)):
            raise UsageError(f"{_quoted(value)} has a NUL in it")
    except UnicodeEncodeError:
        raise UsageError(f"this locale cannot spell {_quoted(value)}; set LC_ALL=C.UTF-8") from None
    return text(value)


def switch(value: object) -> bool:
    if isinstance(value, bool):
        return value
    if (word := text(value).lower()) not in _SWITCH:
        raise UsageError(f"{_quoted(value)} is not true or false")
    return _SWITCH[word]


def baud(value: object) -> int:
    return check_baud(count(value))


def listen_address(value: object) -> Address | SharedAddress:
    if text(value).startswith(UDP_SCHEME):
        return parse_udp_address(text(value))
    return parse_tunnel_address(text(value))


def peer_address(value: object) -> Address | SharedAddress:
    address = listen_address(value)
    if isinstance(address, TcpAddress) and not address.port:
        raise UsageError("port 0 cannot be connected to; name the peer's port")
    return address


def tcp_address(value: object) -> TcpAddress:
    return parse_tcp_address(text(value))


def networks(value: object) -> tuple[Network, ...]:
    return tuple(map(_network, _words(value)))


def _words(value: object) -> list[str]:
    """A list, or several in one text with commas or spaces between."""
    entries = value if isinstance(value, list) else [value]
    return " ".join(map(text, entries)).replace(",", " ").split()


def _network(word: str) -> Network:
    try:
        interface = ipaddress.ip_interface(word)
    except ValueError:
        raise UsageError(
            f"{_quoted(word)} is not an address range; write it like 10.0.0.0/8 or fd00::/8"
        ) from None
    if interface.ip != interface.network.network_address:  # a guess could let too many in
        raise UsageError(
            f"{_quoted(word)} is ambiguous; write {interface.network} for the range, "
            f"or {interface.ip} for the one host"
        )
    return interface.network


def _quoted(value: object) -> str:
    return f"'{printable(text(value)[:80])}'"
