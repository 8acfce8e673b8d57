"""The tasks behind one protected reader and writer."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass
from typing import cast

from eccstream.errors import UsageError
from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.io.budget import Holding
from eccstream.net.io.socket_wire import Wire
from eccstream.net.link.factory import Link, LinkOptions, link_over
from eccstream.net.statistics import Statistics
from eccstream.net.streams.outbox import Outbox
from eccstream.net.streams.reader import StreamReader
from eccstream.stream.encoder import Encoder

_running: set[asyncio.Task[None]] = set()  # the loop holds its tasks only weakly


@dataclass(frozen=True, kw_only=True)
class SessionOptions(LinkOptions):
    limit: int

    def __post_init__(self) -> None:
        Encoder(self.code, self.span, live=True)  # refuse a bad code before any socket is opened
        for name in ("max_frame", "stall_timeout", "limit"):
            if not getattr(self, name) > 0:
                raise UsageError(f"{name} must be above 0, not {getattr(self, name)}")


async def start_session(wire: Wire, options: SessionOptions, *, opens: bool) -> Session:
    """Take over a connected socket. With `resend`, this waits for the peer to agree."""
    statistics = Statistics()
    link = link_over(wire, options, statistics, (Holding(), Holding()), opens=opens)
    try:
        await link.open(options.stall_timeout)
    except BaseException as error:
        try:
            if isinstance(error, LinkError):
                await link.side.prepare_to_reset(options.stall_timeout)
        finally:
            link.side.reset()
        raise
    return Session(link, options, statistics)


class Session:
    """Runs both directions, and closes the socket when they end, fail or are aborted."""

    def __init__(self, link: Link, options: SessionOptions, statistics: Statistics) -> None:
        self.statistics = statistics
        self.reader = StreamReader(options.limit)
        self.reader.set_transport(cast(asyncio.Transport, self))  # for the two calls below
        self.outbox = Outbox(high_water=options.span)
        self.closing = False
        self.write_failure: LinkError | None = None
        self._link = link
        self._options = options
        self._wanted = asyncio.Event()
        self._wanted.set()
        self._reading = True
        self._sending = asyncio.create_task(self._send())
        self._receiving = asyncio.create_task(self._receive())
        self._lingering: asyncio.Task[None] | None = None
        self._close_asked = asyncio.Event()
        self.task = asyncio.create_task(self._run())
        _running.add(self.task)
        self.task.add_done_callback(_running.discard)

    def pause_reading(self) -> None:
        self._wanted.clear()

    def resume_reading(self) -> None:
        self._wanted.set()

    def close(self) -> None:
        self.closing = True
        self._stop_reading(LinkError("the connection was closed here", LinkReason.RESET))
        self.outbox.end()
        self._close_asked.set()
        self._wanted.set()

    def abort(self, failure: LinkError | None = None) -> None:
        if not self.task.done():
            failure = failure or LinkError("the connection was aborted here", LinkReason.RESET)
            self._stop_reading(failure)
            self._stop_writing(failure)
            self._sending.cancel()
            self._receiving.cancel()
            if self._lingering:
                self._lingering.cancel()
            self.close()

    def _stop_reading(self, failure: LinkError) -> None:
        if self._reading:
            self._reading = False
            self.reader.fail(failure)

    def _stop_writing(self, failure: LinkError) -> None:
        self.write_failure = self.write_failure or failure
        self.outbox.drop()

    async def _send(self) -> None:
        if failure := await self._link.send_from(self.outbox):
            self._stop_writing(failure)

    async def _receive(self) -> None:
        try:
            while payload := await self._link.outlet.read():
                if not self.closing:  # else read on and drop, lest the peer wait for us
                    self.reader.feed_data(payload)
                    await self._wanted.wait()
                del payload
        except LinkError as failure:
            if not self.closing:
                self.abort(failure)
        else:
            self._reading = False
            self.reader.feed_eof()

    async def _run(self) -> None:
        directions = (self._sending, self._receiving)
        for direction in directions:
            direction.add_done_callback(self._abort_if_crashed)
        try:
            await self._close_asked.wait()
            await asyncio.wait([self._sending])
            if not self.write_failure:
                self._lingering = asyncio.create_task(self._linger())
                await asyncio.wait([self._lingering])
        except asyncio.CancelledError:
            self.abort()
            raise
        finally:
            self._receiving.cancel()
            await asyncio.wait(directions)
            if self.write_failure:
                self._link.side.reset()
            else:
                self._link.side.close()

    async def _linger(self) -> None:
        try:
            await self._link.side.prepare_to_close(self._options.stall_timeout)
        except LinkError as failure:
            self._stop_writing(failure)

    def _abort_if_crashed(self, direction: asyncio.Task[None]) -> None:
        if not direction.cancelled() and (error := direction.exception()):
            failure = LinkError(f"coding failed: {error!r}", LinkReason.INTERNAL)
            failure.__cause__ = error
            self.abort(failure)
