"""The file that a sidecar or a set is: a container whose payload has its header at both ends.

The payload is a header of fixed size, a *caption* (a file's name, or a list of members), the body,
and then the caption and the header once more.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator

from eccstream.codes.spec import LONG_CODE, CodeSpec
from eccstream.container.framing import write_frames
from eccstream.disk.reading import RandomAccess
from eccstream.errors import DamageError, FormatError, VersionError
from eccstream.lazy import np
from eccstream.parity.body import Body
from eccstream.parity.making import SHORT_SPAN
from eccstream.parity.payload import Payload, read_head
from eccstream.parity.spread import Spread
from eccstream.stream.descriptor import SIDECAR, capacity
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.events import End
from eccstream.stream.frame import choose_geometry
from eccstream.stream.sector import FULL_SECTOR
from eccstream.stream.spans import DEFAULT_SPAN
from eccstream.stream.strength import container_overhead
from eccstream.stripes.kernels import Buffer

_LEAST_LEFT = 8
"""A file cut to less than one part in this many is not worth reading. So its own size bounds the
memory and the work that a made-up header can ask for."""
_LONG_SPAN_UP_TO = 32 << 20
"""More payload means a band's parity that leaves memory only for short frames."""
_COMPACT_UP_TO = 32 << 10
"""With less payload, the parity in full sectors would cost more than a quarter."""


class Envelope(ABC):
    """Reads the header and the caption, making the most of a file that is itself beyond repair.

    Attributes:
        payload: Reads forwards, and has not got past the caption.
        pieced: Whether the caption took both of its copies.
    """

    def __init__(self, source: RandomAccess, header_size: int, *, head_only: bool) -> None:
        """With `head_only` it reads just a few sectors if those are sound, at the cost of seeks."""
        self.source, self.payload, self._head_only = source, Payload(source), head_only
        try:
            first = self._read_head(0, header_size)
            header, size = (first, None) if first else self._last_header(header_size)
            caption_size, body_size = self._take_header(header)
        except VersionError:
            raise
        except FormatError:
            raise self._not_one() from None
        self.body_start = header_size + caption_size
        self.payload_size = 2 * self.body_start + body_size
        if size not in (None, self.payload_size) or self.payload_size > _LEAST_LEFT * source.size:
            raise self._ruined()
        whole = self._read_head(header_size, caption_size)
        self.pieced = whole is None
        self.caption = self._piece_caption(header_size, caption_size) if whole is None else whole

    @abstractmethod
    def _take_header(self, header: bytes) -> tuple[int, int]:
        """Return the sizes of the caption and of the body."""

    @abstractmethod
    def _not_one(self) -> FormatError: ...

    @abstractmethod
    def _ruined(self) -> DamageError: ...

    def body_of(self, spread: Spread) -> Body:
        """Each reads the file anew, and only the frames that it is asked about."""
        from eccstream.container.index import (
            FrameIndex,  # it needs numpy, which sound data does not
        )

        return Body(Payload(self.source, FrameIndex(self.source)), self.body_start, spread)

    def check(self) -> End:
        """The file's own damage. The first call reads it to its end."""
        end = self.payload.drain()
        if not end.loss and end.size != self.payload_size:
            raise self._not_one()
        return end

    def _read_head(self, start: int, length: int) -> bytes | None:
        head = read_head(self.source, start + length) if self._head_only else None
        return self.payload.read_whole(start, length) if head is None else head[start:]

    def _last_header(self, length: int) -> tuple[bytes, int]:
        """The spare header, and where it ends."""
        end = Payload(self.source).drain()
        if not end.loss:
            raise self._not_one()
        last = end.complete and Payload(self.source).read_whole(end.size - length, length)
        if not last:
            raise self._ruined()
        return last, end.size

    def _piece_caption(self, start: int, length: int) -> bytes:
        first, lost = Payload(self.source).read(start, length)
        spare, also_lost = Payload(self.source).read(self.payload_size - self.body_start, length)
        if lost is not None and also_lost is not None and (lost & also_lost).any():
            raise self._ruined()
        return (first if lost is None else np.where(lost, spare, first)).tobytes()


def enveloped(header: bytes, caption: bytes, body: Iterable[Buffer]) -> Iterator[Buffer]:
    """The payload, in parts."""
    yield from (header, caption)
    yield from body
    yield from (caption, header)


def write_container(
    parts: Iterable[Buffer], payload_size: int, write: Callable[[memoryview], object]
) -> int:
    """Write the format 2 container for a payload whose parts nobody changes; return its size."""
    cutter, compact = _cutter_for(payload_size), payload_size <= _COMPACT_UP_TO
    return write_frames(parts, cutter, write, behind=payload_size > cutter.span, compact=compact)


def container_size(payload_size: int) -> int:
    """What `write_container` would return."""
    span = _cutter_for(payload_size).span
    full = max(0, payload_size // span - 1)
    rest = payload_size - full * span
    half = capacity(choose_geometry(LONG_CODE, rest // 2, False)) if rest > span else 0
    compact = payload_size <= _COMPACT_UP_TO
    frames = (span, full), (half, bool(half)), (rest - half, 1)
    return sum(choose_geometry(LONG_CODE, size, compact).wire_size * n for size, n in frames if n)


def _cutter_for(payload_size: int) -> FrameCutter:
    span = DEFAULT_SPAN if payload_size <= _LONG_SPAN_UP_TO else SHORT_SPAN
    return FrameCutter(LONG_CODE, span, flags=SIDECAR)


def parity_overhead(spec: CodeSpec, own: CodeSpec = LONG_CODE) -> float:
    """The file's size as a share of long data, with `own` for the code of its container."""
    return (spec.redundancy / spec.dimension + 4 / FULL_SECTOR) * (1 + container_overhead(own))
