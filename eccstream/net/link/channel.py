"""One connection over a resending link, for async code."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable
from time import monotonic

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.framed.notice import notice
from eccstream.net.framed.vetting import NEEDS_RESEND, Vetting
from eccstream.net.io.pump import Inlet
from eccstream.net.io.socket_wire import Wire
from eccstream.net.link.line import ResendingLine, Signal
from eccstream.net.resend.exchange import Exchange
from eccstream.net.resend.multiplex import LinkStream
from eccstream.net.statistics import Statistics
from eccstream.stripes.kernels import Buffer

_STRANGER_BYTES = 64 * 1024
_NOTICE_SECONDS = 2.0


class Channel:
    """A `Link` that is one stream on a line, which others may share."""

    def __init__(
        self, line: ResendingLine, statistics: Statistics, stream: LinkStream | None = None
    ) -> None:
        self._line = line
        self.statistics = statistics
        self._changed = Signal()
        self._waiting_for_inlet: asyncio.Timeout | None = None
        self._stream: LinkStream | None = None
        if stream:
            self._bind(stream)

    def _bind(self, stream: LinkStream) -> None:
        self._stream, stream.on_change = stream, self._on_change
        self._line.has_work()

    @property
    def progress(self) -> tuple[int, int]:
        """Heartbeats are no progress."""
        return self.statistics.sent.payload_bytes, self.statistics.received.payload_bytes

    @property
    def side(self) -> Channel:
        return self

    @property
    def outlet(self) -> Channel:
        return self

    async def open(self, timeout: float) -> None:
        """Wait for the other end, and open the stream."""
        link = self._line.link
        await self._line.changed.until(lambda: link.exchange, timeout)
        if not link.exchange:
            cause = self._line.wire_failure or link.failure
            why = f" ({cause})" if cause else "; check the other end, the cable and the baud rate"
            raise LinkError(f"nobody answered for {timeout:g} s{why}", LinkReason.CONNECT)
        self._bind(link.exchange.streams.open())

    async def read(self) -> Buffer:
        """The next bytes; empty at the peer's end mark. Any other end raises, after the last."""
        stream = self._bound()
        await self._changed.until(lambda: stream.unread or stream.peer_ended or stream.failure)
        if not (stream.unread or stream.peer_ended) and stream.failure:
            raise stream.failure
        data = stream.read(stream.bite)
        self.statistics.received.payload_bytes += len(data)
        self._line.has_work()
        return data

    def let_go(self) -> None:
        """Nothing to count: a read is small beside the window, which is counted."""

    async def send_from(self, inlet: Inlet) -> LinkError | None:
        stream = self._bound()
        while True:
            await self._changed.until(lambda: stream.room or stream.failure)
            if self._is_lost or not await self._wait_for(inlet):
                return stream.failure
            data = inlet.take(stream.room or 1)  # after a failure, only to see if there is more
            if data == b"":
                stream.end()
                self._line.has_work()
                return None
            if data and stream.failure:
                return stream.failure
            if data:
                stream.write(data)
                self.statistics.sent.payload_bytes += len(data)
                self._line.has_work()

    @property
    def _is_lost(self) -> bool:
        """A peer that closed in good order is no loss until we have something to tell it."""
        stream = self._bound()
        return bool(stream.failure) and not (stream.peer_ended and stream.peer_left)

    async def _wait_for(self, inlet: Inlet) -> bool:
        """False if the link is lost first: a quiet program must hear of that too."""
        try:
            async with asyncio.timeout(None) as self._waiting_for_inlet:
                return await inlet.readable()
        except TimeoutError:
            return False
        finally:
            self._waiting_for_inlet = None

    def _on_change(self) -> None:
        self._changed()
        if self._waiting_for_inlet and self._is_lost:
            waiting, self._waiting_for_inlet = self._waiting_for_inlet, None
            waiting.reschedule(0)

    async def prepare_to_close(self, patience: float) -> None:
        """Wait until the peer has every byte and the end mark, and raise if it never will.

        The link's own stall timeout bounds the wait, so `patience` is not needed.
        """
        stream = self._bound()
        stream.close()
        await self._until_confirmed(stream)
        if not stream.is_confirmed and stream.failure:
            raise stream.failure

    async def prepare_to_reset(self, patience: float) -> None:
        """Wait until the peer has what was written, and the reset after it."""
        if self._stream:
            self._stream.reset()
            await self._until_confirmed(self._stream)

    async def _until_confirmed(self, stream: LinkStream) -> None:
        self._line.has_work()
        await self._changed.until(lambda: stream.is_confirmed or stream.failure)

    def close(self) -> None:
        """After `prepare_to_close` nothing is left to do, and without it this is a reset."""
        self.reset()

    def reset(self) -> None:
        if self._stream:
            self._stream.reset(at_once=True)
            self._line.has_work()

    def _bound(self) -> LinkStream:
        assert self._stream is not None
        return self._stream


class SocketChannel(Channel):
    """The one stream of a line that has a socket to itself. It takes over closing the socket."""

    def __init__(self, wire: Wire, line: ResendingLine, statistics: Statistics) -> None:
        super().__init__(line, statistics)
        self._wire = wire
        self._opens = line.opens
        self._vetting = Vetting()
        self._exchange: Exchange | None = None
        self._failure: LinkError | None = None
        self._is_released = False
        line.on_step = self._on_step
        self._task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        self._fail(await self._line.run(self._wire, notice()))

    def _fail(self, failure: LinkError) -> None:
        if not self._failure:
            if not self._exchange and failure.reason == LinkReason.CUT:
                failure = self._left_unpaired()
            self._failure = failure
            self._line.drop(failure)

    async def open(self, timeout: float) -> None:
        began, changed = monotonic(), self._line.changed
        while not self._stream:
            if self._failure:
                raise self._failure
            grace = self._vetting.grace() if self._is_doubtful else timeout
            if (left := min(grace, began + timeout - monotonic())) <= 0:
                raise self._unanswered(timeout)
            await changed.wait(left)

    @property
    def _is_doubtful(self) -> bool:
        return not self._exchange and self._vetting.is_doubtful

    def _on_step(self, arrived: bytes) -> None:
        link = self._line.link
        if link.failure:  # a socket is not paired twice
            raise link.failure
        self._exchange = exchange = link.exchange
        if not exchange:
            self._vet(arrived)
        elif self._opens and not self._stream:
            self._bind(exchange.streams.open())
        elif exchange.streams.opened:
            if self._stream or len(exchange.streams.opened) > 1:
                raise LinkError(
                    "the peer opened a second stream on one socket; if one end is serial:DEVICE "
                    "or line:HOST:PORT, the other must be one of those too",
                    LinkReason.NOT_OURS,
                )
            self._bind(exchange.streams.opened.pop())

    def _vet(self, arrived: bytes) -> None:
        self._vetting.see(arrived)
        if self._vetting.sends_container:
            raise LinkError(f"the peer does not resend; {NEEDS_RESEND}", LinkReason.RESEND)
        if self.statistics.received.wire_bytes > _STRANGER_BYTES:
            raise self._vetting.not_ours()

    def _left_unpaired(self) -> LinkError:
        if self._vetting.is_doubtful:
            return self._vetting.not_ours()
        # To a listener this is also what a health check looks like.
        reason = LinkReason.RESEND if self._opens and not self._vetting.resends else LinkReason.CUT
        return LinkError(f"the peer left without answering; {NEEDS_RESEND}", reason)

    def _unanswered(self, timeout: float) -> LinkError:
        if self._is_doubtful:
            return self._vetting.not_ours()
        return LinkError(
            f"the other end did not answer for {timeout:g} s (stall_timeout)", LinkReason.STALLED
        )

    async def prepare_to_close(self, patience: float) -> None:
        await super().prepare_to_close(patience)
        await self._say_goodbye(patience)

    async def prepare_to_reset(self, patience: float) -> None:
        await super().prepare_to_reset(patience)
        await self._say_goodbye(patience)

    async def _say_goodbye(self, patience: float) -> None:
        """Our last answer may be lost, and the peer would then think that its end mark was."""
        if exchange := self._line.link.exchange:
            exchange.closing = True
            self._line.has_work()
            await self._line.changed.until(lambda: exchange.is_settled or self._failure, patience)
        self._task.cancel()
        await asyncio.wait([self._task])
        if self._vetting.sends_container and not self._exchange:
            await self._wait_for_peer_to_leave()

    async def _wait_for_peer_to_leave(self) -> None:
        """A peer that does not resend must read our notice before a reset breaks its writing."""
        with contextlib.suppress(TimeoutError, LinkError):
            async with asyncio.timeout(_NOTICE_SECONDS):
                while await self._wire.readable() and self._wire.take(_STRANGER_BYTES) != b"":
                    pass

    def close(self) -> None:
        self._release(self._wire.close)

    def reset(self) -> None:
        self._release(self._wire.reset)

    def _release(self, end: Callable[[], None]) -> None:
        if not self._is_released:
            self._is_released = True
            self._fail(LinkError("the connection was closed here", LinkReason.RESET))
            if self._task.cancel():
                self._task.add_done_callback(lambda _: end())
            else:
                end()
