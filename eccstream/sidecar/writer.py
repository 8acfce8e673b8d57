"""Write the sidecar of a file, and the parts of one that a set shares."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing

from eccstream.codes.spec import LONG_CODE
from eccstream.container.framing import write_frames
from eccstream.disk.commit_group import commit_soon
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import DiskFile, Progress, changed_while_read
from eccstream.parity.making import SHORT_SPAN, spread_body
from eccstream.parity.spread import Spread
from eccstream.sidecar.bands import band_body
from eccstream.sidecar.layout import OWN_CODE, Header, Layout
from eccstream.stream.descriptor import SIDECAR
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.sector import FULL_SECTOR
from eccstream.stream.spans import DEFAULT_SPAN
from eccstream.stripes.kernels import Buffer

_SECOND = 10**9
_LONG_SPAN_UP_TO = 32 << 20
"""More payload means a band's parity that leaves memory only for short frames."""
_COMPACT_UP_TO = 32 << 10
"""With less payload, the parity in full sectors would cost more than a quarter."""


def write_sidecar(file: DiskFile, path: str, layout: Layout | Spread, progress: Progress) -> int:
    """Write or replace the sidecar at `path`, with the open group if any; return its size."""
    outwait_timestamp(file.stat.st_mtime_ns)
    name = file.path if file.is_device else os.path.basename(file.path)
    header = Header(layout, file.stat.st_mtime_ns, os.fsencode(name))

    def payload(body: Generator[Buffer, None, None]) -> Generator[Buffer, None, None]:
        yield (packed := header.pack()) + header.name
        yield from body
        yield header.name + packed

    with AtomicFile(path, overwrite=True, mode=0o600) as output:
        if isinstance(layout, Spread):
            body = spread_body(file, layout, progress, scratch_folder=os.path.dirname(path) or ".")
            written = write_container(payload(body), header.payload_size, output.write)
        else:
            with closing(band_body(file, layout, progress)) as body:
                cutter = FrameCutter(OWN_CODE, DEFAULT_SPAN, flags=SIDECAR)
                behind, compact = layout.bands > 1, layout.sector_size < FULL_SECTOR
                written = write_frames(
                    payload(body), cutter, output.write, behind=behind, compact=compact
                )
        if file.changed():
            raise changed_while_read()
        # Parity gives away what the file holds, so it is no more readable than the file.
        output.copy_metadata(file, times=False)
        file.warnings += output.warnings
        commit_soon(output, file)
    return written


def write_container(
    parts: Iterable[Buffer], payload_size: int, write: Callable[[memoryview], object]
) -> int:
    """Write the format 2 container for a payload whose parts nobody changes; return its size."""
    span = DEFAULT_SPAN if payload_size <= _LONG_SPAN_UP_TO else SHORT_SPAN
    cutter, compact = FrameCutter(LONG_CODE, span, flags=SIDECAR), payload_size <= _COMPACT_UP_TO
    return write_frames(parts, cutter, write, behind=payload_size > span, compact=compact)


def outwait_timestamp(mtime_ns: int) -> None:
    """Wait until an edit would get another time than this one; else it would pass for rot."""
    tick = 2 * _SECOND if mtime_ns % _SECOND == 0 else _SECOND // 50
    left = mtime_ns + tick - time.time_ns()
    if 0 < left <= tick:
        time.sleep(left / _SECOND)
