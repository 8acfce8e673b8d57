"""Where the processor's time goes: each step of an encode and a decode, timed on one thread."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from benchmarks.tools import print_row
from eccstream import kernel
from eccstream.codes.spec import parse_spec
from eccstream.files.reading import file_chunks, no_progress, open_regular
from eccstream.files.transfer import wire_chunks
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.spans import DEFAULT_SPAN

Seconds = Counter[str]


@contextmanager
def timed(
    seconds: Seconds, step: str, clock: Callable[[], float] = time.thread_time
) -> Iterator[None]:
    began = clock()
    yield
    seconds[step] += clock() - began


def encoding(path: str, code: str) -> Seconds:
    seconds, cutter = Seconds(), FrameCutter(parse_spec(code), DEFAULT_SPAN)
    with open_regular(path) as file:
        chunks = file_chunks(file, size=cutter.span)
        while True:
            with timed(seconds, "encode: read"):
                chunk = next(chunks, None)
            with timed(seconds, "encode: digest"):
                drafts = list(
                    cutter.push(chunk) if chunk else cutter.drain(last=True, compact=False)
                )
            with timed(seconds, "encode: mask, label, CRC and parity"):
                for draft in drafts:
                    draft.seal()
            if not chunk:
                return seconds


def decoding(path: str) -> Seconds:
    """Another thread reads, so its time is the process's less this one's."""
    seconds = Seconds()
    with (
        open_regular(path) as file,
        timed(seconds, "decode: read", lambda: time.process_time() - time.thread_time()),
        timed(seconds, "decode: check, unmask and digest"),
        wire_chunks(file, no_progress) as chunks,
    ):
        for _ in FrameDecoder().run(chunks):
            pass
    return seconds


def report(data: str, containers: dict[str, str]) -> None:
    """`containers` has the path of `data` encoded, for each code."""
    columns = {}
    for variant in (compiled := kernel.in_use()), kernel.TWIN:
        kernel.use(variant)
        for code, container in containers.items():
            heading = f"`{code}`{'' if variant == compiled else ', without the kernel'}"
            columns[heading] = {**encoding(data, code), **decoding(container)}
    kernel.use(compiled)
    print_row("processor seconds", *columns, heading=True)
    for step in next(iter(columns.values())):
        print_row(step, *(f"{seconds[step]:.2f}" for seconds in columns.values()))
