"""Read a sidecar."""

from __future__ import annotations

from collections.abc import Sequence

from eccstream.container.damage_map import DamageMap
from eccstream.disk.reading import Progress, RandomAccess
from eccstream.errors import DamageError, FormatError, VersionError
from eccstream.parity.envelope import Envelope
from eccstream.parity.sectors import DataFile
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason, because
from eccstream.sidecar.check import FileCheck
from eccstream.sidecar.format1.layout import Layout
from eccstream.sidecar.formats import format_of
from eccstream.sidecar.layout import HEADER_SIZE, Header
from eccstream.stream.events import End


class SidecarReader(Envelope):
    """It reads forwards only, so it serves either one check or one call for CRCs."""

    def __init__(self, source: RandomAccess, *, head_only: bool = False) -> None:
        try:
            super().__init__(source, HEADER_SIZE, head_only=head_only)
        except VersionError as error:
            raise VersionError(f"its sidecar was {error}") from None
        self.header: Header = self.header._replace(name=self.caption)

    @property
    def own(self) -> End:
        """The damage found so far in the sidecar itself."""
        return self.payload.own

    def checking(
        self, file: DataFile, progress: Progress, damage_map: DamageMap | None = None
    ) -> FileCheck[Layout | Spread]:
        """A check of the file, which is yet to be run."""
        return format_of(self.header.layout).checking(file, self, progress, damage_map)

    def sector_crcs(self, sectors: Sequence[int]) -> list[int | None]:
        """The table's CRCs of a few sectors, or None where lost."""
        found = dict(format_of(self.header.layout).crcs(self, sorted(set(sectors))))
        return [found.get(sector) for sector in sectors]

    def _take_header(self, header: bytes) -> tuple[int, int]:
        self.header = Header.unpack(header)
        return len(self.header.name), self.header.layout.body_size

    def _not_one(self) -> FormatError:
        cause = "what should be its sidecar is not one, or is ruined"
        return because(Reason.NOT_A_SIDECAR, FormatError(cause))

    def _ruined(self) -> DamageError:
        cause = "its sidecar is damaged beyond repair, so the file cannot be checked"
        return because(Reason.SIDECAR_RUINED, DamageError(cause))
