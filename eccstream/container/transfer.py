"""Run a whole input through the encoder or the decoder, with reads and writes overlapped."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain

from eccstream.codes.spec import CodeSpec
from eccstream.container.frame_chunks import frame_chunks
from eccstream.disk.fetching import chunk_fetches, fetched
from eccstream.disk.output import Sink, write_zeros
from eccstream.disk.overlap import read_ahead, relay, work_ahead, write_behind
from eccstream.disk.reading import (
    CHUNK,
    DiskFile,
    Progress,
    RandomAccess,
    Stream,
    changed_while_read,
    counted,
    file_chunks,
    no_progress,
    stream_chunks,
)
from eccstream.report import Report
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.events import End
from eccstream.stream.frame import Draft

Source = DiskFile | Stream

_SECONDS_TO_READ_ON = 10
"""A pipe may never end, so after a loss it is read for only this long to name further ones."""


def encode_all(
    source: Source, sink: Sink, spec: CodeSpec, span: int, progress: Progress = no_progress
) -> tuple[Report, int]:
    """Write a container, and return its report and size. The sink is not committed."""
    cutter, report, written = FrameCutter(spec, span), Report(str(spec)), 0
    if isinstance(source, DiskFile):
        size, fetches = source.size, chunk_fetches(source, cutter.span)
    else:
        size, fetches = 0, map(fetched, stream_chunks(source, cutter.span, fill=True))

    def cut(chunk: memoryview) -> list[Draft]:
        """An empty chunk is the end."""
        if chunk:
            progress(len(chunk))
            report.payload_bytes += len(chunk)
            return list(cutter.push(chunk, max(0, size - report.payload_bytes)))
        # Files of /proc have no size and no meaningful times.
        if isinstance(source, DiskFile) and source.size and source.changed():
            raise changed_while_read()
        return list(cutter.drain(last=True, compact=False))

    def seal(read_and_cut: Callable[[], list[Draft]]) -> list[memoryview]:
        return [draft.seal() for draft in read_and_cut()]

    # Each of two threads reads a chunk, waits for its turn to cut it, and seals the frames.
    jobs = relay(cut, chain(fetches, [fetched(memoryview(b""))]))
    with closing(work_ahead(seal, jobs, may_block=not isinstance(source, DiskFile))) as ahead:
        for frames in ahead:
            while frames:  # none may take up memory while the next two are made
                written += len(frames[0])
                sink.write(frames.pop(0))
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
        ahead = read_ahead(frame_chunks(source))
    else:
        yield counted(file_chunks(source), progress)
        return
    with closing(ahead):
        yield counted(ahead, progress)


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
