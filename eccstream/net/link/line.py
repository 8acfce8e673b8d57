"""A resending link on the event loop: the state machine, given a wire and a clock."""

from __future__ import annotations

import asyncio
import functools
import math
from collections.abc import Callable
from time import monotonic

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.io.budget import ALLOWANCE, Holding
from eccstream.net.io.coder import Coder, wait_out
from eccstream.net.io.duplex import Duplex
from eccstream.net.io.pacer import Pacer
from eccstream.net.resend.exchange import Exchange
from eccstream.net.resend.multiplex import MOST_WINDOW
from eccstream.net.resend.pairing import LinkEnd
from eccstream.net.statistics import Statistics

_BITE = 64 * 1024  # mending so much keeps the loop for a few milliseconds
_CLEAN_BITE = 320 * 1024  # the longest packet
_POOL_SHARE = 0.25  # speed is all that a link gains by memory, so it leaves most to others
_LOOK_SECONDS = 5.0


class Signal:
    """Wakes those who wait for a condition, so that they look at it again."""

    def __init__(self) -> None:
        self._waiters: list[asyncio.Future[None]] = []

    def __call__(self) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)

    async def wait(self, timeout: float = math.inf) -> None:
        loop = asyncio.get_running_loop()
        self._waiters.append(waiter := loop.create_future())
        timer = loop.call_later(timeout, self) if timeout < math.inf else None
        try:
            await waiter
        finally:
            self._waiters.remove(waiter)
            if timer:
                timer.cancel()

    async def until(self, holds: Callable[[], object], timeout: float = math.inf) -> bool:
        deadline = monotonic() + timeout
        while not holds():
            if (left := deadline - monotonic()) <= 0:
                return False
            await self.wait(left)
        return True


class ResendingLine:
    """Outlives its wires: a pairing goes on if the next wire comes within the stall timeout.

    Args:
        holdings: For the bytes kept until they are confirmed, and for those promised to the peer.

    Attributes:
        wire_failure: Why there is no wire at present, if its owner knows.
        changed: Signalled after each step of the link.
        on_step: Called likewise, with what arrived. A `LinkError` that it raises ends `run`.
        has_work: Signal it after any use of a stream.
    """

    def __init__(
        self,
        *,
        opens: bool,
        pacer: Pacer | None,
        stall_timeout: float,
        statistics: Statistics,
        holdings: tuple[Holding, Holding],
    ) -> None:
        rate = pacer.rate if pacer else None
        self.link = LinkEnd(
            opens=opens, rate=rate, stall_timeout=stall_timeout, statistics=statistics
        )
        self.opens = opens
        self.wire_failure: LinkError | None = None
        self.changed = Signal()
        self.has_work = Signal()
        self.on_step: Callable[[bytes], None] = lambda _: None
        self._pacer = pacer
        self._holdings = holdings
        self._sending, self._receiving = Coder(statistics.sent), Coder(statistics.received)

    async def run(self, wire: Duplex, opening: bytes = b"", silence: float = math.inf) -> LinkError:
        """Send `opening`, carry the link until the wire ends, and return why it did.

        A wire counts as ended once nothing at all has come for `silence` seconds.
        """
        wire.pacer, self.wire_failure = self._pacer, None
        talking = asyncio.create_task(self._talk(wire, opening))
        try:
            heard_at = monotonic()
            while not talking.done():
                if await self._listen(wire, heard_at + silence):
                    heard_at = monotonic()
                elif monotonic() >= heard_at + silence:
                    return LinkError(f"nothing came for {silence:g} s", LinkReason.STALLED)
            unwritable = talking.result()
            while await wire.readable(0):  # the peer's last words
                await self._listen(wire)
            return unwritable
        except LinkError as failure:
            return failure
        except Exception as error:  # bytes may have been lost in mid-step, so no stream may go on
            crash = LinkError(f"internal error, please report it: {error!r}", LinkReason.INTERNAL)
            self.drop(crash)
            return crash
        finally:
            talking.cancel()
            await wait_out(talking)  # it must let go of the wire before that is closed

    def step(self, arrived: bytes = b"") -> None:
        """Let the link see the time, and any bytes."""
        link, now = self.link, monotonic()
        if arrived:
            self._receiving.run_here(functools.partial(link.receive, arrived, now))
        link.expire(now)
        self._share_memory(link.exchange)
        self.has_work()
        self.changed()
        self.on_step(arrived)

    def drop(self, failure: LinkError) -> None:
        self.link.drop(failure)
        self._share_memory(None)
        self.changed()

    async def _listen(self, wire: Duplex, until: float = math.inf) -> bool:
        """The deadlines are kept here, since the talker may be stuck behind a full buffer."""
        patience = min(min(self.link.expires_at, until) - monotonic(), _LOOK_SECONDS)
        arrived = wire.take(self._bite) if await wire.readable(max(patience, 0)) else None
        if arrived == b"":
            raise LinkError("the link was closed", LinkReason.CUT)
        self.step(arrived or b"")
        return bool(arrived)

    @property
    def _bite(self) -> int:
        return _CLEAN_BITE if self.link.exchange and self.link.noise.is_clean else _BITE

    async def _talk(self, wire: Duplex, opening: bytes) -> LinkError:
        try:
            await wire.write(opening)
            while True:
                if packets := self._sending.run_here(self._packets):
                    await wire.write(packets)
                    self.changed()
                    await asyncio.sleep(0)
                else:
                    await self.has_work.wait(max(self.link.transmit_at - monotonic(), 0.001))
        except LinkError as failure:
            return failure

    def _packets(self) -> bytes:
        """Under a pacer few at a time, so that each is made from the latest news."""
        packets, now, pacer = b"", monotonic(), self._pacer
        most, share = (pacer.piece, pacer.share(now)) if pacer else (_BITE, 1)
        while len(packets) < most and (packet := self.link.transmit(now, share)):
            packets += packet
        self._share_memory(self.link.exchange)
        return packets

    def _share_memory(self, exchange: Exchange | None) -> None:
        kept, promised = self._holdings
        kept.hold(exchange.unconfirmed if exchange else 0)
        promised.hold(exchange.streams.promised if exchange else 0)
        if exchange:
            most = max(kept.held + kept.room(_POOL_SHARE), ALLOWANCE)
            exchange.most_unconfirmed = min(most, MOST_WINDOW)
            exchange.streams.spare = promised.room(_POOL_SHARE)
