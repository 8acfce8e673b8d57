"""Run a whole input through the encoder or the decoder, with reads and writes overlapped."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial

from eccstream.codes.spec import CodeSpec
from eccstream.files.output import Sink, write_zeros
from eccstream.files.overlap import read_ahead, work_ahead, write_behind
from eccstream.files.reading import (
    CHUNK,
    DiskFile,
    Progress,
    RandomAccess,
    Stream,
    changed_while_read,
    counted,
    file_chunks,
    no_progress,
    read_around,
    stream_chunks,
)
from eccstream.report import Report
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.events import End
from eccstream.stream.frame import Draft
from eccstream.stream.sector import LABEL_SIZE, PLACE_BIT, FrameId, read_label

Source = DiskFile | Stream

_LARGEST_WHOLE_FRAME = 20 << 20
"""Two are in memory at a time. This takes in the default span with up to a quarter of parity."""
_SECONDS_TO_READ_ON = 10
"""A pipe may never end, so after a loss it is read for only this long to name further ones."""


def encode_all(
    source: Source, sink: Sink, spec: CodeSpec, span: int, progress: Progress = no_progress
) -> tuple[Report, int]:
    """Write a container, and return its report and size. The sink is not committed."""
    cutter, report, written = FrameCutter(spec, span), Report(str(spec)), 0
    if isinstance(source, DiskFile):
        chunks = file_chunks(source, size=cutter.span, skip_unreadable=False)
    else:
        chunks = stream_chunks(source, cutter.span, fill=True)

    def drafts() -> Iterator[Draft]:
        for chunk in counted(chunks, progress):
            report.payload_bytes += len(chunk)
            yield from cutter.push(chunk)
        # Files of /proc have no size and no meaningful times.
        if isinstance(source, DiskFile) and source.size and source.changed():
            raise changed_while_read()
        yield from cutter.drain(last=True, compact=False)

    ahead = work_ahead(Draft.seal, drafts(), may_block=not isinstance(source, DiskFile))
    with closing(ahead):
        for frame in ahead:
            written += len(frame)
            sink.write(frame)
            del frame  # or it would take up memory while the next two are made
    report.frames = cutter.frames
    return report, written


@contextmanager
def wire_chunks(
    source: Source | RandomAccess, progress: Progress
) -> Iterator[Iterator[memoryview]]:
    """Input for `FrameDecoder.run`."""
    if not isinstance(source, RandomAccess):
        ahead = read_ahead(stream_chunks(source, fill=False), pause=memoryview(b""), may_block=True)
    elif source.size > CHUNK:
        ahead = read_ahead(_whole_frames(source))
    else:
        yield counted(file_chunks(source), progress)
        return
    with closing(ahead):
        yield counted(ahead, progress)


def _whole_frames(source: RandomAccess) -> Iterator[memoryview]:
    """The file in chunks that end where frames do, for as long as those lie evenly.

    The decoder reads such frames where they are. It copies any others, which changes no result.
    """
    label, start = memoryview(bytearray(LABEL_SIZE)), 0
    read_around(source, label, 0, [])
    first = FrameId.parse(read_label(label))
    if first and (size := first.geometry.wire_size) <= _LARGEST_WHOLE_FRAME:
        for chunk in file_chunks(source, size=size * max(1, CHUNK // size)):
            start += len(chunk)
            in_step = FrameId.parse(found := read_label(chunk)) and not found >> PLACE_BIT
            yield chunk
            del chunk
            if not in_step:
                break
    yield from file_chunks(source, start)


def decode_all(
    source: Source, sink: Sink, *, salvage: bool = False, progress: Progress = no_progress
) -> End:
    """Write the payload, without `salvage` up to the first loss. The sink is not committed."""
    decoder = FrameDecoder.for_salvage() if salvage else FrameDecoder()
    with wire_chunks(source, progress) as chunks, write_behind() as later:
        if not (salvage or isinstance(source, DiskFile)):
            chunks = _until_hopeless(chunks, decoder)
        if getattr(source, "ends_at_mark", False):  # a link that nobody closes
            chunks = _until_ended(chunks, decoder)
        for part in decoder.output(chunks):
            if isinstance(part, int):
                later(partial(write_zeros, sink, part))
            else:
                later(partial(sink.write, part))
    return decoder.end()


def _until_ended(chunks: Iterator[memoryview], decoder: FrameDecoder) -> Iterator[memoryview]:
    for chunk in chunks:
        yield chunk
        if decoder.ended:
            return


def _until_hopeless(chunks: Iterator[memoryview], decoder: FrameDecoder) -> Iterator[memoryview]:
    deadline = None
    for chunk in chunks:
        yield chunk
        if decoder.loss:
            deadline = deadline or time.monotonic() + _SECONDS_TO_READ_ON
            if time.monotonic() > deadline:
                return
