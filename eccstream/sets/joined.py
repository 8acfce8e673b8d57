"""The members of a set laid end to end, as the one file that its parity covers."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence

from eccstream.disk.reading import DiskFile, KnownBadError, changed_while_read, is_unreadable
from eccstream.parity.findings import Findings
from eccstream.sets.listing import Listing
from eccstream.sets.manifest import Manifest

NOWHERE = -1


class JoinedFiles:
    """Each member starts on a sector. One that cannot be had reads as a range of bad blocks."""

    def __init__(
        self,
        manifest: Manifest,
        offsets: Sequence[int],
        listing: Listing,
        sources: Sequence[int],
        findings: Findings | None = None,
    ) -> None:
        """`sources` has each member's entry in the listing, or NOWHERE; `findings` their slips."""
        self._sizes, self._offsets, self._findings = manifest.sizes, offsets, findings
        self._listing, self._sources = listing, sources
        self.size = offsets[-1]

    def read_some(self, buffer: memoryview, offset: int) -> int:
        """Read within one member. No file stays open, so any thread may call this."""
        if offset >= self.size:
            return 0
        member = bisect_right(self._offsets, offset) - 1
        into = offset - self._offsets[member]
        buffer = buffer[: self._offsets[member + 1] - offset]
        content = buffer[: max(0, self._sizes[member] - into)]
        if content and (count := self._read_member(member, content, into)) < len(content):
            return count
        buffer[len(content) :] = bytes(len(buffer) - len(content))
        return len(buffer)

    def _read_member(self, member: int, buffer: memoryview, into: int) -> int:
        entry = self._sources[member]
        if entry == NOWHERE:
            raise KnownBadError(len(buffer), "is gone")
        try:
            with self._listing.open(entry) as file:
                return self._read_file(member, file, buffer, into)
        except OSError as cause:
            # A member that was changed or locked away meanwhile must not stop the others.
            error = (
                cause if is_unreadable(cause) else KnownBadError(len(buffer), str(cause.strerror))
            )
            error.filename = self._listing.full_path(entry)
            raise error from None

    def _read_file(self, member: int, file: DiskFile, buffer: memoryview, into: int) -> int:
        if self._findings:
            aligned = self._findings.aligned(file, self._offsets[member], self._sizes[member])
            return aligned.read_some(buffer, into)
        if not (count := file.read_some(buffer, into)):
            raise changed_while_read()
        return count
