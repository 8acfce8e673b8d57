"""Encode a pipe for a one-way link, where slow data must not wait until a frame is full."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing
from math import inf

from eccstream.codes.spec import CodeSpec
from eccstream.disk.output import Sink
from eccstream.disk.overlap import read_ahead
from eccstream.disk.reading import Progress, Stream, stream_chunks
from eccstream.net.oneshot.way import OneWay
from eccstream.report import Report
from eccstream.stream.encoder import FrameCutter

HOLD_SECONDS = 0.8  # the pipe is looked at five times a second, so none waits for over one
_NEARLY_IDLE_SECONDS = 0.3  # cut the next frame this early, lest the link wait for it


def encode_trickle(
    source: Stream, sink: Sink, spec: CodeSpec, span: int, progress: Progress, way: OneWay
) -> tuple[Report, int]:
    """As `encode_all`."""
    cutter, report, written = FrameCutter(spec, span), Report(str(spec)), 0

    def frames(chunks: Iterator[memoryview]) -> Iterator[memoryview]:
        due, idle_at = inf, -inf
        for chunk in chunks:
            progress(len(chunk))
            report.payload_bytes += len(chunk)
            drafts, now = list(cutter.push(chunk)), time.monotonic()
            # While the link is busy, waiting costs nothing, and a longer frame survives more.
            if not drafts and now >= max(due, idle_at - _NEARLY_IDLE_SECONDS):
                drafts = list(cutter.drain(last=False, compact=way.takes_small_sectors))
            for draft in drafts:
                idle_at = max(idle_at, now) + draft.geometry.wire_size / way.rate
                yield draft.seal()
            if drafts or due == inf:
                due = time.monotonic() + HOLD_SECONDS if cutter.pending else inf
        yield from (draft.seal() for draft in cutter.drain(last=True, compact=False))

    chunks = read_ahead(stream_chunks(source, fill=False), pause=memoryview(b""), may_block=True)
    with closing(read_ahead(frames(chunks), may_block=True)) as ahead:
        for frame in ahead:
            sink.write(frame)
            written += len(frame)
    report.frames = cutter.frames
    return report, written
