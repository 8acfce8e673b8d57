"""The payload of a sidecar or a set, making the most of one that is itself beyond repair."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from eccstream import kernel
from eccstream.container.frame_chunks import frame_chunks
from eccstream.disk.reading import RandomAccess, file_chunks
from eccstream.lazy import np
from eccstream.parity.sectors import Gaps, read_gaps, sectors_in
from eccstream.parity.spread import malformed
from eccstream.stream.decoder import FILE_RULES, FrameDecoder
from eccstream.stream.descriptor import DESCRIPTOR_SIZE, SIDECAR, Descriptor
from eccstream.stream.events import End, Release, Salvaged, Verified
from eccstream.stream.sector import BODY, LABEL_SIZE, FrameId, is_sealed, read_label
from eccstream.stream.sequence import Checkpoint
from eccstream.stripes.kernels import Bytes, Mask

if TYPE_CHECKING:
    from eccstream.container.index import FrameIndex

_RULES = FILE_RULES._replace(max_frame=64 << 20)
_CHUNK = 1 << 20


def read_head(source: RandomAccess, length: int) -> bytes | None:
    """The payload's first bytes, from the sectors that hold them alone; None if any is amiss."""
    frame_id = FrameId.parse(read_label(_bytes_at(source, 0, LABEL_SIZE)))
    if frame_id is None or frame_id.geometry.wire_size > source.size:
        return None
    size, body = frame_id.geometry.sector_size, frame_id.geometry.body_size
    count, last = -(-(DESCRIPTOR_SIZE + length) // body), frame_id.geometry.sectors - 1
    # The frame's last label shows that these sectors were not written over another file's.
    if count > last or read_label(_bytes_at(source, last * size, size)) != frame_id.label(last):
        return None
    wire = _bytes_at(source, 0, count * size)
    sectors = [wire[at : at + size] for at in range(0, len(wire), size)]
    if not all(is_sealed(s) and read_label(s) == frame_id.label(n) for n, s in enumerate(sectors)):
        return None
    masked = b"".join(sector[BODY] for sector in sectors)
    mask = frame_id.key.to_bytes(4, "little") * (len(masked) // 4)
    data = (int.from_bytes(masked) ^ int.from_bytes(mask)).to_bytes(len(masked))
    found = Descriptor.unpack(data[:DESCRIPTOR_SIZE])
    ours = found.known and found.flags & SIDECAR and found.first and found.fits(frame_id)
    return data[DESCRIPTOR_SIZE:][:length] if ours and length <= found.length else None


def _bytes_at(source: RandomAccess, offset: int, length: int) -> memoryview:
    data = memoryview(bytearray(length))
    read_gaps(source, data, offset)
    return data


class Payload:
    """Lost bytes read as zeros, and no result may be changed.

    It reads forwards only, unless it has an `index` of the source's frames to seek with.
    """

    def __init__(self, source: RandomAccess, index: FrameIndex | None = None) -> None:
        self._source, self._index = source, index
        self._start_at(Checkpoint(), frame_chunks(source, _CHUNK))

    def _start_at(self, start: Checkpoint, chunks: Iterator[memoryview]) -> None:
        self._decoder = FrameDecoder(_RULES, Release.SALVAGE, sidecar=True, start=start)
        events = self._decoder.run(chunks)
        self._pieces = (event for event in events if isinstance(event, Verified | Salvaged))
        self._piece: Verified | Salvaged | None = Verified(start.offset, memoryview(b""))
        self._passed = start.offset

    def _seek(self, offset: int, index: FrameIndex) -> None:
        piece = self._piece
        if piece and self._passed <= offset < piece.offset + len(piece.data):
            return
        nearest = index.nearest(offset)
        if offset < self._passed or (piece and nearest.offset > piece.offset + len(piece.data)):
            self._start_at(nearest, file_chunks(self._source, nearest.cursor.position, _CHUNK))

    @property
    def own(self) -> End:
        """The damage found so far in the container itself."""
        return self._decoder.end()

    def read(self, start: int, length: int) -> tuple[Bytes, Mask | None]:
        """The bytes, and which of them are lost if any are."""
        data, gaps = self._read(start, length)
        return np.frombuffer(data, np.uint8), sectors_in(gaps, length, 1) if gaps else None

    def read_whole(self, start: int, length: int) -> bytes | None:
        data, gaps = self._read(start, length)
        return None if gaps else bytes(data)

    def read_promised(self, start: int, length: int) -> tuple[memoryview, Gaps]:
        """Bytes that the header says are there, and the ranges of them that damage took."""
        data, gaps = self._read(start, length)
        if gaps and not self.own.loss:
            raise malformed()
        return data, gaps

    def read_units(self, start: int, count: int, size: int) -> tuple[Bytes, Mask | None]:
        """As `read_promised`, for `count` things of one `size`; and which are lost if any are."""
        data, gaps = self.read_promised(start, count * size)
        return np.frombuffer(data, np.uint8), sectors_in(gaps, count, size) if gaps else None

    def drain(self) -> End:
        self._piece = None
        for _ in self._pieces:
            pass
        return self.own

    def _read(self, start: int, length: int) -> tuple[memoryview, Gaps]:
        if self._index:
            self._seek(start, self._index)
        stop, parts = start + length, []
        while self._piece and self._piece.offset < stop:
            offset, data = self._piece.offset, self._piece.data
            if part := data[max(0, start - offset) : stop - offset]:
                parts.append((max(0, offset - start), part))
            if offset + len(data) >= stop:
                break
            self._passed, self._piece = offset + len(data), next(self._pieces, None)
        if len(parts) == 1 and len(parts[0][1]) == length:
            return parts[0][1], []
        joined, gaps, done = kernel.allocate(length), [], 0
        for at, part in [*parts, (length, memoryview(b""))]:
            if done < at:
                joined[done:at] = bytes(at - done)
                gaps.append((done, at))
            done = at + len(part)
            joined[at:done] = part
        return joined, gaps
