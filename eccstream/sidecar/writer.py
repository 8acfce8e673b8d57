"""Write the sidecar of a file."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import closing, nullcontext
from functools import partial
from operator import call

from eccstream.files.output import AtomicFile
from eccstream.files.overlap import write_behind
from eccstream.files.reading import DiskFile, Progress, changed_while_read
from eccstream.sidecar.bands import BandData, map_bands, table_crcs
from eccstream.sidecar.layout import OWN_CODE, Band, Header, Layout
from eccstream.stream.descriptor import SIDECAR
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.frame import Draft
from eccstream.stream.sector import FULL_SECTOR, stripe_code
from eccstream.stream.spans import DEFAULT_SPAN
from eccstream.stripes.kernels import DIGEST_SIZE

_SECOND = 10**9


def write_sidecar(file: DiskFile, path: str, layout: Layout, progress: Progress) -> int:
    """Write or replace the sidecar at `path`, and return its size."""
    _outwait_timestamp(file.stat.st_mtime_ns)
    header = Header(layout, file.stat.st_mtime_ns, os.fsencode(os.path.basename(file.path)))
    cutter, written = FrameCutter(OWN_CODE, DEFAULT_SPAN, flags=SIDECAR), 0
    ahead = map_bands(partial(_record, file, layout), layout)

    def drafts() -> Iterator[Draft]:
        for part in _payload(header, ahead, progress):
            yield from cutter.push(memoryview(part))
        yield from cutter.drain(last=True, compact=layout.sector_size < FULL_SECTOR)

    with closing(ahead), AtomicFile(path, overwrite=True, mode=0o600) as output:
        with write_behind() if layout.bands > 1 else nullcontext(call) as later:
            for frame in map(Draft.seal, drafts()):
                later(partial(output.write, frame))
                written += len(frame)
        if file.changed():
            raise changed_while_read()
        # Parity gives away what the file holds, so it is no more readable than the file.
        output.copy_metadata(file.stat, times=False)
        output.commit()
    return written


def _record(file: DiskFile, layout: Layout, band: Band) -> tuple[bytes, int]:
    """A band's record, and how much of the file it covers."""
    data, code = BandData(file, layout, band, strict=True), stripe_code(layout.spec)
    if data.missing.any():
        raise changed_while_read()
    code.fill_parity(data.grid, band.absent // band.stripes)
    table = table_crcs(data.sectors).astype("<u4", copy=False)
    record = b"".join((data.digest, table.data, data.grid[code.dimension :].data))
    return record, sum(extent.length for extent in band.extents)


def _payload(
    header: Header, records: Iterator[tuple[bytes, int]], progress: Progress
) -> Iterator[bytes]:
    digests = bytearray()
    yield header.pack() + header.name
    for record, covered in records:
        yield record
        digests += record[:DIGEST_SIZE]
        progress(covered)
    yield bytes(digests) + header.name + header.pack()


def _outwait_timestamp(mtime_ns: int) -> None:
    """Wait until an edit would get another time than this one; else it would pass for rot."""
    tick = 2 * _SECOND if mtime_ns % _SECOND == 0 else _SECOND // 50
    left = mtime_ns + tick - time.time_ns()
    if 0 < left <= tick:
        time.sleep(left / _SECOND)
