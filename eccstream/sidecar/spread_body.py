"""Make the body of a format 2 sidecar, or of a set, reading the data once."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator

from eccstream import kernel
from eccstream.files.reading import Progress, RandomAccess, changed_while_read
from eccstream.lazy import np
from eccstream.sidecar.parity import Stretch, add_parity
from eccstream.sidecar.sectors import table_crcs
from eccstream.sidecar.spool import Spool
from eccstream.sidecar.spread import Spread
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer, digest

_TABLE_MEMORY = 5 << 20
"""Enough for the CRCs of one band and a little more, so that up to there nothing is spooled."""
_PART = 1 << 20


def spread_body(
    file: RandomAccess,
    spread: Spread,
    progress: Progress,
    seen: Callable[[int, memoryview], None] | None = None,
    scratch_folder: str | None = None,
) -> Generator[Buffer, None, None]:
    """The body in parts, none of which changes afterwards.

    Args:
        file: The data, all of which must be readable.
        spread: Its layout.
        progress: Told of the data as it is read.
        seen: Given each range of the data once, with its offset: in order if there is one band.
            The calls come from either of two threads, but one at a time.
        scratch_folder: Where the CRCs of long data wait for their turn.
    """
    digests, lock = bytearray(DIGEST_SIZE * spread.pieces), threading.Lock()

    def in_order(stretch: Stretch) -> None:
        if stretch.gaps:
            raise changed_while_read()
        if seen:
            seen(stretch.offset, stretch.data[: stretch.length])
        progress(stretch.length)

    def look(stretch: Stretch) -> None:
        data = stretch.data[: stretch.length]
        for start in range(0, len(data), spread.piece_size):
            at = (stretch.offset + start) // spread.piece_size * DIGEST_SIZE
            digests[at : at + DIGEST_SIZE] = digest(data[start : start + spread.piece_size])
        sectors = np.frombuffer(stretch.data, np.uint8).reshape(-1, spread.sector_size)
        crcs = table_crcs(sectors).astype("<u4").view(np.uint8).reshape(-1, 4 * spread.width)
        with lock:
            table.add(stretch.offset // spread.cell_size + np.arange(len(crcs)), crcs)

    with Spool(4 * spread.width, _TABLE_MEMORY, scratch_folder) as table:
        for band in range(spread.bands):
            parity = np.zeros(spread.parity_size, np.uint8).data
            add_parity(file, spread, band, parity, look, strict=True, in_order=in_order)
            yield b"".join(
                digests[DIGEST_SIZE * piece : DIGEST_SIZE * (piece + 1)]
                for piece in spread.pieces_of(band)
            )
            yield from _copies(parity)
            del parity
        yield digests
        yield from _in_order(table, spread)


def _copies(parity: memoryview) -> Iterator[memoryview]:
    """Whoever holds on to a part must not keep the whole band in memory."""
    for start in range(0, len(parity), _PART):
        part = parity[start : start + _PART]
        copy = kernel.allocate(len(part))
        kernel.copy(part, copy)
        yield copy


def _in_order(table: Spool, spread: Spread) -> Iterator[memoryview]:
    step = -(-_PART // (4 * spread.width))
    for first in range(0, spread.cells, step):
        cells, crcs = table.get(first, first + step)
        yield crcs[cells.argsort()].reshape(-1).data[: 4 * (spread.sectors - first * spread.width)]
