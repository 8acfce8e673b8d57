"""Make the body of a format 2 sidecar, or of a set, reading the data once."""

from __future__ import annotations

import io
import sys
import threading
from array import array
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import chain, islice
from typing import IO

from eccstream import kernel
from eccstream.disk.output import working_file, write_all
from eccstream.disk.reading import Progress, RandomAccess, changed_while_read
from eccstream.parity.sectors import table_turn
from eccstream.parity.slabs import Stretch, add_parity
from eccstream.parity.spread import Spread
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer, digest

SHORT_SPAN = 1536 << 10
"""Two stripes, once rounded up: the span of the sidecar's own frames where a band's parity takes
most of the memory. A longer hole in the sidecar costs a few of the file's checks, and no more."""

_TABLE_MEMORY = 5 << 20
"""Enough for the CRCs of one band and a little more, so that up to there no file is needed."""
_HELD_BACK = 2 * (SHORT_SPAN + (1 << 20))
"""The most that waits for a frame: two spans, each rounded up to whole stripes."""
_PART = 1 << 20
_BAND_PARTS = 3
"""A band is given out as its digests, most of its parity, and the end of that."""


def spread_body(
    file: RandomAccess, spread: Spread, progress: Progress, scratch_folder: str | None = None
) -> Generator[Buffer, None, None]:
    """The body in parts, none of which changes afterwards.

    Args:
        file: The data, all of which must be readable.
        spread: Its layout.
        progress: Told of the data as it is read.
        scratch_folder: Where the CRCs of long data wait for their turn.
    """
    digests, lock = bytearray(DIGEST_SIZE * spread.pieces), threading.Lock()

    def look(stretch: Stretch) -> None:
        if stretch.gaps:
            raise changed_while_read()
        data = stretch.data[: stretch.length]
        for start in range(0, len(data), spread.piece_size):
            at = (stretch.offset + start) // spread.piece_size * DIGEST_SIZE
            digests[at : at + DIGEST_SIZE] = digest(data[start : start + spread.piece_size])
        crcs = _table_bytes(stretch, spread.sector_size)
        with lock:
            table.seek(4 * (stretch.offset // spread.sector_size))
            table.write(crcs)
            progress(stretch.length)

    with _table_store(spread, scratch_folder) as table:
        for band in range(spread.bands):
            parity = kernel.allocate(spread.parity_size)
            add_parity(file, spread, band, parity, look, fresh=True)
            yield b"".join(
                digests[DIGEST_SIZE * piece : DIGEST_SIZE * (piece + 1)]
                for piece in spread.pieces_of(band)
            )
            # The end waits for its frame, and must not keep the whole band in memory meanwhile.
            held = _HELD_BACK if band + 1 < spread.bands else 0
            yield parity[: max(0, len(parity) - held)]
            end = bytes(parity[max(0, len(parity) - held) :])
            del parity
            yield end
        yield digests
        table.seek(0)
        yield from iter(partial(table.read, _PART), b"")


@contextmanager
def finished_body(
    file: RandomAccess, spread: Spread, progress: Progress, scratch_folder: str
) -> Iterator[Iterator[Buffer]]:
    """As `spread_body`, but all the data is read on entry, for a caption that depends on it.

    The last band's parity waits in memory, and that of any others in a working file.
    """
    with ExitStack() as stack:
        body = stack.enter_context(closing(spread_body(file, spread, progress, scratch_folder)))
        earlier: Iterable[bytes] = ()
        if spread.bands > 1:
            spool = stack.enter_context(working_file(scratch_folder))
            for part in islice(body, _BAND_PARTS * (spread.bands - 1)):
                write_all(spool.fileno(), memoryview(part))
            spool.seek(0)
            earlier = iter(partial(spool.read, _PART), b"")
        yield chain(earlier, [next(body)], body)


def _table_bytes(stretch: Stretch, sector_size: int) -> Buffer:
    count = -(-stretch.length // sector_size)
    sectors = stretch.data[: count * sector_size].cast("B", (count, sector_size))
    crcs = array("I", bytes(4 * count))
    kernel.crc_rows(sectors, table_turn(sector_size), memoryview(crcs))
    if sys.byteorder == "big":
        crcs.byteswap()
    return crcs.tobytes()


def _table_store(spread: Spread, folder: str | None) -> IO[bytes]:
    return io.BytesIO() if 4 * spread.sectors <= _TABLE_MEMORY else working_file(folder)
