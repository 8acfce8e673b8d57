"""Moving a stream onto a socket, and passing on how it ended."""

from __future__ import annotations

from typing import Protocol

from eccstream.net.budget import ALLOWANCE
from eccstream.net.errors import LinkError
from eccstream.net.wire import Wire
from eccstream.stripes.kernels import Buffer


class Outlet(Protocol):
    async def read(self) -> Buffer:
        """The next bytes, empty at a clean end; any other end raises `LinkError`."""

    def let_go(self) -> None:
        """Stop counting the bytes last read as held."""


async def pump(outlet: Outlet, wire: Wire) -> LinkError | None:
    """Copy until the outlet ends, then half-close.

    A failure of the outlet is raised. A failure of the wire is returned instead: the other
    direction may still find the peer's last words in it, and should be left to run.
    """
    while True:
        data = await outlet.read()
        if not data:
            wire.write_eof()
            return None
        try:
            await wire.write(data)
        except LinkError as error:
            return error
        was_bulk = len(data) > ALLOWANCE
        del data  # an idle connection must not keep its last frame alive
        outlet.let_go()
        if was_bulk:  # if the peer stalls, let the next frame wait in the kernel, not with us
            await wire.writable()
