"""The kinds of address that can stand for an input or an output. Each is one entry of `SCHEMES`.

A kind imports its transport only when it is opened, so that work on files never loads one.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from typing import TYPE_CHECKING, NamedTuple

from eccstream import system
from eccstream.codes.spec import DEFAULT_CODE
from eccstream.errors import UsageError
from eccstream.net.defaults import DEFAULT_BAUD
from eccstream.net.oneshot.way import OneWay
from eccstream.reasons import Reason, because

if TYPE_CHECKING:
    from eccstream.disk.output import Sink
    from eccstream.disk.reading import Stream
    from eccstream.net.oneshot.tcp import TcpLink

_MODEST_RATE = 1_000_000  # fits a link of 10 Mbit/s, headers and all
SILENCE_SECONDS = 30.0
"""A one-way link is given up after this long: more than an outage that parity could cover."""


class LinkOptions(NamedTuple):
    """How an address is used.

    Attributes:
        listen: If given, wait for the peer to come to us, and tell this function where we wait.
        receipt: Committing the output waits for a store's receipt.
        rate: Send at most this many bytes a second.
        silence: Give up a transfer of which nothing has come for this many seconds.
        baud: The speed of a serial line.
    """

    listen: Callable[[str], None] | None = None
    receipt: bool = False
    rate: float | None = None
    silence: float | None = None
    baud: int | None = None


PLAIN_LINK = LinkOptions()


class Scheme(NamedTuple):
    """Attributes:
    form: How such an address is written, for messages.
    takes: The fields of `LinkOptions` that it heeds.
    code: The code for a container that is sent there, unless one is chosen.
    rate: Likewise the bytes a second, if nothing else would slow the sender down.
    one_way: Given if nothing comes back.
    """

    form: str
    takes: tuple[str, ...]
    open_input: Callable[[str, LinkOptions], AbstractContextManager[Stream]]
    open_output: Callable[[str, LinkOptions], Sink]
    code: str = DEFAULT_CODE
    rate: int | None = None
    one_way: Callable[[LinkOptions], OneWay] | None = None


def _tcp_link(url: str, link: LinkOptions) -> TcpLink:
    from eccstream.net.oneshot.tcp import open_tcp

    return open_tcp(url, listen=link.listen is not None, on_listening=link.listen, rate=link.rate)


def _tcp_input(url: str, link: LinkOptions) -> AbstractContextManager[Stream]:
    from eccstream.net.oneshot.tcp import TcpInput

    return closing(TcpInput(lambda: _tcp_link(url, link)))


def _tcp_output(url: str, link: LinkOptions) -> Sink:
    from eccstream.net.oneshot.tcp import Upload

    return Upload(_tcp_link(url, link)) if link.receipt else _tcp_link(url, link)


def _udp_input(url: str, link: LinkOptions) -> AbstractContextManager[Stream]:
    system.require_posix("udp://")
    from eccstream.net.oneshot.datagrams import DatagramSource

    if link.listen is None:
        raise because(Reason.MUST_LISTEN, UsageError("datagrams can only be waited for"))
    return closing(DatagramSource(url, link.silence or SILENCE_SECONDS, link.listen))


def _udp_output(url: str, link: LinkOptions) -> Sink:
    system.require_posix("udp://")
    from eccstream.net.oneshot.datagrams import DatagramSink

    if link.listen:
        raise UsageError("datagrams are sent without waiting; only their receiver listens")
    return DatagramSink(url, _udp_way(link).rate)


def _udp_way(link: LinkOptions) -> OneWay:
    return OneWay(_MODEST_RATE if link.rate is None else link.rate, takes_small_sectors=False)


def _serial_input(name: str, link: LinkOptions) -> AbstractContextManager[Stream]:
    system.require_posix("serial:")
    from eccstream.net.oneshot.serial_transfer import SerialSource

    source = SerialSource(name, link.baud or DEFAULT_BAUD, link.silence or SILENCE_SECONDS)
    if link.listen:
        link.listen(name)
    return closing(source)


def _serial_output(name: str, link: LinkOptions) -> Sink:
    system.require_posix("serial:")
    from eccstream.net.oneshot.serial_transfer import SerialSink

    return SerialSink(name, link.baud or DEFAULT_BAUD, link.rate)


def _serial_way(link: LinkOptions) -> OneWay:
    from eccstream.net.io.serial_port import pacer_for

    return OneWay(pacer_for(link.baud or DEFAULT_BAUD, link.rate).rate, takes_small_sectors=True)


SCHEMES = {
    "tcp://": Scheme("tcp://HOST:PORT", ("listen", "receipt", "rate"), _tcp_input, _tcp_output),
    "udp://": Scheme(
        "udp://HOST:PORT",
        ("listen", "rate", "silence"),
        _udp_input,
        _udp_output,
        "bch",
        _MODEST_RATE,
        _udp_way,
    ),
    "serial:": Scheme(
        "serial:DEVICE",
        ("listen", "rate", "silence", "baud"),
        _serial_input,
        _serial_output,
        one_way=_serial_way,
    ),
}


def scheme_of(name: str) -> Scheme | None:
    return next((scheme for start, scheme in SCHEMES.items() if name.startswith(start)), None)


def takes(name: str, option: str) -> bool:
    """Whether `name` is an address that heeds this field of `LinkOptions`."""
    scheme = scheme_of(name)
    return scheme is not None and option in scheme.takes
