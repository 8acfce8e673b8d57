"""Turn wire bytes back into the payload. Nothing leaves unless a digest vouches for it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import inf

from eccstream.errors import EccError, UsageError
from eccstream.report import Report
from eccstream.stream.chain import Chain
from eccstream.stream.encoder import as_bytes
from eccstream.stream.events import End, Event, Payload, Placed, Release, Repair, State, Verified
from eccstream.stream.finder import FrameFinder
from eccstream.stream.frame import open_intact
from eccstream.stream.locator import Rules
from eccstream.stream.losses import Loss, not_ours
from eccstream.stream.mending import Frame
from eccstream.stream.salvage import Holdback
from eccstream.stream.sequence import Checkpoint
from eccstream.stream.spans import MAX_FRAME
from eccstream.stripes.kernels import Buffer

FILE_RULES = Rules(MAX_FRAME, patience=256 << 20, max_insertion=1 << 20)
LIVE_RULES = Rules(MAX_FRAME, patience=32 << 10, max_insertion=64 << 10, live=True)


class FrameDecoder:
    """Turns input into events, without copies, and goes on past a loss.

    A caller may write out every payload that it is given: `release` has decided which those are.
    Each iterator must be run to its end before the next call.

    Args:
        sidecar: Whether the input must be a sidecar, or must not be one.
        start: Where the input begins, if it is taken up in the middle: at `start.cursor.position`.
        report: One to add to.
    """

    def __init__(
        self,
        rules: Rules = FILE_RULES,
        release: Release = Release.UNTIL_LOSS,
        *,
        sidecar: bool = False,
        start: Checkpoint | None = None,
        report: Report | None = None,
    ) -> None:
        start = start or Checkpoint()
        self.report = report or Report()
        self._live = rules.live
        self.finder = FrameFinder(rules, start.cursor)
        self._chain = Chain(start, self.report, release, sidecar, self.finder.was_copied_as_text)
        self._holdback = Holdback() if release is Release.SALVAGE else None
        self._early_up_to = 0

    @classmethod
    def for_salvage(cls, report: Report | None = None) -> FrameDecoder:
        """One that gives all it can, and searches all of the input for a first sector."""
        return cls(FILE_RULES._replace(patience=inf), Release.SALVAGE, report=report)

    @property
    def loss(self) -> Loss | None:
        """The first reason why the payload is not whole, once that is certain."""
        return self._chain.loss

    @property
    def ended(self) -> bool:
        return self._chain.ended and not self.loss

    @property
    def pending(self) -> int:
        return self.finder.pending

    @property
    def recognised(self) -> bool:
        return self.finder.locator.recognised

    @property
    def state(self) -> State:
        if self.loss:
            return State.FAILED
        if self.finder.holds_part_of_a_frame(self._chain.next_serial, after=self._early_up_to):
            return State.IN_FRAME
        if not self.recognised:
            return State.SEARCHING
        return State.ENDED if self.ended else State.BETWEEN_FRAMES

    def checkpoint(self) -> Checkpoint:
        """Where another decoder could take over. Ask right after a `Verified`, with no pauses."""
        return Checkpoint(self._chain.offset, self.finder.locator.cursor, self._chain.previous)

    def feed(self, data: memoryview, *, lasting: bool = False) -> Iterator[Event]:
        """`lasting` promises that `data` will not change, which saves a copy of it."""
        return self.take_all(self.finder.feed(data, lasting=lasting))

    def take_whole(self, data: Buffer) -> memoryview | None:
        """The quick way for a conversation: the payload, if `data` is just the next frame, intact.

        The decoder is then as `feed` would have left it. Anything else, and a container's first
        and last frames, changes nothing and gives None.
        """
        frame_id = None if self._holdback else self.finder.frame_due_at(data)
        if frame_id is None or frame_id.geometry.wire_size != len(data):
            return None
        if not (opened := open_intact(frame_id, data)):
            return None
        descriptor, payload = opened
        start = self.finder.window.end
        expected = self._chain.take_inner(descriptor, frame_id.geometry, start)
        if expected is None:
            return None
        self.finder.skip(frame_id, expected)
        return payload

    def idle(self) -> Iterator[Event]:
        """The input has paused. For salvage that settles nothing: a witness may be yet to come."""
        for frame, final in () if self._holdback else self.finder.idle():
            if final:
                self._take(frame)
            else:
                self._chain.take_early(frame)
                if self._chain.early == frame.descriptor:
                    self._early_up_to = self.finder.window.end
            yield from self._events()

    def finish(self) -> Iterator[Event]:
        """The input is over. The last event is the `End`."""
        self._chain.input_end = self.finder.window.end
        yield from self.take_all(self.finder.finish(), last=True)
        remnant = self.finder.locator.remnant
        if not (self.recognised or remnant or self.finder.was_copied_as_text()):
            raise not_ours()
        self._chain.finish(remnant)
        yield from self._events()
        yield self.end()

    def run(self, chunks: Iterable[memoryview]) -> Iterator[Event]:
        """Decode a whole input, in chunks that will not change. An empty one stands for a pause."""
        for chunk in chunks:
            yield from self.feed(chunk, lasting=True) if chunk else self.idle()
        yield from self.finish()

    def output(self, chunks: Iterable[memoryview]) -> Iterator[memoryview | int]:
        """What `run` lets out, end to end. A number stands for so many lost bytes.

        After a loss, input that cannot be read is only more of the loss, and raises nothing.
        """
        position = 0
        try:
            for event in self.run(chunks):
                if isinstance(event, Payload):
                    if event.offset > position:
                        yield event.offset - position
                    yield event.data
                    position = event.offset + len(event.data)
        except EccError:
            if not self.loss:
                raise
            self._chain.lose_rest(Loss.END_MISSING)
        if self._holdback and self.report.payload_bytes > position:
            yield self.report.payload_bytes - position

    def end(self) -> End:
        """What the input so far adds up to."""
        return self._chain.end(self.finder.window.end)

    def shrink(self) -> None:
        """Give back the memory that is not in use, before a wait that may be long."""
        self.finder.window.shrink()

    def take_all(self, frames: Iterator[Frame], *, last: bool = False) -> Iterator[Event]:
        """For frames from `finder`, which a caller may drive itself."""
        for frame in self._holdback.delay(frames, last=last) if self._holdback else frames:
            self._take(frame)
            yield from self._events()

    def _take(self, frame: Frame) -> None:
        witnesses = self._holdback.witnesses if self._holdback and not frame.descriptor else ()
        frame.disputed |= any(self._chain.disowns(frame, by) for by in witnesses)
        self._chain.take(frame)
        if self._live and self._chain.unplaced:  # the frame that would explain it may never come
            self._chain.lose_rest(Loss.TOO_DAMAGED)

    def _events(self) -> list[Event]:
        events, self._chain.events = self._chain.events, []
        return events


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

    Attributes:
        repairs: What each frame that the latest call completed took to mend.
    """

    def __init__(self, *, max_frame: int = MAX_FRAME, live: bool = False) -> None:
        if max_frame < 1:
            raise UsageError(f"max_frame is a number of bytes, so it cannot be {max_frame}")
        self._frames = FrameDecoder(
            (LIVE_RULES if live else FILE_RULES)._replace(max_frame=max_frame)
        )
        self.repairs: list[Repair] = []
        self._failure: EccError | None = None

    @property
    def report(self) -> Report:
        """What has been found so far. The same object is updated after each frame."""
        return self._frames.report

    @property
    def ended(self) -> bool:
        """Whether the sender's end mark has been verified, and nothing was lost before it."""
        return self._frames.ended

    @property
    def pending(self) -> int:
        """Bytes taken that no frame has accounted for yet."""
        return self._frames.pending

    @property
    def recognised(self) -> bool:
        """Whether any sector of a container has been seen."""
        return self._frames.recognised

    @property
    def state(self) -> State:
        """What a silence would mean now. Call `idle` first, which may complete a frame."""
        failed = self._failure and not isinstance(self._failure, UsageError)
        return State.FAILED if failed else self._frames.state

    def feed(self, data: Buffer) -> bytes:
        """Take more bytes, which are not aliased; return the payload that they complete.

        Raises:
            DamageError: Data is lost. Its `verified` holds what this call decoded before that.
            FormatError: The input is not ours, or (`VersionError`) of a newer format.
            LimitError: A frame is over `max_frame`.
        """
        return self._collect(self._frames.feed(as_bytes(data), lasting=type(data) is bytes))

    def idle(self) -> bytes:
        """Say that the input has paused; return the payload of a frame that lost bytes.

        Such a frame would otherwise wait for bytes that never come. It does no harm if they do.
        """
        return self._collect(self._frames.idle())

    def finish(self) -> bytes:
        """Say that the input is over; return the rest, or raise unless the stream was whole."""
        payload = self._collect(self._frames.finish())
        self._failure = UsageError("this Decoder has finished; make a new one for another stream")
        return payload

    def _collect(self, events: Iterator[Event]) -> bytes:
        return b"".join(self._pieces(events))

    def _pieces(self, events: Iterator[Event]) -> list[memoryview]:
        if self._failure:
            raise self._failure
        verified, self.repairs = [], []
        try:
            for event in events:
                if isinstance(event, Verified):
                    verified.append(event.data)
                elif isinstance(event, Placed) and event.sound:
                    self.repairs.append(_repair_of(event.frame))
        except EccError as error:
            self._failure = error
            if not self._frames.loss:
                raise
        if loss := self._frames.loss:
            self._failure = loss.error(self.report)
            raise loss.error(self.report, b"".join(verified))
        self._frames.shrink()
        return verified


def _repair_of(frame: Frame) -> Repair:
    damage = frame.corrected_bits, frame.rebuilt_sectors, frame.resyncs, frame.capacity_used
    return Repair(frame.id.geometry.wire_size, *damage)
