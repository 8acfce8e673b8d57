"""The daemon's whole configuration, checked before anything listens.

A value is taken from the first of: a listener's own table, a flag, the environment, the top of the
file, the default. Every error names the place that the value came from.
"""

from __future__ import annotations

import datetime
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
    def route(self) -> str:
        target = self.connect or self.dir
        return f"{self.listen} -> {target}" if target else str(self.listen)

    @property
    def largest_need(self) -> int:
        """The most that one connection must hold before it can pass anything on."""
        if self.role == "encode":
            spec = parse_spec(self.code)
            return 2 * self.span * spec.length // spec.dimension
        return self.max_frame + (2 * self.span if self.role == "store" else 0)


@dataclass(frozen=True)
class FolderConfig:
    """`options` are the flags for `eccstream guard`."""

    dir: Path
    store: Path | None
    every: float
    at: datetime.time | None
    options: tuple[str, ...]

    @property
    def repairs(self) -> bool:
        return "--no-repair" not in self.options


@dataclass(frozen=True)
class Config:
    listeners: tuple[ListenerConfig, ...]
    receivers: tuple[ListenerConfig, ...]
    folders: tuple[FolderConfig, ...]
    allow: tuple[values.Network, ...]
    metrics: TcpAddress | None
    page_host: tuple[str, ...]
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
    return _assemble([_listener(role, given)], [], given)


def for_folders(paths: Iterable[str], flags: Mapping[str, object]) -> Config:
    """The configuration of `eccstreamd guard`."""
    known = [*settings.OF_A_FOLDER, *settings.FOR_GUARD_ALONE]
    given = _environment(known) | _flags(known, flags)
    folders = [_folder(given | {"dir": _read(settings.FOLDER, path, "DIR")}) for path in paths]
    _check_distinct("folder", map(_marks_of_folder, folders), "guard")
    return _assemble([], folders, given)


def from_file(path: Path, flags: Mapping[str, object]) -> Config:
    """The configuration in a TOML file, under the environment and `flags`."""
    top, where = read_toml(path), printable(str(path))
    of_listeners, of_folders = _tables(top, "listener", where), _tables(top, "folder", where)
    known = [*settings.SHARED, *settings.PROCESS]
    given = _table(known, top, where) | _environment(known) | _flags(known, flags)
    if not (of_listeners or of_folders):
        raise UsageError(f"{where}: listener: give at least one [[listener]] or [[folder]] table")
    listeners = [_listener_from_table(table, given, at) for at, table in of_listeners.items()]
    folders = [_folder_from_table(table, at) for at, table in of_folders.items()]
    _check_distinct("listener", map(_marks_of_listener, listeners), where)
    _check_distinct("folder", map(_marks_of_folder, folders), where)
    return _assemble(listeners, folders, given)


def _tables(top: dict[str, object], kind: str, where: str) -> dict[str, dict[str, object]]:
    """Take the tables of one kind out of `top`, each under the place that errors will name."""
    tables = top.pop(kind, [])
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise UsageError(f"{where}: {kind}: give each a [[{kind}]] table, with double brackets")
    return {f"{where}: {kind} {number}": table for number, table in enumerate(tables, 1)}


def _folder_from_table(table: dict[str, object], where: str) -> FolderConfig:
    own = _table([settings.FOLDER, *settings.OF_A_FOLDER], table, where)
    if "dir" not in own:
        raise UsageError(f"{where}: dir is missing; name the folder to guard")
    return _folder(own)


def _folder(given: _Layer) -> FolderConfig:
    chosen = _choose([settings.FOLDER, settings.STORE, *settings.SCHEDULE], given)
    for key in ("dir", "store"):
        chosen[key] = chosen[key] and Path(os.path.abspath(chosen[key]))
    if chosen["at"] and chosen["every"] % datetime.timedelta(days=1).total_seconds():
        raise UsageError(
            f"{given['every'].origin}: with a time of day it must be whole days, as 7d"
        )
    options = [f"--store={chosen['store']}"] if chosen["store"] else []
    for setting in settings.GUARD:
        value = given[setting.key].value if setting.key in given else []
        if isinstance(value, list):
            options += [f"{setting.flag}={entry}" for entry in value]
        elif value:
            options.append(setting.flag)
        elif setting.key == "frozen":  # the folder remembers it until it is taken back
            options.append("--no-frozen")
    return FolderConfig(**chosen, options=tuple(options))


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


def _assemble(
    listeners: list[ListenerConfig], folders: list[FolderConfig], given: _Layer
) -> Config:
    chosen = _choose([settings.ALLOW, *settings.PROCESS], given)
    receivers = tuple(listener for listener in listeners if listener.role == "receive")
    listeners = [listener for listener in listeners if listener not in receivers]
    tunnels_alone = all(listener.role in settings.TUNNELS for listener in listeners)
    usual_buffers = settings.TUNNEL_BUFFERS if tunnels_alone else settings.FILE_BUFFERS
    chosen["max_buffered"] = chosen["max_buffered"] or usual_buffers
    config = Config(tuple(listeners), receivers, tuple(folders), **chosen)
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


def _marks_of_listener(listener: ListenerConfig) -> dict[str, object]:
    takes_any_port = isinstance(listener.listen, TcpAddress) and not listener.listen.port
    listen = None if takes_any_port else listener.listen
    return {"name": listener.name, "listen": listen, "device": listener.device}


def _marks_of_folder(folder: FolderConfig) -> dict[str, object]:
    return {"dir": folder.dir, "store": folder.store}


def _check_distinct(kind: str, all_marks: Iterable[dict[str, object]], where: str) -> None:
    seen: dict[tuple[str, object], int] = {}
    for number, marks in enumerate(all_marks, 1):
        for key, value in marks.items():
            if value and (first := seen.setdefault((key, value), number)) != number:
                raise UsageError(
                    f"{where}: {kind} {number}: {key}: {kind} {first} has "
                    f"'{printable(str(value))}' already; give each its own"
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
    at_top = "metrics" in known
    if any(key == setting.key for setting in settings.PROCESS):
        return "this holds for the whole process; move it above the first table"
    if "every" not in known:
        if any(key == setting.key for setting in (_ROLE, *settings.OWN, *settings.SHARED)):
            return "move it under [[listener]]" if at_top else "this role has no use for it"
        if any(key == setting.key for setting in settings.OF_A_FOLDER):
            return "move it under [[folder]]"
    names = [*known, "listener", "folder"] if at_top else [*known]
    if near := difflib.get_close_matches(key[:80].lower(), names, n=1):
        return f"unknown key; did you mean {near[0]}?"
    return f"unknown key; the keys here are {', '.join(names)}"


def _read(setting: Setting, value: object, origin: str) -> _Given:
    try:
        return _Given(setting.read(value), origin)
    except UsageError as error:
        raise UsageError(f"{origin}: {error}") from None
