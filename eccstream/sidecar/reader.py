"""Read a sidecar, making the most of one that is itself beyond repair."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

from eccstream.disk.reading import RandomAccess
from eccstream.errors import DamageError, FormatError, VersionError
from eccstream.parity.body import Body
from eccstream.parity.payload import Payload
from eccstream.parity.spread import Spread, malformed
from eccstream.reasons import Reason, because
from eccstream.sidecar.layout import HEADER_SIZE, Band, Header, name_length
from eccstream.stream.events import End
from eccstream.stripes.kernels import DIGEST_SIZE, Bytes, Mask, Words

_LEAST_LEFT = 8
"""A sidecar cut to less than one part in this many is not worth reading."""


class Record(NamedTuple):
    """What format 1 holds for a band. A mask is None if the sidecar lost none of that part."""

    digest: bytes | None
    table: Words
    table_lost: Mask | None
    parity: Bytes
    parity_lost: Mask | None


class SidecarReader:
    """Gives the header; then for format 1 the records in order, and for format 2 the body."""

    def __init__(self, source: RandomAccess) -> None:
        self._source = source
        self._payload = Payload(source)
        with _blaming_the_sidecar():
            self.header = self._first_header() or self._last_header()
        self._position = self.header.body_start
        # This also bounds the work that a made-up header can ask for by the sidecar's own size.
        if self.header.payload_size > _LEAST_LEFT * source.size:
            raise _ruined()

    @property
    def own(self) -> End:
        """The damage found so far in the sidecar itself."""
        return self._payload.own

    def body(self, *, afresh: bool = False) -> Body:
        """Only the first can do without `afresh`, which reads the sidecar once more."""
        assert isinstance(self.header.layout, Spread)
        payload = Payload(self._source) if afresh else self._payload
        return Body(payload, self.header.body_start, self.header.layout)

    def record(self, band: Band) -> Record:
        layout = self.header.layout
        digest, digest_lost = self._next(1, DIGEST_SIZE)
        table, table_lost = self._next(band.present, 4)
        parity, parity_lost = self._next(layout.spec.redundancy * band.stripes, layout.sector_size)
        known = digest.tobytes() if digest_lost is None else self._spare_digest(band.number)
        return Record(known, table.view("<u4"), table_lost, parity, parity_lost)

    def sector_crcs(self, sectors: Sequence[int]) -> list[int | None]:
        """The table's CRCs of a few sectors, or None where lost. Use it on a reader of its own."""
        layout, wanted = self.header.layout, sorted(set(sectors))
        found: dict[int, int] = {}
        if isinstance(layout, Spread):
            body = self.body()
            for sector in wanted:
                table, lost = body.crcs(sector, 1)
                if lost is None:
                    found[sector] = int(table[0])
        else:
            for band in map(layout.band, range(layout.bands)):
                _, table, lost, _, _ = self.record(band)
                for sector, row in layout.rows_in(band, wanted):
                    if lost is None or not lost[row]:
                        found[sector] = int(table[row])
        return [found.get(sector) for sector in sectors]

    def finish(self) -> None:
        """Check the rest of the sidecar."""
        end = self._payload.drain()
        if not end.loss and end.size != self.header.payload_size:
            raise malformed()

    def _next(self, count: int, size: int) -> tuple[Bytes, Mask | None]:
        self._position += count * size
        return self._payload.read_units(self._position - count * size, count, size)

    def _first_header(self) -> Header | None:
        fixed = self._payload.read_whole(0, HEADER_SIZE)
        name = fixed and self._payload.read_whole(HEADER_SIZE, name_length(fixed))
        return None if fixed is None or name is None else Header.unpack(fixed, name)

    def _last_header(self) -> Header:
        whole = Payload(self._source).drain()
        size = whole.size
        if not whole.loss:
            raise malformed()
        fixed = Payload(self._source).read_whole(size - HEADER_SIZE, HEADER_SIZE)
        if fixed and whole.complete:
            length = name_length(fixed)
            name = Payload(self._source).read_whole(size - HEADER_SIZE - length, length)
            if name is not None and (header := Header.unpack(fixed, name)).payload_size == size:
                return header
        raise _ruined()

    def _spare_digest(self, number: int) -> bytes | None:
        end = self.header.body_start + self.header.layout.body_size
        start = end - (self.header.layout.bands - number) * DIGEST_SIZE
        return self._ending.read_whole(start, DIGEST_SIZE)

    @cached_property
    def _ending(self) -> Payload:
        return Payload(self._source)


def _ruined() -> DamageError:
    cause = "its sidecar is damaged beyond repair, so the file cannot be checked"
    return because(Reason.SIDECAR_RUINED, DamageError(cause))


@contextmanager
def _blaming_the_sidecar() -> Iterator[None]:
    try:
        yield
    except VersionError as error:
        raise VersionError(f"its sidecar was {error}") from None
    except FormatError:
        cause = "what should be its sidecar is not one, or is ruined"
        raise because(Reason.NOT_A_SIDECAR, FormatError(cause)) from None
