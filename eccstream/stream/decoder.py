"""Turn wire bytes back into the payload. Nothing leaves unless a digest vouches for it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from eccstream.errors import EccError, UsageError
from eccstream.report import Report
from eccstream.stream.chain import TOO_DAMAGED, Chain, Piece
from eccstream.stream.cursor import Cursor
from eccstream.stream.encoder import as_bytes
from eccstream.stream.finder import FrameFinder
from eccstream.stream.locator import Rules, not_ours
from eccstream.stream.mending import Frame
from eccstream.stream.spans import MAX_FRAME
from eccstream.stripes.kernels import Buffer

FILE_RULES = Rules(MAX_FRAME, patience=256 << 20, max_insertion=1 << 20)
_LIVE_RULES = Rules(MAX_FRAME, patience=32 << 10, max_insertion=64 << 10)

Decoded = tuple[Frame, list[Piece]]


class FrameDecoder:
    """The decoder without copies, which goes on past damage: see `chain.problem` after each frame.

    Each method returns an iterator, which must be run to its end before the next call.
    """

    def __init__(
        self, rules: Rules = FILE_RULES, cursor: Cursor | None = None, *, sidecar: bool = False
    ) -> None:
        self.finder = FrameFinder(rules, cursor or Cursor())
        self.chain = Chain(sidecar=sidecar)

    def feed(self, data: memoryview) -> Iterator[Decoded]:
        return self._take(self.finder.feed(data))

    def idle(self, *, live: bool = False) -> Iterator[Decoded]:
        for frame, stands in self.finder.idle(live=live):
            yield frame, self.chain.take(frame) if stands else self.chain.preview(frame)

    def finish(self) -> Iterator[Decoded]:
        yield from self._take(self.finder.finish(), last=True)
        locator = self.finder.locator
        if not (locator.recognised or locator.stub):
            raise not_ours()
        self.chain.finish(stub=bool(locator.stub) or not self.chain.wire_end)

    def run(self, chunks: Iterable[memoryview]) -> Iterator[Decoded]:
        """Decode a whole input, in which an empty chunk stands for a pause."""
        for chunk in chunks:
            yield from self.feed(chunk) if chunk else self.idle()
        yield from self.finish()

    def _take(self, frames: Iterator[Frame], *, last: bool = False) -> Iterator[Decoded]:
        for frame in frames:
            yield frame, self.chain.take(frame)


class Decoder:
    """Decodes a stream piece by piece, without I/O. It returns verified bytes only, in order.

    A failure is sticky: every later call raises it again.

    >>> from eccstream import encode
    >>> decoder = Decoder()
    >>> decoder.feed(encode(b"hello")) + decoder.finish()
    b'hello'

    Args:
        max_frame: The largest frame to accept, in bytes on the wire. Input of up to twice this
            is held at a time, and mending takes up to four times as much again.
        live: For sockets: give up early on a peer that is not ours and on a frame beyond repair.
    """

    def __init__(self, *, max_frame: int = MAX_FRAME, live: bool = False) -> None:
        if max_frame < 1:
            raise UsageError(f"max_frame is a number of bytes, so it cannot be {max_frame}")
        self._frames = FrameDecoder(
            (_LIVE_RULES if live else FILE_RULES)._replace(max_frame=max_frame)
        )
        self._live = live
        self._failure: EccError | None = None

    @property
    def report(self) -> Report:
        """What has been found so far. The same object is updated after each frame."""
        return self._frames.chain.report

    @property
    def ended(self) -> bool:
        """Whether the sender's end mark has been verified, and nothing was lost before it."""
        return self._frames.chain.ended and not self._frames.chain.problem

    @property
    def pending(self) -> int:
        """Bytes taken that no frame has accounted for yet."""
        return self._frames.finder.pending

    @property
    def recognised(self) -> bool:
        """Whether any sector of a container has been seen."""
        return self._frames.finder.locator.recognised

    def feed(self, data: Buffer) -> bytes:
        """Take more bytes, which are not aliased; return the payload that they complete.

        Raises:
            DamageError: Data is lost. Its `verified` holds what this call decoded before that.
            FormatError: The input is not ours, or (`VersionError`) of a newer format.
            LimitError: A frame is over `max_frame`.
        """
        return self._collect(self._frames.feed(as_bytes(data)))

    def idle(self) -> bytes:
        """Say that the input has paused; return the payload of a frame that lost bytes.

        Such a frame would otherwise wait for bytes that never come. It does no harm if they do.
        """
        return self._collect(self._frames.idle(live=self._live))

    def finish(self) -> bytes:
        """Say that the input is over; return the rest, or raise unless the stream was whole."""
        payload = self._collect(self._frames.finish())
        self._failure = UsageError("this Decoder has finished; make a new one for another stream")
        return payload

    def _collect(self, frames: Iterator[Decoded]) -> bytes:
        if self._failure:
            raise self._failure
        chain = self._frames.chain
        verified: list[memoryview] = []
        try:
            for _, pieces in frames:
                if self._live and chain.doubt:
                    chain.fail_from_here(TOO_DAMAGED)
                if not chain.problem:
                    verified += [piece.data for piece in pieces]
        except EccError as error:
            self._failure = error
            if not chain.problem:
                raise
        if chain.problem:
            self._failure = chain.error()
            raise chain.error(b"".join(verified))
        self._frames.finder.window.shrink()
        return b"".join(verified)


def decode(container: Buffer) -> bytes:
    """The exact bytes that were encoded, however much had to be mended. See `verify` for a report.

    Raises:
        DamageError: The container is beyond repair. Its `report` names the lost ranges.
        FormatError: The input is not ours, or (`VersionError`) of a newer format.
    """
    return b"".join(_decode_whole(container, keep=True)[0])


def verify(container: Buffer) -> Report:
    """Report what `decode` has to mend. It raises as `decode` does, and keeps no payload."""
    return _decode_whole(container, keep=False)[1]


def _decode_whole(container: Buffer, *, keep: bool) -> tuple[list[memoryview], Report]:
    frames = FrameDecoder()
    payload: list[memoryview] = []
    for _, pieces in frames.run([as_bytes(container)]):
        if keep and not frames.chain.problem:
            payload += [piece.data for piece in pieces]
    if frames.chain.problem:
        raise frames.chain.error(b"".join(payload))
    return payload, frames.chain.report
