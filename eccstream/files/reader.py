"""The payload of a container as a file, which decodes only the frames that are read."""

from __future__ import annotations

import io
from collections.abc import Iterator
from math import inf

from eccstream.errors import DamageError, EccError, UsageError
from eccstream.files.index import Checkpoint, FrameIndex
from eccstream.files.reading import RandomAccess, file_chunks
from eccstream.report import Report
from eccstream.stream.chain import Piece, describe_ranges
from eccstream.stream.cursor import Cursor
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.sector import Geometry

READ_SIZE = 256 << 10


class PayloadReader(io.BufferedIOBase):
    """Reads from a file, or forwards only from chunks that come in order.

    Attributes:
        report: What has been mended so far. A frame counts each time that it is decoded.
    """

    def __init__(self, source: RandomAccess | Iterator[memoryview]) -> None:
        self.report = Report()
        self._source = source
        self._index = None if isinstance(source, Iterator) else FrameIndex(source)
        self._position = 0
        self._size: int | None = None
        self._failure: EccError | None = None
        self._break: tuple[int, DamageError] | None = None
        self._start_at(Checkpoint(0, Cursor()))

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
                nearest = self._index.nearest(target)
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

    def _start_at(self, checkpoint: Checkpoint) -> None:
        offset, cursor, previous = checkpoint
        self._decoder = FrameDecoder(cursor=cursor)
        self._decoder.chain.report = self.report
        if cursor.descriptor and previous:
            self._decoder.chain.resume(cursor.descriptor, offset, cursor.due, previous)
        source = self._source
        self._frames = self._decoder.run(
            source
            if isinstance(source, Iterator)
            else file_chunks(source, cursor.position, READ_SIZE)
        )
        self._piece, self._failure = Piece(offset, memoryview(b"")), None
        # Losses from here on will be found again if they are read.
        self.report.lost_ranges = [lost for lost in self.report.lost_ranges if lost[0] < offset]
        self._known_losses = list(self.report.lost_ranges)

    def _decode_next(self, target: float) -> None:
        for frame, pieces in self._frames:
            good = pieces[0] if pieces and frame.payload is not None else None
            self._check(good.offset if good else self._decoder.chain.offset, target)
            if good:
                self._piece = good
                if self._index:
                    self._index.geometries.add(frame.id.geometry)
                    cursor, chain = self._decoder.finder.locator.cursor, self._decoder.chain
                    self._index.add(Checkpoint(self._decoded, cursor, chain.previous))
                return
        self._check(self._decoder.chain.offset, target)
        self._size = self._decoder.chain.offset

    def _check(self, sound_from: int, target: float) -> None:
        """Raise for a loss, unless its length is known and a seek passes over all of it."""
        chain, lost = self._decoder.chain, self.report.lost_ranges
        if not chain.problem:
            return
        if lost == self._known_losses or lost[-1][1] is None:
            # Nothing after a break in the sequence has a known offset, wherever decoding starts.
            self._break = (
                self._decoded if lost == self._known_losses else lost[-1][0],
                chain.error(),
            )
            raise self._break[1]
        if sound_from > target:
            raise chain.error()
        chain.problem, self._known_losses = None, list(lost)


def measure(source: RandomAccess) -> tuple[int, set[Geometry]]:
    """A container's payload size and its frames' geometries, from little more than its end."""
    reader = PayloadReader(source)
    size = reader.seek(0, io.SEEK_END)
    if lost := reader.report.lost_ranges:
        raise DamageError(f"damaged beyond repair; lost: {describe_ranges(lost)}", reader.report)
    assert reader._index
    return size, reader._index.geometries
