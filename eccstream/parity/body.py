"""Read the body of a format 2 sidecar, or of a set: digests, parity and the table of CRCs."""

from __future__ import annotations

from collections.abc import Iterator

from eccstream.lazy import np
from eccstream.parity.payload import Payload
from eccstream.parity.spread import Spread
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer, Bytes, Mask, Words

_COMPARED = 1 << 20


class Body:
    """The body that begins at `start`.

    If its payload cannot seek, ask for bands' parity in order, or for the digests and then CRCs.
    """

    def __init__(self, payload: Payload, start: int, spread: Spread) -> None:
        self._payload, self._start, self.spread = payload, start, spread
        self._table = start + spread.body_size - 4 * spread.sectors
        self._band, self._band_start = 0, start

    def digests(self) -> list[bytes | None]:
        """The digest of each piece; None where both copies are lost."""
        digests: list[bytes | None] = [None] * self.spread.pieces
        for band in range(self.spread.bands):
            found = self.digests_of(band)
            for piece, digest in zip(self.spread.pieces_of(band), found, strict=True):
                digests[piece] = digest
        if None in digests:
            spares = self._digests(self._table - DIGEST_SIZE * len(digests), len(digests))
            digests = [digest or spare for digest, spare in zip(digests, spares, strict=True)]
        return digests

    def digests_of(self, band: int) -> list[bytes | None]:
        """The first copies of the digests of a band's pieces."""
        return self._digests(self._seek(band), len(self.spread.pieces_of(band)))

    def crcs(self, first: int, count: int) -> tuple[Words, Mask | None]:
        """The table's CRCs for `count` sectors, and which are lost if any are."""
        table, lost = self._payload.read_units(self._table + 4 * first, count, 4)
        return table.view("<u4"), lost

    def read_parity(self, band: int, parity: Bytes) -> Mask:
        """Fill `parity`, an array of (checks, bytes of a slab); return which sectors are lost."""
        spread = self.spread
        start = self._seek(band) + DIGEST_SIZE * len(spread.pieces_of(band))
        lost = np.zeros((len(parity), spread.width), bool)
        for check, shard in enumerate(parity):
            shard[:], gone = self._payload.read_units(
                start + check * spread.slab_size, spread.width, spread.sector_size
            )
            lost[check] = False if gone is None else gone
        return lost

    def matches(self, parts: Iterator[Buffer]) -> bool:
        """Whether all that is left of the body is as in `parts`."""
        position = self._start
        for part in parts:
            whole = np.frombuffer(part, np.uint8)
            for at in range(0, len(whole), _COMPARED):
                expected = whole[at : at + _COMPARED]
                stored, lost = self._payload.read(position + at, len(expected))
                if (stored != expected)[... if lost is None else ~lost].any():
                    return False
            position += len(whole)
        return True

    def _seek(self, band: int) -> int:
        if band < self._band:
            self._band, self._band_start = 0, self._start
        while self._band < band:
            digests = len(self.spread.pieces_of(self._band))
            self._band_start += DIGEST_SIZE * digests + self.spread.parity_size
            self._band += 1
        return self._band_start

    def _digests(self, start: int, count: int) -> list[bytes | None]:
        data, gaps = self._payload.read_promised(start, DIGEST_SIZE * count)
        digests: list[bytes | None] = [
            bytes(data[at : at + DIGEST_SIZE]) for at in range(0, len(data), DIGEST_SIZE)
        ]
        for low, high in gaps:
            for number in range(low // DIGEST_SIZE, -(-high // DIGEST_SIZE)):
                digests[number] = None
        return digests
