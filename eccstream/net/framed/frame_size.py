"""How large a frame may be on a link. Nothing of a frame is delivered before all of it has come."""

from __future__ import annotations

from bisect import bisect_left

from eccstream.codes.spec import CodeSpec
from eccstream.stream.frame import choose_geometry
from eccstream.stream.spans import MAX_SPAN

FRAME_SECONDS = 0.5
_FIRST_FRAME = 4096  # half a second at 115200 baud
_LEAST_FRAME = 256  # smaller ones are over two thirds parity, so a slow line would carry little
# The next buffer takes its fill at once, however slow the line behind it. Frames that are a
# quarter of that are still short.
_GROWTH = 4


class FrameSize:
    """With a known rate, half a second of it. Else it begins small, and follows the link.

    Attributes:
        most: The largest payload for the next frame.
    """

    def __init__(self, spec: CodeSpec, rate: float | None) -> None:
        self._spec = spec
        self._is_fixed = rate is not None
        self.most = self._payload_in(rate * FRAME_SECONDS) if rate else _FIRST_FRAME
        self._marked_at: float | None = None
        self._taken_then = self._backlog_then = 0

    def needs_news(self, span: int, now: float) -> bool:
        """Whether `see` could change the size of a frame that is at most `span` anyway."""
        is_due = self._marked_at is None or now - self._marked_at >= FRAME_SECONDS
        return not self._is_fixed and (is_due or self.most < span)

    def see(self, taken: int, backlog: int, now: float) -> None:
        """Say how many bytes the peer's system has taken so far, and how many still wait."""
        if self._is_fixed:
            return
        moved = taken - self._taken_then
        seconds = 0.0 if self._marked_at is None else now - self._marked_at
        if seconds < FRAME_SECONDS:
            self.most = max(self.most, moved // _GROWTH)
        elif self._backlog_then and backlog:  # the link was busy, so this is its speed
            self.most = max(int(moved / seconds * FRAME_SECONDS), _FIRST_FRAME)
        if seconds >= FRAME_SECONDS or self._marked_at is None:
            self._marked_at, self._taken_then, self._backlog_then = now, taken, backlog

    def _payload_in(self, wire_bytes: float) -> int:
        def wire_size(payload: int) -> int:
            return choose_geometry(self._spec, payload, True).wire_size

        payloads = range(min(int(wire_bytes), MAX_SPAN))
        return max(bisect_left(payloads, wire_bytes + 1, key=wire_size) - 1, _LEAST_FRAME)
