"""The payload of a container as a raw file, which decodes only the frames that are read."""

from __future__ import annotations

import io
from collections.abc import Iterator
from math import inf
from typing import TYPE_CHECKING

from eccstream.errors import EccError, UsageError
from eccstream.files.index import Checkpoint, FrameIndex
from eccstream.files.reading import RandomAccess, file_chunks
from eccstream.report import Report
from eccstream.stream.chain import Piece
from eccstream.stream.cursor import Cursor
from eccstream.stream.decoder import FrameDecoder

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_CHUNK = 256 << 10


class RawReader(io.RawIOBase):
    """Reads from a file, or forwards only from chunks that come in order."""

    def __init__(self, source: RandomAccess | Iterator[memoryview]) -> None:
        self.report = Report()
        self._source = source
        self.index = None if isinstance(source, Iterator) else FrameIndex(source)
        self._position = 0
        self._size: int | None = None
        self._failure: EccError | None = None
        self._start_at(Checkpoint(0, Cursor()))

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self.index is not None

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            offset += self.size()
        elif whence == io.SEEK_CUR:
            offset += self._position
        if offset < 0:
            raise UsageError(f"cannot seek to {offset}, which is before the start")
        self._position = offset
        return offset

    def size(self) -> int:
        if self._size is None:
            self._reach(inf)
        assert self._size is not None
        return self._size

    def readinto(self, buffer: WriteableBuffer, /) -> int:
        target = memoryview(buffer).cast("B")
        data = self._next_bytes(len(target))
        target[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self._next_bytes(None) or None, None))

    def _next_bytes(self, most: int | None) -> memoryview:
        self._reach(self._position)
        data = self._piece.data[self._position - self._piece.offset :][:most]
        self._position += len(data)
        return data

    def _reach(self, target: float) -> None:
        """Make `_piece` the frame that holds `target`, or the last one if that is past the end."""
        while not self._piece.offset <= target < self._decoded:
            if self._size is not None and target >= self._size:
                return
            if self.index:
                nearest = self.index.nearest(target)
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
        offset, cursor = checkpoint
        self._decoder = FrameDecoder(cursor=cursor)
        self._decoder.chain.report = self.report
        if cursor.descriptor:
            self._decoder.chain.resume(cursor.descriptor, offset, cursor.due)
        source = self._source
        self._frames = self._decoder.run(
            source if isinstance(source, Iterator) else file_chunks(source, cursor.position, _CHUNK)
        )
        self._piece, self._failure = Piece(offset, memoryview(b"")), None
        self.report.lost_ranges = []

    def _decode_next(self, target: float) -> None:
        for frame, pieces in self._frames:
            good = pieces[0] if pieces and frame.payload is not None else None
            self._check(good.offset if good else self._decoder.chain.offset, target)
            if good:
                self._piece = good
                if self.index:
                    self.index.geometries.add(frame.id.geometry)
                    self.index.add(Checkpoint(self._decoded, self._decoder.finder.locator.cursor))
                return
        self._check(self._decoder.chain.offset, target)
        self._size = self._decoder.chain.offset

    def _check(self, sound_from: int, target: float) -> None:
        """Raise for a loss, unless its length is known and a seek passes over all of it."""
        chain, lost = self._decoder.chain, self.report.lost_ranges
        if chain.problem:
            if not lost or lost[-1][1] is None or sound_from > target:
                raise chain.error()
            chain.problem = None
