"""A digest of some 8 MiB of a file or more, which its sidecar gives without being read through."""

from __future__ import annotations

from eccstream.parity.sectors import DataFile, read_gaps
from eccstream.parity.spread import Spread
from eccstream.sidecar.format1.bands import BandData
from eccstream.sidecar.layout import Layout
from eccstream.sidecar.reader import SidecarReader
from eccstream.stripes.kernels import digest

_SAMPLE = 8 << 20


def recorded_fingerprint(sidecar: SidecarReader) -> bytes | None:
    """None if the sidecar has lost it."""
    layout = sidecar.header.layout
    if not layout.bands:
        return b""
    if isinstance(layout, Layout):
        return sidecar.record(layout.band(0)).digest
    digests = sidecar.body().digests_of(0)[:: _step(layout)]
    return None if None in digests else digest(*digests)


def fingerprint(file: DataFile, layout: Layout | Spread) -> bytes:
    if not layout.bands:
        return b""
    if isinstance(layout, Layout):
        return BandData(file, layout, layout.band(0)).digest
    digests, buffer = [], memoryview(bytearray(layout.piece_size))
    for piece in layout.pieces_of(0)[:: _step(layout)]:
        data = buffer[: layout.size - piece * layout.piece_size]
        read_gaps(file, data, piece * layout.piece_size)
        digests.append(digest(data))
    return digest(*digests)


def _step(spread: Spread) -> int:
    return max(1, spread.size // spread.bands // _SAMPLE)
