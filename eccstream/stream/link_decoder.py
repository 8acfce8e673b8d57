"""A decoder for an event loop: sound frames are read at once, and only mending needs a thread."""

from __future__ import annotations

from collections.abc import Iterator

from eccstream.stream.decoder import Decoder
from eccstream.stream.mending import Frame
from eccstream.stripes.kernels import Buffer


class LinkDecoder(Decoder):
    """It raises as `Decoder` does. After a quick call, ask `is_behind`."""

    def __init__(self, *, max_frame: int, live: bool) -> None:
        super().__init__(max_frame=max_frame, live=live)
        self._finder = self._frames.finder

    @property
    def shortfall(self) -> int:
        return self._finder.shortfall

    @property
    def is_behind(self) -> bool:
        """Whether slow work was put off for `catch_up`."""
        return self._finder.is_behind

    def size_of_frame(self, head: bytes) -> int:
        """If the next frame is due at `head`, the bytes that it claims to have in all; else 0."""
        frame_id = self._finder.frame_due_at(head)
        return frame_id.geometry.wire_size if frame_id else 0

    def feed_whole(self, data: Buffer) -> Buffer | None:
        """As `FrameDecoder.take_whole`. It never raises or falls behind, and lists no `repairs`."""
        payload = None if self._failure else self._frames.take_whole(data)
        if payload is not None:
            self.repairs = []
        return payload

    def feed_quickly(self, data: Buffer) -> Buffer:
        """`data` must not change afterwards."""
        if (payload := self.feed_whole(data)) is not None:
            return payload
        return self._quickly(self._finder.feed(memoryview(data), lasting=True, may_mend=False))

    def space(self) -> memoryview:
        """Where the `shortfall` goes, which saves a copy. Say how much came with `filled`."""
        return self._finder.window.space(self.shortfall)

    def filled(self, count: int) -> Buffer:
        self._finder.window.filled(count)
        self.repairs = []
        return b"" if self.shortfall > 0 else self._quickly(self._finder.catch_up(may_mend=False))

    def catch_up(self) -> bytes:
        return self._collect(self._frames.take_all(self._finder.catch_up()))

    def _quickly(self, frames: Iterator[Frame]) -> Buffer:
        pieces = self._pieces(self._frames.take_all(frames))
        return pieces[0] if len(pieces) == 1 else b"".join(pieces)
