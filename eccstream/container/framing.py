"""Write a container whose payload is made here, part by part."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from operator import call

from eccstream.disk.overlap import write_behind
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.frame import Draft
from eccstream.stripes.kernels import Buffer


def write_frames(
    parts: Iterable[Buffer],
    cutter: FrameCutter,
    write: Callable[[memoryview], object],
    *,
    behind: bool,
    compact: bool = False,
) -> int:
    """Return the size written. Nobody may change the parts. With `behind`, a thread writes."""

    def drafts() -> Iterator[Draft]:
        for part in parts:
            yield from cutter.push(memoryview(part))
        yield from cutter.drain(last=True, compact=compact)

    written = 0
    with write_behind() if behind else nullcontext(call) as later:
        for frame in map(Draft.seal, drafts()):
            later(partial(write, frame))
            written += len(frame)
    return written
