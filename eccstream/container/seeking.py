"""The payload of a container as a file, which decodes only the frames that are read."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from math import inf

from eccstream.container.index import FrameIndex
from eccstream.disk.reading import RandomAccess, file_chunks
from eccstream.errors import DamageError, EccError, UsageError
from eccstream.report import Report
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.events import End, Event, Lost, Payload, Placed, Release, Salvaged, Verified
from eccstream.stream.losses import Loss
from eccstream.stream.sector import Geometry
from eccstream.stream.sequence import Checkpoint
from eccstream.stream.whole import own_up

READ_SIZE = 256 << 10


class PayloadReader(io.BufferedIOBase):
    """Reads from a file, or forwards only from chunks that come in order.

    Attributes:
        report: What has been mended so far. A frame counts each time that it is decoded.
    """

    def __init__(self, source: RandomAccess | Iterator[memoryview], salvage: bool = False) -> None:
        self._salvage = salvage
        self.report = Report()
        self._source = source
        self._index = None if isinstance(source, Iterator) else FrameIndex(source)
        self._position = 0
        self._size: int | None = None
        self._failure: EccError | None = None
        self._passed_over: Loss | None = None
        self._break: tuple[int, DamageError] | None = None
        self._start_at(Checkpoint())

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._index is not None

    def tell(self) -> int:
        self._check_open()
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._check_open()
        if self._index is None:
            raise io.UnsupportedOperation("the container's own file cannot seek")
        if whence == io.SEEK_END:
            self._reach(inf)
        start = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}.get(whence)
        if start is None or start + offset < 0:
            raise UsageError(f"cannot seek by {offset} from {whence}: there is no such position")
        self._position = start + offset
        return self._position

    def peek(self, size: int = 0, /) -> bytes:
        return bytes(self._ahead()[: max(size, 256)])

    def read1(self, size: int = -1, /) -> bytes:
        data = bytes(self._ahead()[: READ_SIZE if size < 0 else size]) if size else b""
        self._position += len(data)
        return data

    def read(self, size: int | None = -1, /) -> bytes:
        """A `DamageError` carries the bytes before the loss; after any other, nothing was read."""
        self._check_open()
        start, parts = self._position, []
        stop = None if size is None or size < 0 else start + size
        try:
            while self._position != stop and (data := self._ahead()):
                parts.append(data[: stop and stop - self._position])
                self._position += len(parts[-1])
        except DamageError as error:
            raise DamageError(str(error), error.report, b"".join(parts)) from None
        except BaseException:
            self._position = start
            raise
        return b"".join(parts)

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on a closed file")

    def _ahead(self) -> memoryview:
        """The rest of the frame at the position; empty at the end."""
        self._check_open()
        self._reach(self._position)
        return self._piece.data[self._position - self._piece.offset :]

    def _reach(self, target: float) -> None:
        """Make `_piece` the frame that holds `target`, or the last one if that is past the end."""
        while not self._piece.offset <= target < self._decoded:
            if self._size is not None and target >= self._size:
                return
            if self._break and target >= self._break[0]:
                raise self._break[1]
            if self._index:
                nearest = Checkpoint() if self._salvage else self._index.nearest(target)
                if self._failure or target < self._piece.offset or nearest.offset > self._decoded:
                    self._start_at(nearest)
            elif self._failure:
                raise self._failure
            try:
                self._decode_next(target)
            except EccError as error:
                self._failure = error
                raise
            except BaseException:  # a generator that was interrupted would pass for ended
                self._failure = EccError("an earlier read was interrupted; open the file again")
                raise

    @property
    def _decoded(self) -> int:
        return self._piece.offset + len(self._piece.data)

    def _start_at(self, start: Checkpoint) -> None:
        source = self._source
        if not isinstance(source, Iterator):
            source = file_chunks(source, start.cursor.position, READ_SIZE)
        if self._salvage:
            self._decoder = FrameDecoder.for_salvage(self.report)
            self._events = _zero_filled(self._decoder, source)
        else:
            release = Release.AROUND_LOSSES
            self._decoder = FrameDecoder(release=release, start=start, report=self.report)
            self._events = self._decoder.run(source)
        self._piece: Payload = Verified(start.offset, memoryview(b""))
        self._failure = None
        # Losses from here on will be found again if they are read.
        self.report.lost_ranges = [at for at in self.report.lost_ranges if at[0] < start.offset]

    def _decode_next(self, target: float) -> None:
        """Raise for a loss, unless its length is known and a seek passes over all of it."""
        for event in self._events:
            match event:
                case Lost(start, stop, reason) if stop is None or stop == start:
                    # Nothing after this has a known offset, wherever decoding starts.
                    self._break = start, reason.error(self.report)
                    raise self._break[1]
                case Lost(_, int(stop), reason) if stop > target:
                    raise reason.error(self.report)
                case Lost():
                    self._passed_over = self._passed_over or event.reason
                case Placed(frame) if self._index:
                    self._index.geometries.add(frame.id.geometry)
                case Verified():
                    self._piece = event
                    if self._index:
                        self._index.add(self._decoder.checkpoint())
                    return
                case Salvaged():
                    self._piece = event
                    return
                case End():
                    self._size = event.size


def _zero_filled(decoder: FrameDecoder, chunks: Iterator[memoryview]) -> Iterator[Event]:
    """All that can be salvaged, with no gaps. The warning comes before the first lost byte."""
    position, warned = 0, False
    for part in decoder.output(chunks):
        if decoder.loss and not warned:
            warned = True
            warnings.warn(str(decoder.loss.error(decoder.report)), RuntimeWarning, stacklevel=2)
        for data in _zeros(part) if isinstance(part, int) else [part]:
            yield Salvaged(position, data)
            position += len(data)
    if not warned:
        own_up(decoder.end())
    yield decoder.end()._replace(size=position)


def _zeros(length: int) -> Iterator[memoryview]:
    zeros = memoryview(bytes(min(length, READ_SIZE)))
    return (zeros[: length - done] for done in range(0, length, READ_SIZE))


def measure(source: RandomAccess) -> tuple[int, set[Geometry]]:
    """A container's payload size and its frames' geometries, from little more than its end."""
    reader = PayloadReader(source)
    size = reader.seek(0, io.SEEK_END)
    if reader._passed_over:
        raise reader._passed_over.error(reader.report)
    assert reader._index
    return size, reader._index.geometries
