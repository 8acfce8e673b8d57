"""Plain bytes in, frames out."""

from __future__ import annotations

import functools
import time
from abc import ABC, abstractmethod

from eccstream import kernel
from eccstream.codes.spec import parse_spec
from eccstream.net.errors import LinkError
from eccstream.net.framed.frame_size import FrameSize
from eccstream.net.io.budget import Holding
from eccstream.net.io.coder import Coder
from eccstream.net.io.pump import Converter, Inlet
from eccstream.net.io.socket_wire import Wire
from eccstream.net.statistics import Statistics, Traffic
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.sector import FULL_SECTOR, Geometry
from eccstream.stripes.kernels import Buffer

_BULK_BYTES = 16 * 1024  # so much at once is a transfer, not a conversation
_PACKET_BYTES = 1024
_GAP_SECONDS = 0.005
_GATHER_SECONDS = 0.025
_FILE_READ_BYTES = 1024 * 1024


class _Sender(ABC):
    def __init__(
        self, inlet: Inlet, cutter: FrameCutter, traffic: Traffic, holding: Holding
    ) -> None:
        self._inlet = inlet
        self._cutter = cutter
        self._traffic = traffic
        self._holding = holding
        self._coder = Coder(traffic)
        self._ended = False

    def let_go(self) -> None:
        self.hold(0)

    def hold(self, size: int) -> None:
        self._holding.hold(self._cutter.pending + size)

    @abstractmethod
    def _frames(self, payload: Buffer) -> Buffer:
        """The frames that `payload` completes. This may run on a thread."""

    async def _encode(self, payload: Buffer) -> Buffer:
        self.hold(len(payload))
        work = functools.partial(self._frames, payload)
        frames = await self._coder.run(work, self._holding.held, is_quick=True)
        self.hold(len(frames))
        self._count(payload, frames)
        return frames

    def _count(self, payload: Buffer, frames: Buffer) -> None:
        self._traffic.payload_bytes += len(payload)
        self._traffic.wire_bytes += len(frames)
        self._traffic.frames = self._cutter.frames


class LiveSender(_Sender, Converter):
    """Sends a small write at once, and gathers bulk into large frames for a bounded time."""

    def __init__(
        self,
        inlet: Inlet,
        link: Wire,
        code: str,
        span: int,
        statistics: Statistics,
        holding: Holding,
    ) -> None:
        super().__init__(
            inlet, FrameCutter(parse_spec(code), span, live=True), statistics.sent, holding
        )
        self._replies = statistics.received
        self._streak = self._replies_seen = 0
        self._latest_at = 0.0
        self._stripe = _stripe_payload(code)
        self._size = FrameSize(parse_spec(code), link.pacer.rate if link.pacer else None)
        self._link = link
        self._in_bulk = False
        self._failure: LinkError | None = None

    async def read(self) -> Buffer:
        """The next frame; empty after the end mark. A broken inlet raises after its last bytes."""
        if self._failure:
            raise self._failure
        if self._ended:
            return b""
        data: Buffer | None = None
        while data is None:
            await self._inlet.readable()
            data = self._inlet.take(self._first_read())
        self._ended = not data
        if data and self._is_bulk(len(data)):
            data = await self._gather_bulk(data)
        self._follow_link(len(data))
        return await self._encode(data)

    def resting_on(self) -> Wire | None:
        is_busy = self._failure or self._ended or self._in_bulk
        return self._inlet if isinstance(self._inlet, Wire) and not is_busy else None

    def read_now(self, source: Wire) -> Buffer | None:
        return None if self._coder.was_slow else source.take_through(self._seal, self._first_read())

    def _seal(self, message: bytes) -> Buffer | None:
        if self._is_bulk(len(message)):
            return None
        self._follow_link(len(message))
        frame = self._coder.run_here(self._frames, message)
        self._count(message, frame)
        return frame

    def _frames(self, payload: Buffer) -> Buffer:
        return self._cutter.cut(payload, last=self._ended).seal()

    def _first_read(self) -> int:
        return min(_BULK_BYTES, self._cutter.span, self._size.most)

    def _follow_link(self, size: int) -> None:
        # A key is not worth the system calls.
        if size >= _PACKET_BYTES and self._size.needs_news(self._cutter.span, time.monotonic()):
            backlog = self._link.backlog
            self._size.see(self._traffic.wire_bytes - backlog, backlog, time.monotonic())

    def _is_bulk(self, size: int) -> bool:
        """Bulk comes much at once, or a packet at a time with no pauses and no replies between."""
        if self._in_bulk or size == _BULK_BYTES:
            return True
        now, replies = time.monotonic(), self._replies.frames
        goes_on = now - self._latest_at < _GAP_SECONDS and replies == self._replies_seen
        self._streak = self._streak + size if goes_on and size >= _PACKET_BYTES else 0
        self._latest_at, self._replies_seen = now, replies
        return self._streak >= _BULK_BYTES

    async def _gather_bulk(self, first: Buffer) -> Buffer:
        """Fill a frame. `_in_bulk` then says whether the inlet was still flowing at the end."""
        size, began = len(first), time.monotonic()
        self._holding.hold(size)
        goal = max(self._largest_frame(size), size)
        self._holding.hold(goal)
        payload, self._in_bulk = kernel.allocate(goal), True
        payload[:size] = first
        while (waited := time.monotonic() - began) < 2 * _GATHER_SECONDS:
            if waited > _GATHER_SECONDS:  # time to go, once this stripe is full
                goal = min(goal, size + (self._cutter.span - size) % self._stripe)
            if size >= goal:
                break
            try:
                count = self._inlet.take_into(payload[size:goal])
            except LinkError as error:
                self._failure = error
                break
            size, self._ended = size + (count or 0), count == 0
            if self._ended or not (count or await self._inlet.readable(_GAP_SECONDS)):
                self._in_bulk = False
                break
        return payload[:size]

    def _largest_frame(self, size: int) -> int:
        """A span, or on a slow link or as memory runs short fewer whole stripes, then less.

        Small frames are a sender's way out of a shortage. Receivers have none, so they are left
        half of the pool.
        """
        span = self._cutter.span
        shortfall = span - min(size + self._holding.room(share=0.25), self._size.most)
        whole_stripes = span - max(0, -(-shortfall // self._stripe)) * self._stripe
        if whole_stripes > 0:
            return whole_stripes
        one_stripe = span % self._stripe or span
        has_room = size + self._holding.room(share=0.5) >= one_stripe
        return min(one_stripe if has_room else _BULK_BYTES, self._size.most)


@functools.lru_cache(maxsize=16)
def _stripe_payload(code: str) -> int:
    """A stripe that is only begun needs all its parity, so whole stripes cost the least."""
    spec = parse_spec(code)
    return spec.dimension * Geometry(spec, FULL_SECTOR, 1).body_size


class ContainerSender(_Sender):
    """Never flushes, so the same payload gives the same container however it arrives."""

    async def read(self) -> Buffer:
        """The next frames; empty after the end mark."""
        while not self._ended:
            await self._inlet.readable()
            room = await self._holding.wait_for_room()
            data = self._inlet.take(min(room, _FILE_READ_BYTES))
            if data is not None:
                self._ended = not data
                if frames := await self._encode(data):
                    return frames
        return b""

    def _frames(self, payload: Buffer) -> Buffer:
        frames = [draft.seal() for draft in self._cutter.push(memoryview(payload))]
        if self._ended:
            frames += [draft.seal() for draft in self._cutter.drain(last=True, compact=False)]
        return frames[0] if len(frames) == 1 else b"".join(frames)
