"""Read a container a frame at a time, so that the decoder need not copy it."""

from __future__ import annotations

from collections.abc import Iterator

from eccstream.disk.reading import CHUNK, RandomAccess, file_chunks, read_around
from eccstream.stream.sector import LABEL_SIZE, PLACE_BIT, FrameId, read_label

_LARGEST_WHOLE_FRAME = 20 << 20
"""Two are in memory at a time. This takes in the default span with up to a quarter of parity."""


def frame_chunks(source: RandomAccess, size: int = CHUNK) -> Iterator[memoryview]:
    """Chunks that end where frames do, for as long as the labels show where; then of `size` bytes.

    The decoder reads such frames where they are. It copies any others, which changes no result.
    """
    start = 0
    while source.size - start > size and (frame := frame_size_at(source, start)):
        length = frame * max(1, size // frame)
        chunk = next(file_chunks(source, start, length), None)
        if chunk is None:
            return
        start += len(chunk)
        yield chunk
        del chunk  # or it would take up memory while the next is read
    yield from file_chunks(source, start, size)


def frame_size_at(source: RandomAccess, offset: int) -> int | None:
    label = memoryview(bytearray(LABEL_SIZE))
    read_around(source, label, offset, [])
    frame = FrameId.parse(found := read_label(label))
    if frame and not found >> PLACE_BIT and frame.geometry.wire_size <= _LARGEST_WHOLE_FRAME:
        return frame.geometry.wire_size
    return None
