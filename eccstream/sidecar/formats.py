"""The steps that differ between the two formats. Nothing else asks which one a sidecar has."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from typing import NamedTuple

from eccstream.container.damage_map import DamageMap
from eccstream.container.framing import write_frames
from eccstream.disk.reading import Progress
from eccstream.parity.body import Body
from eccstream.parity.envelope import Envelope, write_container
from eccstream.parity.making import spread_body
from eccstream.parity.sectors import DataFile, read_gaps
from eccstream.parity.spread import Spread
from eccstream.sidecar.format1.bands import BandData, band_body, records
from eccstream.sidecar.format1.check import BandCheck
from eccstream.sidecar.format1.layout import OWN_CODE, Layout
from eccstream.sidecar.format2.check import SpreadCheck
from eccstream.stream.descriptor import SIDECAR
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.sector import FULL_SECTOR
from eccstream.stream.spans import DEFAULT_SPAN
from eccstream.stripes.kernels import Buffer, digest

Write = Callable[[memoryview], object]
_SAMPLE = 8 << 20


class Format1(NamedTuple):
    layout: Layout

    def body(self, file: DataFile, progress: Progress, _: str) -> Generator[Buffer, None, None]:
        return band_body(file, self.layout, progress)

    def write(self, payload: Iterable[Buffer], _: int, write: Write) -> int:
        cutter = FrameCutter(OWN_CODE, DEFAULT_SPAN, flags=SIDECAR)
        behind, compact = self.layout.bands > 1, self.layout.sector_size < FULL_SECTOR
        return write_frames(payload, cutter, write, behind=behind, compact=compact)

    def checking(
        self, file: DataFile, sidecar: Envelope, progress: Progress, damage_map: DamageMap | None
    ) -> BandCheck:
        return BandCheck(file, sidecar, self.layout, progress, damage_map)

    def crcs(self, sidecar: Envelope, sectors: list[int]) -> Iterator[tuple[int, int]]:
        """Those of the sorted `sectors` whose CRCs are not lost, each with its CRC."""
        layout = self.layout
        for number, (_, table, lost, _, _) in enumerate(records(sidecar, layout, sidecar.payload)):
            for sector, row in layout.rows_in(layout.band(number), sectors):
                if lost is None or not lost[row]:
                    yield sector, int(table[row])

    def fingerprint(self, file: DataFile) -> bytes:
        """A digest of some 8 MiB of a file or more, which the start of its sidecar gives too."""
        return BandData(file, self.layout, self.layout.band(0)).digest if self.layout.bands else b""

    def recorded_fingerprint(self, sidecar: Envelope) -> bytes | None:
        """None if the sidecar has lost it."""
        first = next(records(sidecar, self.layout, sidecar.payload), None)
        return first.digest if first else b""


class Format2(NamedTuple):
    layout: Spread

    def body(
        self, file: DataFile, progress: Progress, scratch_folder: str
    ) -> Generator[Buffer, None, None]:
        return spread_body(file, self.layout, progress, scratch_folder)

    def write(self, payload: Iterable[Buffer], size: int, write: Write) -> int:
        return write_container(payload, size, write)

    def checking(
        self, file: DataFile, sidecar: Envelope, progress: Progress, damage_map: DamageMap | None
    ) -> SpreadCheck:
        return SpreadCheck(file, sidecar, self.layout, progress, damage_map)

    def crcs(self, sidecar: Envelope, sectors: list[int]) -> Iterator[tuple[int, int]]:
        body = sidecar.body_of(self.layout)
        for sector in sectors:
            table, lost = body.crcs(sector, 1)
            if lost is None:
                yield sector, int(table[0])

    def fingerprint(self, file: DataFile) -> bytes:
        layout, digests = self.layout, []
        buffer = memoryview(bytearray(layout.piece_size))
        for piece in layout.pieces_of(0)[:: self._sample_step]:
            data = buffer[: layout.size - piece * layout.piece_size]
            read_gaps(file, data, piece * layout.piece_size)
            digests.append(digest(data))
        return digest(b"", *digests)

    def recorded_fingerprint(self, sidecar: Envelope) -> bytes | None:
        body = Body(sidecar.payload, sidecar.body_start, self.layout)
        digests = body.digests_of(0)[:: self._sample_step]
        return None if None in digests else digest(b"", *digests)

    @property
    def _sample_step(self) -> int:
        return max(1, self.layout.size // max(1, self.layout.bands) // _SAMPLE)


def format_of(layout: Layout | Spread) -> Format1 | Format2:
    return Format2(layout) if isinstance(layout, Spread) else Format1(layout)
