"""Moving a stream onto a socket, and passing on how it ended."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

from eccstream.net.errors import LinkError
from eccstream.net.io.budget import ALLOWANCE
from eccstream.net.io.socket_wire import Wire
from eccstream.stripes.kernels import Buffer


class Inlet(Protocol):
    """Where plain bytes come from: see `Wire`."""

    async def readable(self, timeout: float | None = None) -> bool: ...

    def take(self, size: int) -> bytes | None: ...

    def take_into(self, buffer: memoryview) -> int | None: ...


class Outlet(Protocol):
    async def read(self) -> Buffer:
        """The next bytes, empty at a clean end; any other end raises `LinkError`."""

    def let_go(self) -> None:
        """Stop counting the bytes last read as held."""


class Converter(ABC):
    """An outlet that can make a message's output the moment that the message arrives.

    Waking a task costs a small message more than its coding does.
    """

    @abstractmethod
    def resting_on(self) -> Wire | None:
        """Its source, if nothing but more bytes from there can give it anything to do."""

    @abstractmethod
    def read_now(self, source: Wire) -> Buffer | None:
        """While it rests, what `read` would give for the bytes that have come; empty if none have.

        It goes on resting. None leaves those bytes to `read`. The output does not count as held.
        """

    @abstractmethod
    def hold(self, size: int) -> None:
        """Count so much output as held."""


async def pump(outlet: Outlet, wire: Wire) -> LinkError | None:
    """Copy until the outlet ends, then half-close.

    A failure of the outlet is raised. A failure of the wire is returned instead: the other
    direction may still find the peer's last words in it, and should be left to run.
    """
    converter = outlet if isinstance(outlet, Converter) and not wire.pacer else None
    was_bulk = False
    while True:
        try:
            rest = await _pass_messages(converter, wire) if converter and not was_bulk else b""
        except LinkError as error:
            return error
        data = rest or await outlet.read()
        if not data:
            wire.write_eof()
            return None
        try:
            await wire.write(data)
        except LinkError as error:
            return error
        was_bulk = len(data) > ALLOWANCE
        del data, rest  # an idle connection must not keep its last frame alive
        outlet.let_go()
        if was_bulk:  # if the peer stalls, let the next frame wait in the kernel, not with us
            await wire.writable()


async def _pass_messages(converter: Converter, wire: Wire) -> Buffer:
    """Pass messages on until one needs a wait. Return the output that `wire` had no room for."""
    source = converter.resting_on()
    rest: Buffer = b""
    if source is None:
        return rest

    def pass_one() -> bool:
        nonlocal rest
        output = converter.read_now(source)
        if output and (sent := wire.put(output)) < len(output):
            converter.hold(len(output))
            rest = output[sent:]
            return False
        return output is not None

    await source.handle_arrivals(pass_one)
    return rest
