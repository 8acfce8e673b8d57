"""Frames in, verified bytes out. Only the sender's end mark makes a clean end."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable

from eccstream.errors import DamageError, EccError, LimitError, VersionError
from eccstream.net.budget import Holding
from eccstream.net.coder import Coder
from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.statistics import Statistics
from eccstream.net.vetting import NEEDS_RESEND, Vetting
from eccstream.net.wire import Wire
from eccstream.stream.decoder import Decoder
from eccstream.stream.events import State

_QUIET_SECONDS = 0.1
_FIRST_READ = 16 * 1024  # a large buffer would cost a small message more than its decoding
_BULK_READ = 512 * 1024


class Receiver:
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
        self._decoder = Decoder(max_frame=max_frame, live=not until_close)
        self._traffic = statistics.received
        statistics.report = self._decoder.report
        self._coder = Coder(self._traffic)
        self._vetting = Vetting()
        self._quiet_seconds = _QUIET_SECONDS
        self._pending = 0
        self._has_news = False  # bytes have come since the decoder was last told of a pause
        self._ended = False
        self._failure: LinkError | None = None

    async def read(self) -> bytes:
        """The next verified bytes; empty at a clean end. Any other end raises, after the last."""
        payload = b""
        while not payload:
            self.let_go()
            if self._failure:
                raise self._failure
            if self._ended:
                return b""
            if await self._wire.readable(self._patience()):
                payload = await self._take()
            else:
                payload = await self._on_silence()
        self._holding.hold(self._pending + self.held_downstream + len(payload))
        self._traffic.payload_bytes += len(payload)
        return payload

    def let_go(self) -> None:
        self._holding.hold(self._pending + self.held_downstream)

    @property
    def _is_doubtful(self) -> bool:
        return not self._decoder.recognised and self._vetting.is_doubtful

    @property
    def _may_end(self) -> bool:
        return not self._until_close and self._decoder.state is State.ENDED

    def _patience(self) -> float | None:
        """How long a silence may last before it means something."""
        if not self._pending and not self._decoder.ended and self._decoder.recognised:
            return None  # between frames, where a conversation spends its time
        if (self._has_news and self._pending) or self._may_end:
            return self._quiet_seconds
        if self._is_doubtful:
            return self._vetting.grace()
        return self._stall_timeout if self._decoder.state is State.IN_FRAME else None

    async def _on_silence(self) -> bytes:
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

    async def _take(self) -> bytes:
        if self._is_doubtful and not self._vetting.grace():
            raise self._vetting.not_ours()
        room = await self._holding.wait_for_room()
        try:
            data = self._wire.take(min(room, _BULK_READ if self._pending else _FIRST_READ))
        except LinkError as broken:
            return await self._finish(broken)
        if not data:
            return b"" if data is None else await self._finish(None)
        self._traffic.wire_bytes += len(data)
        if not self._decoder.recognised:
            self._vetting.see(data)
            if self._vetting.resends and not self._vetting.sends_container:
                raise LinkError(
                    f"the peer resends and this end does not; {NEEDS_RESEND}", LinkReason.RESEND
                )
        self._has_news = True
        self._holding.hold(self._holding.held + len(data))
        return await self._decode(functools.partial(self._decoder.feed, data), len(data))

    async def _tell_of_pause(self) -> bytes:
        self._has_news = False
        began = time.monotonic()
        payload = await self._decode(self._decoder.idle)
        # Each try looks through the whole frame again, so a slow trickle gets fewer of them.
        self._quiet_seconds = min(max(_QUIET_SECONDS, 4 * (time.monotonic() - began)), 2.0)
        return payload

    async def _finish(self, broken: LinkError | None) -> bytes:
        """No more will be read. A reset after the end mark takes nothing away."""
        if not self._traffic.wire_bytes:
            how = "reset" if broken else "closed"
            raise LinkError(
                f"the protected peer {how} the link without sending a byte", LinkReason.CUT
            )
        payload = await self._decode(self._decoder.idle) if self._pending else b""
        if not self._failure:
            cut = broken or LinkError("the link closed without an end mark", LinkReason.CUT)
            payload += await self._decode(self._decoder.finish, incomplete=cut)
        if broken and self._until_close:  # more containers may have been on their way
            self._failure = self._failure or broken
        self._ended = True
        return payload

    async def _decode(
        self, work: Callable[[], bytes], size: int = 0, incomplete: LinkError | None = None
    ) -> bytes:
        report = self._decoder.report
        worst, shares = report.capacity_used, []
        try:
            payload = await self._coder.run(work, self._pending + size)
        except EccError as error:
            payload = error.verified if isinstance(error, DamageError) else b""
            self._failure = self._explain(error, incomplete)
            self._failure.__cause__ = error
            if self._failure.reason == LinkReason.DAMAGE:
                shares.append(1.0)
            else:
                report.capacity_used = worst  # a cut says nothing of how noisy the link is
        if self._on_repair:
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
