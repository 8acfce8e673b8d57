"""The daemon's whole configuration, checked before anything listens.

A value is taken from the first of: a listener's own table, a flag, the environment, the top of the
file, the default. Every error names the place that the value came from.
"""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from eccstream.codes.spec import parse_spec
from eccstream.errors import UsageError
from eccstream.net.address import Address, LineAddress, SerialAddress, SharedAddress, TcpAddress
from eccstream.net.defaults import DEFAULT_BAUD, LINK_SPAN
from eccstream.net.oneshot.datagrams import UdpAddress
from eccstream.stream.spans import DEFAULT_SPAN
from eccstream.text import format_size, printable
from eccstream_service import settings, values
from eccstream_service.settings import Setting
from eccstream_service.toml_file import read_toml

_ROLE = Setting("role", "ROLE", values.one_of(*settings.ROLES), "", required=True)


@dataclass(frozen=True)
class ListenerConfig:
    role: str
    name: str
    listen: Address | SharedAddress
    connect: Address | SharedAddress | None
    baud: int
    resend: bool
    rate: int | None
    dir: Path | None
    allow: tuple[values.Network, ...]
    code: str
    span: int
    max_frame: int
    max_size: int
    min_free: int
    connect_timeout: float
    stall_timeout: float
    idle_timeout: float

    @property
    def device(self) -> SharedAddress | None:
        ends = (self.listen, self.connect)
        return next((end for end in ends if isinstance(end, SharedAddress)), None)

    @property
    def largest_need(self) -> int:
        """The most that one connection must hold before it can pass anything on."""
        if self.role == "encode":
            spec = parse_spec(self.code)
            return 2 * self.span * spec.length // spec.dimension
        return self.max_frame + (2 * self.span if self.role == "store" else 0)


@dataclass(frozen=True)
class Config:
    listeners: tuple[ListenerConfig, ...]
    receivers: tuple[ListenerConfig, ...]
    allow: tuple[values.Network, ...]
    metrics: TcpAddress | None
    max_connections: int
    max_buffered: int
    drain_timeout: float
    log_format: str

    @property
    def largest_need(self) -> int:
        return max((listener.largest_need for listener in self.listeners), default=0)


class _Given(NamedTuple):
    value: Any
    origin: str


_Layer = dict[str, _Given]


def from_flags(role: str, flags: Mapping[str, object]) -> Config:
    """The configuration of a command that runs one listener."""
    known = [*settings.for_role(role), *settings.PROCESS]
    given = _environment(known) | _flags(known, flags)
    for setting in known:
        if setting.required and setting.key not in given:
            raise UsageError(f"{role} needs {setting.flag} {setting.metavar}")
    return _assemble([_listener(role, given)], given)


def from_file(path: Path, flags: Mapping[str, object]) -> Config:
    """The configuration in a TOML file, under the environment and `flags`."""
    top, where = read_toml(path), printable(str(path))
    tables = top.pop("listener", None)
    known = [*settings.SHARED, *settings.PROCESS]
    given = _table(known, top, where) | _environment(known) | _flags(known, flags)
    if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
        raise UsageError(
            f"{where}: listener: give at least one [[listener]] table, with double brackets"
        )
    listeners = [
        _listener_from_table(table, given, f"{where}: listener {number}")
        for number, table in enumerate(tables, 1)
    ]
    _check_distinct(listeners, where)
    return _assemble(listeners, given)


def _listener_from_table(table: dict[str, object], top: _Layer, where: str) -> ListenerConfig:
    if "role" not in table:
        raise UsageError(f"{where}: role is missing; give one of {', '.join(settings.ROLES)}")
    role = _read(_ROLE, table["role"], f"{where}: role").value
    known = [_ROLE, *settings.for_role(role)]
    own = _table(known, table, where)
    for setting in known:
        if setting.required and setting.key not in own:
            raise UsageError(f"{where}: {setting.key} is missing; {role} needs it")
    return _listener(role, top | own)


def _listener(role: str, given: _Layer) -> ListenerConfig:
    chosen = _choose(settings.OWN + settings.SHARED, given)
    chosen["name"] = chosen["name"] or role
    chosen["span"] = chosen["span"] or (LINK_SPAN if role in settings.TUNNELS else DEFAULT_SPAN)
    _check_one_way(role, given)
    _check_exposure(given["listen"], chosen["allow"])
    if chosen["listen"] == chosen["connect"]:
        raise UsageError(f"{given['connect'].origin}: a listener cannot connect to itself")
    is_serial = _check_serial(role, given)
    if chosen["baud"] and any(
        isinstance(chosen[end], LineAddress) for end in ("listen", "connect")
    ):
        chosen["rate"] = min(chosen["baud"] // 10, chosen["rate"] or chosen["baud"])
    chosen["baud"] = chosen["baud"] or DEFAULT_BAUD
    chosen["resend"] = is_serial or bool(chosen["resend"])
    if role not in settings.TUNNELS:  # the top of the file speaks to the tunnels alone
        chosen["resend"], chosen["rate"] = False, None
    return ListenerConfig(role=role, **chosen)


def _check_one_way(role: str, given: _Layer) -> None:
    listen = given["listen"]
    if role == "receive" and not isinstance(listen.value, UdpAddress | SerialAddress):
        raise UsageError(f"{listen.origin}: receive listens on udp://HOST:PORT or serial:DEVICE")
    for end in (listen, given.get("connect")):
        if role != "receive" and end and isinstance(end.value, UdpAddress):
            raise UsageError(f"{end.origin}: only receive takes a udp:// address")


def _check_serial(role: str, given: _Layer) -> bool:
    """Whether the listener has a serial line, which must be its protected side."""
    sides = [key for key in ("listen", "connect") if key in given]
    serial = [key for key in sides if isinstance(given[key].value, SharedAddress)]
    for key in serial:
        if (role, key) not in (("wrap", "connect"), ("unwrap", "listen"), ("receive", "listen")):
            raise UsageError(
                f"{given[key].origin}: a serial line goes between a wrap, which connects to it, "
                "and an unwrap, which listens on it"
            )
    if "baud" in given and not serial:
        raise UsageError(
            f"{given['baud'].origin}: only a serial:DEVICE or line:HOST:PORT address has a baud "
            "rate; for a plain TCP address, give a tenth of it as the rate"
        )
    return bool(serial)


def _assemble(listeners: list[ListenerConfig], given: _Layer) -> Config:
    chosen = _choose([settings.ALLOW, *settings.PROCESS], given)
    receivers = tuple(listener for listener in listeners if listener.role == "receive")
    listeners = [listener for listener in listeners if listener not in receivers]
    tunnels_alone = all(listener.role in settings.TUNNELS for listener in listeners)
    usual_buffers = settings.TUNNEL_BUFFERS if tunnels_alone else settings.FILE_BUFFERS
    chosen["max_buffered"] = chosen["max_buffered"] or usual_buffers
    config = Config(tuple(listeners), receivers, **chosen)
    if config.metrics:
        _check_exposure(given["metrics"], config.allow)
    if config.max_buffered < config.largest_need:
        origin = given["max_buffered"].origin if "max_buffered" in given else "max_buffered"
        raise UsageError(
            f"{origin}: {format_size(config.max_buffered)} is less than one connection may need, "
            f"{format_size(config.largest_need)}; raise it, or lower max_frame or span"
        )
    return config


def _check_exposure(address: _Given, allow: tuple[values.Network, ...]) -> None:
    if isinstance(address.value, TcpAddress) and not address.value.is_loopback and not allow:
        raise UsageError(
            f"{address.origin}: {address.value} is not on loopback, and eccstreamd has no "
            "authentication; say who may connect with --allow CIDR (the key is allow)"
        )


def _check_distinct(listeners: list[ListenerConfig], where: str) -> None:
    seen: dict[tuple[str, object], int] = {}
    for number, listener in enumerate(listeners, 1):
        marks: list[tuple[str, object]] = [("name", listener.name)]
        if not isinstance(listener.listen, TcpAddress) or listener.listen.port:
            marks.append(("listen", listener.listen))
        if listener.device:
            marks.append(("device", listener.device))
        for key, value in marks:
            if (first := seen.setdefault((key, value), number)) != number:
                raise UsageError(
                    f"{where}: listener {number}: {key}: listener {first} has '{value}' already; "
                    "give each its own"
                )


def _choose(known: Iterable[Setting], given: _Layer) -> dict[str, Any]:
    defaults = {s.key: None if s.default is None else s.read(s.default) for s in known}
    return {key: given[key].value if key in given else value for key, value in defaults.items()}


def _flags(known: list[Setting], flags: Mapping[str, object]) -> _Layer:
    return {s.key: _read(s, flags[s.key], s.flag) for s in known if flags.get(s.key) is not None}


def _environment(known: list[Setting]) -> _Layer:
    # Unknown names pass in silence: Kubernetes sets ECCSTREAM_PORT for a Service of that name.
    return {
        setting.key: _read(setting, value, setting.variable)
        for setting in known
        if (value := os.environ.get(setting.variable))
    }


def _table(known: list[Setting], table: dict[str, object], where: str) -> _Layer:
    by_key = {setting.key: setting for setting in known}
    for key in table:
        if key not in by_key:
            raise UsageError(f"{where}: {printable(key[:80])}: {_why_unknown(key, by_key)}")
    return {key: _read(by_key[key], value, f"{where}: {key}") for key, value in table.items()}


def _why_unknown(key: str, known: Mapping[str, Setting]) -> str:
    in_listener = "role" in known
    if any(key == setting.key for setting in settings.PROCESS):
        return "this holds for the whole process; move it above the first [[listener]]"
    if any(key == setting.key for setting in (_ROLE, *settings.OWN, *settings.SHARED)):
        return "this role has no use for it" if in_listener else "move it under [[listener]]"
    names = [*known] if in_listener else [*known, "listener"]
    if near := difflib.get_close_matches(key[:80].lower(), names, n=1):
        return f"unknown key; did you mean {near[0]}?"
    return f"unknown key; the keys here are {', '.join(names)}"


def _read(setting: Setting, value: object, origin: str) -> _Given:
    try:
        return _Given(setting.read(value), origin)
    except UsageError as error:
        raise UsageError(f"{origin}: {error}") from None
