"""Frames in, verified bytes out. Only the sender's end mark makes a clean end."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable

from eccstream import kernel
from eccstream.errors import DamageError, EccError, LimitError, VersionError
from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.framed.vetting import NEEDS_RESEND, Vetting
from eccstream.net.io.budget import Holding
from eccstream.net.io.coder import Coder
from eccstream.net.io.pump import Converter
from eccstream.net.io.socket_wire import Wire
from eccstream.net.statistics import Statistics
from eccstream.stream.events import State
from eccstream.stream.link_decoder import LinkDecoder
from eccstream.stripes.kernels import Buffer

_QUIET_SECONDS = 0.1
# Half of a key's frame is parity, which follows the data and takes 0.27 s at 9600 baud.
_TRICKLE_SECONDS, _TRICKLE_BYTES = 0.05, 1024
_FIRST_READ = 16 * 1024  # a large buffer would cost a small message more than its decoding
# Room for a whole frame is set aside before its bytes count as held, so only while memory is ample.
_IN_PLACE_SHARE = 0.125
_BULK_READ = 1280 * 1024  # a frame of the default span


class Receiver(Converter):
    """Reads one direction of a protected link.

    Args:
        until_close: Read as from a file: the head may be lost, and containers may be joined, so
            the stream ends only with the connection. Otherwise an end mark and a pause will do,
            since not every bridge passes a half-close on.
        on_repair: Told what share of the parity each repair used.

    Attributes:
        held_downstream: Bytes already read that the caller still holds, to count in the holding.
    """

    def __init__(
        self,
        wire: Wire,
        statistics: Statistics,
        holding: Holding,
        *,
        max_frame: int,
        stall_timeout: float,
        until_close: bool = False,
        on_repair: Callable[[float], None] | None = None,
    ) -> None:
        self.held_downstream = 0
        self._wire = wire
        self._holding = holding
        self._stall_timeout = stall_timeout
        self._until_close = until_close
        self._on_repair = on_repair
        self._decoder = LinkDecoder(max_frame=max_frame, live=not until_close)
        self._traffic = statistics.received
        statistics.report = self._decoder.report
        self._coder = Coder(self._traffic)
        self._vetting = Vetting()
        self._quiet_seconds = _QUIET_SECONDS
        self._pending = 0
        self._has_news = False  # bytes have come since the decoder was last told of a pause
        self._trickling_since: float | None = None
        self._ended = False
        self._failure: LinkError | None = None

    async def read(self) -> Buffer:
        """The next verified bytes; empty at a clean end. Any other end raises, after the last."""
        payload: Buffer = b""
        while not payload:
            self.let_go()
            if self._failure:
                raise self._failure
            if self._ended:
                return b""
            if await self._more_of_frame() or await self._wire.readable(self._patience()):
                payload = await self._take()
            else:
                payload = await self._on_silence()
        self.hold(len(payload))
        self._traffic.payload_bytes += len(payload)
        return payload

    def let_go(self) -> None:
        self.hold(0)

    def hold(self, size: int) -> None:
        self._holding.hold(self._pending + self.held_downstream + size)

    def resting_on(self) -> Wire | None:
        is_over = self._failure or self._ended
        return self._wire if self._is_between_frames and not is_over else None

    def read_now(self, source: Wire) -> Buffer | None:
        return None if self._coder.was_slow else source.take_through(self._open, _FIRST_READ)

    def _open(self, data: bytes) -> Buffer | None:
        payload = self._coder.run_here(self._decoder.feed_whole, data)
        if payload is not None:
            self._traffic.wire_bytes += len(data)
            self._traffic.payload_bytes += len(payload)
            self._traffic.frames += 1
            self._trickling_since = None
        return payload

    @property
    def _is_between_frames(self) -> bool:
        """Where a conversation spends its time."""
        return not self._pending and not self._decoder.ended and self._decoder.recognised

    @property
    def _is_doubtful(self) -> bool:
        return not self._decoder.recognised and self._vetting.is_doubtful

    @property
    def _may_end(self) -> bool:
        return not self._until_close and self._decoder.state is State.ENDED

    def _patience(self) -> float | None:
        """How long a silence may last before it means something."""
        if self._is_between_frames:
            return None
        if (self._has_news and self._pending) or self._may_end:
            return self._quiet_seconds
        if self._is_doubtful:
            return self._vetting.grace()
        return self._stall_timeout if self._decoder.state is State.IN_FRAME else None

    async def _more_of_frame(self) -> bool:
        """While a large frame is flowing in, wait for a batch of it."""
        if not (self._pending and self._has_news):
            return False
        size = min(self._decoder.shortfall, _BULK_READ)
        return self._may_set_aside(size) and await self._wire.wait_for_batch(size)

    async def _on_silence(self) -> Buffer:
        if self._has_news and self._pending:
            return await self._tell_of_pause()
        if self._may_end:
            return await self._finish(None)
        if self._is_doubtful:
            raise self._vetting.not_ours()
        raise LinkError(
            f"the link was silent for {self._stall_timeout:g} s in the middle of a frame "
            "(stall_timeout)",
            LinkReason.STALLED,
        )

    async def _take(self) -> Buffer:
        decoder, holding = self._decoder, self._holding
        if self._is_doubtful and not self._vetting.grace():
            raise self._vetting.not_ours()
        room = holding.room() or await holding.wait_for_room()
        try:
            if self._may_set_aside(decoder.shortfall):
                count = self._wire.take_into(decoder.space())
                feed = functools.partial(decoder.filled, count or 0)
            else:
                data = self._wire.take(min(room, _BULK_READ if self._pending else _FIRST_READ))
                if data and not decoder.recognised:
                    self._vetting.see(data)
                arrived = data and await self._with_rest_of_frame(data)
                count = None if arrived is None else len(arrived)
                feed = functools.partial(decoder.feed_quickly, arrived or b"")
        except LinkError as broken:
            return await self._finish(broken)
        if not count:
            return b"" if count is None else await self._finish(None)
        if not decoder.recognised and self._vetting.resends and not self._vetting.sends_container:
            why = f"the peer resends and this end does not; {NEEDS_RESEND}"
            raise LinkError(why, LinkReason.RESEND)
        self._traffic.wire_bytes += count
        self._has_news = True
        holding.hold(holding.held + count)
        payload = await self._decode(feed, count, is_quick=True)
        if decoder.is_behind and not self._failure:
            return b"".join((payload, await self._decode(decoder.catch_up)))
        if payload or self._failure or not self._pending:
            self._trickling_since = None
        elif self._is_trickling():
            return await self._decode(decoder.idle)
        return payload

    def _may_set_aside(self, size: int) -> bool:
        return _FIRST_READ < size <= _BULK_READ and size <= self._holding.room(_IN_PLACE_SHARE)

    async def _with_rest_of_frame(self, head: bytes) -> Buffer:
        """If this begins a large frame, add what comes at once: a whole one decodes the fastest."""
        size = self._decoder.size_of_frame(head) if self._is_between_frames else 0
        if not self._may_set_aside(size):
            return head
        frame, count = kernel.allocate(size), len(head)
        frame[:count] = head
        count += self._wire.top_up(frame[count:])
        if count < size:
            self.hold(size)
            await self._wire.wait_for_batch(size - count)
            self.let_go()
            count += self._wire.top_up(frame[count:])
        return frame if count == size else bytes(frame[:count])

    def _is_trickling(self) -> bool:
        """Whether a small frame comes so slowly that its data is worth trying before its parity."""
        now = time.monotonic()
        since = self._trickling_since = self._trickling_since or now
        if now - since < _TRICKLE_SECONDS or self._pending > _TRICKLE_BYTES or self._until_close:
            return False
        self._trickling_since = now
        return True

    async def _tell_of_pause(self) -> Buffer:
        self._has_news = False
        began = time.monotonic()
        payload = await self._decode(self._decoder.idle)
        # Each try looks through the whole frame again, so a slow trickle gets fewer of them.
        self._quiet_seconds = min(max(_QUIET_SECONDS, 4 * (time.monotonic() - began)), 2.0)
        return payload

    async def _finish(self, broken: LinkError | None) -> Buffer:
        """No more will be read. A reset after the end mark takes nothing away."""
        if not self._traffic.wire_bytes:
            how = "reset" if broken else "closed"
            raise LinkError(
                f"the protected peer {how} the link without sending a byte", LinkReason.CUT
            )
        payload = await self._decode(self._decoder.idle) if self._pending else b""
        if not self._failure:
            cut = broken or LinkError("the link closed without an end mark", LinkReason.CUT)
            payload = b"".join((payload, await self._decode(self._decoder.finish, incomplete=cut)))
        if broken and self._until_close:  # more containers may have been on their way
            self._failure = self._failure or broken
        self._ended = True
        return payload

    async def _decode(
        self,
        work: Callable[[], Buffer],
        size: int = 0,
        incomplete: LinkError | None = None,
        *,
        is_quick: bool = False,
    ) -> Buffer:
        report = self._decoder.report
        worst, shares = report.capacity_used, []
        try:
            payload = await self._coder.run(work, self._pending + size, is_quick=is_quick)
        except EccError as error:
            payload = error.verified if isinstance(error, DamageError) else b""
            self._failure = self._explain(error, incomplete)
            self._failure.__cause__ = error
            if self._failure.reason == LinkReason.DAMAGE:
                shares.append(1.0)
            else:
                report.capacity_used = worst  # a cut says nothing of how noisy the link is
        if self._on_repair and report.capacity_used:
            for share in filter(None, [r.capacity_used for r in self._decoder.repairs] + shares):
                self._on_repair(share)
        self._traffic.frames, self._pending = report.frames, self._decoder.pending
        return payload

    def _explain(self, error: EccError, incomplete: LinkError | None) -> LinkError:
        if isinstance(error, DamageError):
            return incomplete or LinkError(str(error), LinkReason.DAMAGE)
        if isinstance(error, LimitError):
            return LinkError(f"{error} (max_frame)", LinkReason.FRAME_LIMIT)
        if isinstance(error, VersionError):
            return LinkError(str(error), LinkReason.VERSION)
        if self._decoder.recognised:  # a sidecar
            return LinkError(str(error), LinkReason.NOT_OURS)
        return self._vetting.not_ours()
