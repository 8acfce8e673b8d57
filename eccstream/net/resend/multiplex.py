"""Many connections in one ordered sequence of bytes.

A stream sends only what its reader has promised to hold. So whatever arrives can be put away at
once, and a reader that stalls holds up its own stream and no other.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from enum import IntEnum

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.resend.byte_queue import ByteQueue
from eccstream.net.resend.messages import broken_rule, pack_numbers, read_numbers
from eccstream.net.resend.throttle import FIXED_COST
from eccstream.stripes.kernels import Buffer

FIRST_WINDOW = 32 * 1024
MOST_WINDOW = 1 << 20
_MOST_QUEUED = 32 * 1024  # or a share of one packet, if that is more
_WINDOW_ROUND_TRIPS = 8  # of reading, so that a packet lost twice does not stop the sender
_MOST_GROWTH = 16  # of a window at one step, so that it takes two to reach the largest
_SMALL_WRITE = 256  # a key, its echo or a short request, also with SSH's or TLS's wrapping
_URGENT_TURN = 512  # bytes that go ahead before the others get a packet, so that none starves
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
        self._queue = ByteQueue()
        self._marks: list[_Kind] = []  # to follow the queue
        self._credit = FIRST_WINDOW
        self._ended = self._left = False
        self._data_up_to = self._sent_up_to = 0  # in the sequence; the second with marks
        self._unread = ByteQueue()
        self._window = self._promised = FIRST_WINDOW
        self._reading_since = math.inf  # since when there has been something to read

    @property
    def room(self) -> int:
        """How much `write` takes now."""
        streams = self._streams
        most = max(_MOST_QUEUED, streams.packet_size // max(len(streams._open), 1))
        return max(min(self._credit, most - len(self._queue)), 0)

    @property
    def unread(self) -> int:
        return len(self._unread)

    @property
    def is_confirmed(self) -> bool:
        """Whether the other end has all that was written, and any end mark or reset."""
        waiting = self._queue or self._marks
        return not waiting and self._sent_up_to <= self._streams.confirmed

    def write(self, data: bytes | memoryview) -> None:
        """`data` must not change afterwards."""
        assert len(data) <= self.room and not self._ended
        if data and not self.failure:
            self._queue.put(data)
            self._credit -= len(data)
            self._streams._wake(self)

    def end(self) -> None:
        if not self._ended:
            self._ended = True
            self._mark(_Kind.END)

    @property
    def bite(self) -> int:
        """How much a reader should take at once. What it holds is beyond the promise."""
        return max(FIRST_WINDOW, self._window // 4)

    def read(self, size: int) -> Buffer:
        pieces = self._unread.take(size)
        data = pieces[0] if len(pieces) == 1 else b"".join(pieces)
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
            self._streams._wake(self)
        elif kind == _Kind.END and not self.peer_left:  # it cannot leave, so it is never confirmed
            self._marks.append(kind)

    def _renew_promise(self) -> None:
        streams, open_bytes = self._streams, self._promised + len(self._unread)
        if 4 * open_bytes > 3 * self._window:
            return
        window = self._window
        if streams.spare <= 0:
            window = max(window // 2, FIRST_WINDOW, open_bytes)
        else:
            seconds = max(streams.now - self._reading_since, 1e-6)
            needed = int(_WINDOW_ROUND_TRIPS * (window - open_bytes) * streams.round_trip / seconds)
            most = min(_MOST_GROWTH * window, MOST_WINDOW, window + streams.spare)
            window = max(window, min(needed, most))
        streams.promised += window - self._window
        streams.spare -= window - self._window
        self._window, self._reading_since = window, streams.now if self._unread else math.inf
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
        now, round_trip, confirmed, packet_size: The owner keeps these current.
    """

    def __init__(self, *, opens: bool, now: float) -> None:
        self.opened: deque[LinkStream] = deque()
        self.promised = 0
        self.spare = MOST_WINDOW
        self.now, self.round_trip, self.confirmed, self.packet_size = now, 0.0, 0, 0
        self._opens = opens
        self._open: dict[int, LinkStream] = {}
        self._latest = 0
        self._ready: dict[LinkStream, None] = {}  # in the order of their turns
        self._urgent: dict[LinkStream, None] = {}  # those of them that have little to say
        self._hurried = 0
        self._words = bytearray()  # opens and credits, which go ahead of any data
        self._marked: deque[LinkStream] = deque()  # whose last mark is not yet confirmed
        self._fragment = b""
        self._data_for = self._data_left = 0

    @property
    def has_news(self) -> bool:
        return bool(self._words or self._ready)

    @property
    def has_urgent(self) -> bool:
        """Whether the next `take` gives small writes, which should wait for nothing."""
        return bool(self._urgent) and self._hurried < _URGENT_TURN

    def open(self) -> LinkStream:
        stream = self._add()
        self._say(_Kind.OPEN, stream.number)
        return stream

    def fail(self, failure: LinkError) -> None:
        for stream in {*self._open.values(), *self._ready, *self._marked}:
            stream._fail(failure)
        self._ready.clear()
        self._urgent.clear()

    def confirm(self, confirmed: int) -> None:
        self.confirmed = confirmed
        while self._marked and self._marked[0]._sent_up_to <= confirmed:
            self._marked.popleft().on_change()

    def take(self, size: int, offset: int) -> bytes:
        """About `size` bytes for the sequence, at `offset`. The streams take turns.

        Small writes go first, and by themselves, since a packet is read only once it is whole.
        """
        turns = self._urgent if self.has_urgent else self._ready
        pieces: list[Buffer] = [self._words[:size]]
        del self._words[:size]
        taken = len(pieces[0])
        while turns and taken < size:
            self._rest(stream := next(iter(turns)))
            if count := min(len(stream._queue), size - taken):
                words = _words(_Kind.DATA, stream.number, count)
                pieces += words, *stream._queue.take(count)
                taken += len(words) + count
                stream._data_up_to = offset + taken
            if stream._queue:
                self._ready[stream] = None
            elif stream._marks:
                pieces.append(b"".join(_words(kind, stream.number) for kind in stream._marks))
                taken += len(pieces[-1])
                stream._marks.clear()
                self._marked.append(stream)
            stream._sent_up_to = offset + taken
            stream.on_change()
        self._hurried = self._hurried + taken + FIXED_COST if turns is self._urgent else 0
        return b"".join(pieces)

    def feed(self, data: bytes) -> None:
        """Take the next bytes of the peer's sequence."""
        data, at = self._fragment + data, 0
        while at < len(data):
            if self._data_left:
                piece = memoryview(data)[at : at + self._data_left]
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
        self._rest(stream)
        if not stream._queue:  # an end mark that nobody waits for is no loss
            stream._marks.clear()
            stream._sent_up_to = stream._data_up_to

    def _deliver(self, piece: memoryview) -> None:
        if stream := self._open.get(self._data_for):
            if len(piece) > stream._promised or stream.peer_ended or stream.failure:
                raise broken_rule("it sent more than it was given room for")
            stream._promised -= len(piece)
            stream._unread.put(piece)
            stream._reading_since = min(stream._reading_since, self.now)
            stream.on_change()

    def _wake(self, stream: LinkStream) -> None:
        self._ready[stream] = None
        if len(stream._queue) <= _SMALL_WRITE:
            self._urgent[stream] = None
        else:
            self._urgent.pop(stream, None)

    def _rest(self, stream: LinkStream) -> None:
        self._ready.pop(stream, None)
        self._urgent.pop(stream, None)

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
