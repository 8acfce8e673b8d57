"""What a link offers, and the one place that chooses between the plain and the resending kind."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from eccstream.net.errors import LinkError
from eccstream.net.framed.receiver import Receiver
from eccstream.net.framed.sender import LiveSender
from eccstream.net.io.budget import Holding
from eccstream.net.io.pacer import Pacer
from eccstream.net.io.pump import Inlet, Outlet, pump
from eccstream.net.io.socket_wire import Wire
from eccstream.net.link.channel import SocketChannel
from eccstream.net.link.line import ResendingLine
from eccstream.net.statistics import Statistics


class Side(Protocol):
    """A socket or a channel. It ends by `close` or `reset`; prepare first, to lose nothing."""

    @property
    def progress(self) -> tuple[int, int]: ...

    async def prepare_to_close(self, patience: float) -> None: ...

    async def prepare_to_reset(self, patience: float) -> None: ...

    def close(self) -> None: ...

    def reset(self) -> None: ...


class Link(Protocol):
    @property
    def side(self) -> Side: ...

    async def open(self, timeout: float) -> None:
        """Wait for the peer to agree, if it has to."""

    async def send_from(self, inlet: Inlet) -> LinkError | None:
        """Like `pump`: a failure of the inlet is raised, and one of the link is returned."""

    @property
    def outlet(self) -> Outlet:
        """The peer's bytes, verified."""


@dataclass(frozen=True)
class LinkOptions:
    code: str
    span: int
    max_frame: int
    stall_timeout: float
    resend: bool
    pacer: Pacer | None
    on_repair: Callable[[float], None] | None = None


def link_over(
    wire: Wire,
    options: LinkOptions,
    statistics: Statistics,
    holdings: tuple[Holding, Holding],
    *,
    opens: bool,
) -> Link:
    """Take over a connected socket. `holdings` are for what is sent and for what is received."""
    if not options.resend:
        return _PlainLink(wire, options, statistics, holdings)
    line = ResendingLine(
        opens=opens,
        pacer=options.pacer,
        stall_timeout=options.stall_timeout,
        statistics=statistics,
        holdings=holdings,
    )
    return SocketChannel(wire, line, statistics)


class _PlainLink:
    """Frames each way."""

    def __init__(
        self,
        wire: Wire,
        options: LinkOptions,
        statistics: Statistics,
        holdings: tuple[Holding, Holding],
    ) -> None:
        wire.pacer = options.pacer
        self.side, self._options, self._statistics = wire, options, statistics
        self._sending, receiving = holdings
        self.outlet = Receiver(
            wire,
            statistics,
            receiving,
            max_frame=options.max_frame,
            stall_timeout=options.stall_timeout,
            on_repair=options.on_repair,
        )

    async def open(self, timeout: float) -> None:
        """There is nothing to agree on: each frame says how it was made."""

    async def send_from(self, inlet: Inlet) -> LinkError | None:
        wire, code, span = self.side, self._options.code, self._options.span
        return await pump(
            LiveSender(inlet, wire, code, span, self._statistics, self._sending), wire
        )
