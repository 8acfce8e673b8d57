"""The kinds of address that can stand for an input or an output. Each is one entry of `SCHEMES`.

A kind imports its transport only when it is opened, so that work on files never loads one.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from eccstream.files.output import Sink
    from eccstream.files.reading import Stream
    from eccstream.net.blocking import TcpLink


class LinkOptions(NamedTuple):
    """How an address is used.

    Attributes:
        listen: If given, wait for the peer to come to us, and tell this function where we wait.
        receipt: Committing the output waits for a store's receipt.
    """

    listen: Callable[[str], None] | None = None
    receipt: bool = False


PLAIN_LINK = LinkOptions()


class Scheme(NamedTuple):
    """Attributes:
    form: How such an address is written, for messages.
    takes: The fields of `LinkOptions` that it heeds.
    """

    form: str
    takes: tuple[str, ...]
    open_input: Callable[[str, LinkOptions], AbstractContextManager[Stream]]
    open_output: Callable[[str, LinkOptions], Sink]


def _tcp_link(url: str, link: LinkOptions) -> TcpLink:
    from eccstream.net.blocking import open_tcp

    return open_tcp(url, listen=link.listen is not None, on_listening=link.listen)


def _tcp_input(url: str, link: LinkOptions) -> AbstractContextManager[Stream]:
    from eccstream.net.blocking import TcpInput

    return closing(TcpInput(lambda: _tcp_link(url, link)))


def _tcp_output(url: str, link: LinkOptions) -> Sink:
    from eccstream.net.blocking import Upload

    return Upload(_tcp_link(url, link)) if link.receipt else _tcp_link(url, link)


SCHEMES = {
    "tcp://": Scheme("tcp://HOST:PORT", ("listen", "receipt"), _tcp_input, _tcp_output),
}


def scheme_of(name: str) -> Scheme | None:
    return next((scheme for start, scheme in SCHEMES.items() if name.startswith(start)), None)


def takes(name: str, option: str) -> bool:
    """Whether `name` is an address that heeds this field of `LinkOptions`."""
    scheme = scheme_of(name)
    return scheme is not None and option in scheme.takes
