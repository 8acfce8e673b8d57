"""The payload of a sidecar or a set, making the most of one that is itself beyond repair."""

from __future__ import annotations

from eccstream import kernel
from eccstream.container.frame_chunks import frame_chunks
from eccstream.disk.reading import RandomAccess
from eccstream.lazy import np
from eccstream.parity.sectors import Gaps, sectors_in
from eccstream.parity.spread import malformed
from eccstream.stream.decoder import FILE_RULES, FrameDecoder
from eccstream.stream.events import End, Release, Salvaged, Verified
from eccstream.stripes.kernels import Bytes, Mask

_RULES = FILE_RULES._replace(max_frame=64 << 20)
_CHUNK = 1 << 20


class Payload:
    """Reads forwards only. Lost bytes read as zeros, and no result may be changed."""

    def __init__(self, source: RandomAccess) -> None:
        self._decoder = FrameDecoder(_RULES, Release.SALVAGE, sidecar=True)
        events = self._decoder.run(frame_chunks(source, _CHUNK))
        self._pieces = (event for event in events if isinstance(event, Verified | Salvaged))
        self._piece: Verified | Salvaged | None = Verified(0, memoryview(b""))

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
        stop, parts = start + length, []
        while self._piece and self._piece.offset < stop:
            offset, data = self._piece.offset, self._piece.data
            if part := data[max(0, start - offset) : stop - offset]:
                parts.append((max(0, offset - start), part))
            if offset + len(data) >= stop:
                break
            self._piece = next(self._pieces, None)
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
