"""Cut a byte stream into frames. The frames never depend on how the bytes arrive."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from operator import index

from eccstream import kernel
from eccstream.codes.spec import CodeSpec
from eccstream.errors import UsageError
from eccstream.stream.choice import choose_code
from eccstream.stream.descriptor import LAST, Descriptor, capacity
from eccstream.stream.frame import Draft, choose_geometry
from eccstream.stream.sector import FULL_SECTOR, MOST_SECTORS, Geometry
from eccstream.stream.spans import DEFAULT_SPAN, MAX_SPAN, MIN_SPAN
from eccstream.stream.strength import container_overhead
from eccstream.stripes.kernels import Buffer

_WORTH_A_REFERENCE = 64 * 1024


def as_bytes(data: Buffer) -> memoryview:
    """Any contiguous buffer, as a flat view of its bytes."""
    view = memoryview(data)
    return view.cast("B") if view.nbytes else memoryview(b"")


class FrameCutter:
    """The encoder without copies: it keeps the buffers it is given, and yields drafts of frames."""

    def __init__(self, spec: CodeSpec, span: int, *, live: bool = False, flags: int = 0) -> None:
        span = index(span)
        if not MIN_SPAN <= span <= MAX_SPAN:
            raise UsageError(f"a span of {span:,} bytes is out of range; choose 4 KiB to 1 GiB")
        self._spec, self._live, self._flags = spec, live, flags
        self._chunks: deque[memoryview | bytearray] = deque()
        self._previous: Descriptor | None = None
        self.span = _round_span(spec, span)
        self.pending = 0
        self.frames = 0

    def push(self, data: memoryview, coming: int = 0) -> Iterator[Draft]:
        """Take bytes that nobody will change, and yield the frames that they complete.

        If so many more are known to be `coming`, the same frames may be cut sooner.
        """
        if len(data) >= _WORTH_A_REFERENCE:
            self._chunks.append(data)
        elif self._chunks and isinstance(self._chunks[-1], bytearray):
            self._chunks[-1] += data
        else:
            self._chunks.append(bytearray(data))
        self.pending += len(data)
        # A span is held back, so that the end can be shared between two frames of fair size.
        while self.pending >= self.span and (self._live or self.pending + coming >= 2 * self.span):
            yield self._frame(self.span, self._live)

    def drain(self, *, last: bool, compact: bool) -> Iterator[Draft]:
        """Yield frames for all that is pending; with `last`, mark the end."""
        if self.pending > self.span:
            half = capacity(choose_geometry(self._spec, self.pending // 2, False))
            yield self._frame(half, self._live)
        if self.pending or last:
            yield self._frame(self.pending, compact, LAST if last else 0)

    def cut(self, payload: Buffer, *, last: bool) -> Draft:
        """A compact frame of just this payload, which is at most a span. Nothing may be pending."""
        assert not self.pending
        return self._draft(payload, True, LAST if last else 0)

    def _frame(self, length: int, compact: bool, flags: int = 0) -> Draft:
        return self._draft(self._take(length), compact, flags)

    def _draft(self, payload: Buffer, compact: bool, flags: int) -> Draft:
        self._previous = Descriptor.describe(payload, self._previous, flags | self._flags)
        self.frames += 1
        geometry = choose_geometry(self._spec, len(payload), compact)
        return Draft(geometry, self._previous, payload)

    def _take(self, length: int) -> Buffer:
        self.pending -= length
        parts = []
        while length:
            chunk = memoryview(self._chunks.popleft())
            if len(chunk) > length:
                self._chunks.appendleft(chunk[length:])
            parts.append(chunk[:length])
            length -= len(parts[-1])
        return parts[0] if len(parts) == 1 else _joined(parts)


def _sealed(drafts: Iterator[Draft]) -> bytes:
    return b"".join([draft.seal() for draft in drafts])


def _joined(parts: list[memoryview]) -> Buffer:
    size = sum(map(len, parts))
    if size < _WORTH_A_REFERENCE:
        return b"".join(parts)
    joined, done = kernel.allocate(size), 0
    for part in parts:
        kernel.copy(part, joined[done : done + len(part)])
        done += len(part)
    return joined


@lru_cache(maxsize=64)
def _round_span(spec: CodeSpec, span: int) -> int:
    """Round up to whole stripes, so that full frames waste nothing."""
    sectors = Geometry(spec, FULL_SECTOR, 1)
    count = -(-(span + sectors.body_size - capacity(sectors)) // sectors.body_size)
    if count > spec.dimension:
        count = min(-(-count // spec.dimension), MOST_SECTORS // spec.length) * spec.dimension
    return capacity(Geometry(spec, FULL_SECTOR, count))


class Encoder:
    """Encodes a stream piece by piece, without I/O. Send on every byte that it returns.

    >>> encoder = Encoder()
    >>> container = encoder.feed(b"hello, ") + encoder.feed(b"world") + encoder.finish()
    >>> len(container)
    9216

    Args:
        code: ``secded:N,K`` (by default 72,64), ``bch``, ``bch:N,K``, ``hamming:N,K`` or
            ``rect:HxL``.
        span: Payload bytes in a frame, from 4 KiB to 1 GiB. Longer spans survive longer runs.
        live: For sockets: hold nothing back past one span, and keep every frame small on the
            wire. Without it up to two spans are held, so that the last frame is never a sliver.
        redundancy: In place of `code`: take the strongest that adds at most this many percent.
    """

    def __init__(
        self,
        code: str | None = None,
        span: int = DEFAULT_SPAN,
        *,
        live: bool = False,
        redundancy: float | str | None = None,
    ) -> None:
        self._cutter = FrameCutter(
            choose_code(code, redundancy, container_overhead), span, live=live
        )
        self._live = live
        self._finished = False

    @property
    def span(self) -> int:
        """The payload of a full frame: the span asked for, rounded up to whole stripes."""
        return self._cutter.span

    @property
    def pending(self) -> int:
        """Bytes taken and not yet returned in a frame."""
        return self._cutter.pending

    @property
    def frames(self) -> int:
        """Frames returned so far."""
        return self._cutter.frames

    def feed(self, data: Buffer) -> bytes:
        """Take more bytes, which are not aliased; return the frames that they complete, if any."""
        self._check_open()
        unchanging = data if type(data) is bytes else memoryview(data).tobytes()
        return _sealed(self._cutter.push(memoryview(unchanging)))

    def flush(self) -> bytes:
        """Return all that is pending as a frame, at some cost in overhead. The stream goes on."""
        self._check_open()
        return _sealed(self._cutter.drain(last=False, compact=True))

    def finish(self) -> bytes:
        """Return all that is pending, and the end mark without which no stream is whole."""
        self._check_open()
        self._finished = True
        return _sealed(self._cutter.drain(last=True, compact=self._live))

    def _check_open(self) -> None:
        if self._finished:
            raise UsageError("this Encoder has finished; make a new one for another stream")


def encode(
    data: Buffer,
    code: str | None = None,
    span: int = DEFAULT_SPAN,
    *,
    redundancy: float | str | None = None,
) -> bytes:
    """A container for `data`. The arguments are those of `Encoder`."""
    cutter = FrameCutter(choose_code(code, redundancy, container_overhead), span)
    return _sealed(chain(cutter.push(as_bytes(data)), cutter.drain(last=True, compact=False)))
