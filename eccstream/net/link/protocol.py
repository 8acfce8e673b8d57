"""What a connection's owner may ask of its sockets and links."""

from __future__ import annotations

from typing import Protocol

from eccstream.net.errors import LinkError
from eccstream.net.io.pump import Inlet, Outlet


class Side(Protocol):
    """A bare `Wire` or a `Link`. It ends by `close` or `reset`; prepare first, to lose nothing."""

    @property
    def progress(self) -> tuple[int, int]: ...

    async def prepare_to_close(self, patience: float) -> None: ...

    async def prepare_to_reset(self, patience: float) -> None: ...

    def close(self) -> None: ...

    def reset(self) -> None: ...


class Link(Side, Protocol):
    async def open(self, timeout: float) -> None:
        """Wait for the peer to agree, if it has to."""

    async def send_from(self, inlet: Inlet) -> LinkError | None:
        """Like `pump`: a failure of the inlet is raised, and one of the link is returned."""

    @property
    def outlet(self) -> Outlet:
        """The peer's bytes, verified."""
