"""Many connections in one ordered sequence of bytes.

A stream sends only what its reader has promised to hold. So whatever arrives can be put away at
once, and a reader that stalls holds up its own stream and no other.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from enum import IntEnum

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.resend.messages import broken_rule, pack_numbers, read_numbers

FIRST_WINDOW = 32 * 1024
MOST_WINDOW = 1 << 20
_MOST_QUEUED = 32 * 1024
_KIND_BITS = 3


class _Kind(IntEnum):
    DATA = 0
    OPEN = 1
    END = 2
    RESET = 3
    CREDIT = 4


class LinkStream:
    """One connection. Its user must end with `close` or `reset`.

    Attributes:
        peer_ended: Whether the peer's end mark has come, so that what is unread is all there is.
        peer_left: Whether the peer has reset the stream, as it also does if it closes first.
        failure: Why nothing more can be written or will arrive. What is unread is still good.
        on_change: Called when any of this may have changed.
    """

    def __init__(self, streams: Streams, number: int) -> None:
        self.number = number
        self.peer_ended = self.peer_left = False
        self.failure: LinkError | None = None
        self.on_change: Callable[[], None] = lambda: None
        self._streams = streams
        self._queue = bytearray()
        self._marks: list[_Kind] = []  # to follow the queue
        self._credit = FIRST_WINDOW
        self._ended = self._left = False
        self._data_up_to = self._sent_up_to = 0  # in the sequence; the second with marks
        self._unread = bytearray()
        self._window = self._promised = FIRST_WINDOW
        self._promised_at = streams.now

    @property
    def room(self) -> int:
        """How much `write` takes now."""
        return min(self._credit, _MOST_QUEUED - len(self._queue))

    @property
    def unread(self) -> int:
        return len(self._unread)

    @property
    def is_confirmed(self) -> bool:
        """Whether the other end has all that was written, and any end mark or reset."""
        waiting = self._queue or self._marks
        return not waiting and self._sent_up_to <= self._streams.confirmed

    def write(self, data: bytes | memoryview) -> None:
        assert len(data) <= self.room and not self._ended
        if data and not self.failure:
            self._queue += data
            self._credit -= len(data)
            self._streams._ready[self] = None

    def end(self) -> None:
        if not self._ended:
            self._ended = True
            self._mark(_Kind.END)

    def read(self, size: int) -> bytes:
        data = bytes(self._unread[:size])
        del self._unread[:size]
        if not (self.peer_ended or self.failure or self._left):
            self._renew_promise()
        return data

    def close(self) -> None:
        """Send what was written and the end mark. A peer that is still writing is reset."""
        self.end()
        self._leave(reset=not self.peer_ended)

    def reset(self, *, at_once: bool = False) -> None:
        """Send a reset after what was written, or `at_once` instead of what still waits."""
        if at_once and self._queue:
            self._queue.clear()
            self._marks = [_Kind.RESET]
        self._leave(reset=True)

    def _leave(self, *, reset: bool) -> None:
        if reset and not self._left and _Kind.RESET not in self._marks:
            self._mark(_Kind.RESET)
        self._ended = self._left = True
        self._unread.clear()
        self._streams._forget(self)

    def _mark(self, kind: _Kind) -> None:
        if not self.failure:
            self._marks.append(kind)
            self._streams._ready[self] = None
        elif kind == _Kind.END and not self.peer_left:  # it cannot leave, so it is never confirmed
            self._marks.append(kind)

    def _renew_promise(self) -> None:
        streams, open_bytes = self._streams, self._promised + len(self._unread)
        if 4 * open_bytes > 3 * self._window:
            return
        window = self._window
        if streams.spare <= 0:
            window = max(window // 2, FIRST_WINDOW, open_bytes)
        elif streams.now - self._promised_at < streams.round_trip:
            # A quarter went within a round trip, so the window may be what holds the sender back.
            window = min(2 * window, MOST_WINDOW, window + streams.spare)
        streams.promised += window - self._window
        streams.spare -= window - self._window
        self._window, self._promised_at = window, streams.now
        self._promised += window - open_bytes
        streams._say(_Kind.CREDIT, self.number, window - open_bytes)

    def _fail(self, failure: LinkError) -> None:
        self.failure = self.failure or failure
        self.on_change()


class Streams:
    """One end opens the streams and the other takes them from `opened`.

    Attributes:
        promised: Bytes that readers hold or have promised to take.
        spare: By how much those promises may grow. The owner sets it.
        now, round_trip, confirmed: The owner keeps these current.
    """

    def __init__(self, *, opens: bool, now: float) -> None:
        self.opened: deque[LinkStream] = deque()
        self.promised = 0
        self.spare = MOST_WINDOW
        self.now, self.round_trip, self.confirmed = now, 0.0, 0
        self._opens = opens
        self._open: dict[int, LinkStream] = {}
        self._latest = 0
        self._ready: dict[LinkStream, None] = {}  # in the order of their turns
        self._words = bytearray()  # opens and credits, which go ahead of any data
        self._marked: deque[LinkStream] = deque()  # whose last mark is not yet confirmed
        self._fragment = b""
        self._data_for = self._data_left = 0

    @property
    def has_news(self) -> bool:
        return bool(self._words or self._ready)

    def open(self) -> LinkStream:
        stream = self._add()
        self._say(_Kind.OPEN, stream.number)
        return stream

    def fail(self, failure: LinkError) -> None:
        for stream in {*self._open.values(), *self._ready, *self._marked}:
            stream._fail(failure)
        self._ready.clear()

    def confirm(self, confirmed: int) -> None:
        self.confirmed = confirmed
        while self._marked and self._marked[0]._sent_up_to <= confirmed:
            self._marked.popleft().on_change()

    def take(self, size: int, offset: int) -> bytes:
        """About `size` bytes for the sequence, at `offset`. The streams take turns."""
        taken = self._words[:size]
        del self._words[:size]
        while self._ready and len(taken) < size:
            stream = next(iter(self._ready))
            del self._ready[stream]
            if data := stream._queue[: size - len(taken)]:
                del stream._queue[: len(data)]
                taken += _words(_Kind.DATA, stream.number, len(data)) + data
                stream._data_up_to = offset + len(taken)
            if stream._queue:
                self._ready[stream] = None
            elif stream._marks:
                taken += b"".join(_words(kind, stream.number) for kind in stream._marks)
                stream._marks.clear()
                self._marked.append(stream)
            stream._sent_up_to = offset + len(taken)
            stream.on_change()
        return bytes(taken)

    def feed(self, data: bytes) -> None:
        """Take the next bytes of the peer's sequence."""
        data, at = self._fragment + data, 0
        while at < len(data):
            if self._data_left:
                piece = data[at : at + self._data_left]
                at, self._data_left = at + len(piece), self._data_left - len(piece)
                self._deliver(piece)
            elif found := read_numbers(data, at, 2):
                (word, value), at = found
                self._obey(word & (1 << _KIND_BITS) - 1, word >> _KIND_BITS, value)
            else:
                break
        self._fragment = data[at:]

    def _obey(self, kind: int, number: int, value: int) -> None:
        if kind == _Kind.OPEN:
            if self._opens or number != self._latest + 1:
                raise broken_rule("it opened a stream out of turn")
            self.opened.append(self._add())
        elif kind > _Kind.CREDIT or not 0 < number <= self._latest:
            raise broken_rule("it sent an unknown message, or one for a stream never opened")
        elif kind == _Kind.DATA:
            self._data_for, self._data_left = number, value
        elif stream := self._open.get(number):  # else it crossed with our reset
            if kind == _Kind.CREDIT:
                stream._credit += value
            elif kind == _Kind.END:
                if stream.peer_left:
                    raise broken_rule("it ended a stream that it had reset")
                stream.peer_ended = True
            else:
                self._on_reset(stream)
            stream.on_change()

    def _on_reset(self, stream: LinkStream) -> None:
        stream.peer_left = True
        stream.failure = LinkError("the other end reset the connection", LinkReason.CUT)
        self._ready.pop(stream, None)
        if not stream._queue:  # an end mark that nobody waits for is no loss
            stream._marks.clear()
            stream._sent_up_to = stream._data_up_to

    def _deliver(self, piece: bytes) -> None:
        if stream := self._open.get(self._data_for):
            if len(piece) > stream._promised or stream.peer_ended or stream.failure:
                raise broken_rule("it sent more than it was given room for")
            stream._promised -= len(piece)
            stream._unread += piece
            stream.on_change()

    def _add(self) -> LinkStream:
        self._latest += 1
        self.promised += FIRST_WINDOW
        stream = self._open[self._latest] = LinkStream(self, self._latest)
        return stream

    def _forget(self, stream: LinkStream) -> None:
        if self._open.pop(stream.number, None):
            self.promised -= stream._window

    def _say(self, kind: _Kind, number: int, value: int = 0) -> None:
        self._words += _words(kind, number, value)


def _words(kind: _Kind, number: int, value: int = 0) -> bytearray:
    return pack_numbers(number << _KIND_BITS | kind, value)
