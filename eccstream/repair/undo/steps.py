"""Keep what a repair displaces, and put it back.

An undo takes back the latest repair that left the file as it is, and gives exactly the content that
this repair found. It keeps what it displaces in turn, since that is the way to the repairs before.
"""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass, replace

from eccstream.disk.reading import DiskFile, RandomAccess, file_chunks, read_around
from eccstream.errors import EccError
from eccstream.lazy import np
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason, because
from eccstream.repair.driver import Examiner, Finding, repair_file
from eccstream.repair.journal import Journal, Patches, scratch_journal
from eccstream.repair.leaves import content_digest
from eccstream.repair.undo.stored import Entry, UndoFile
from eccstream.report import Report
from eccstream.text import count_of

_SECTOR = 512
_SMALL_FILE = 16 << 20
"""Up to here, mending a file twice costs less than writing the undo file once more."""


@dataclass(frozen=True)
class Undo:
    """The entries of one file in an undo file: the only one, or a `member` of a folder."""

    stored: UndoFile
    member: str = ""
    by_undo: bool = False

    def keep(self, file: DiskFile, mended: Journal, slipped: bool) -> bool:
        """False if the repair displaces only what is blank or unreadable."""
        kept = self.add(file, mended, slipped)
        self.stored.save(None if self.member else file)
        return kept

    def add(self, file: DiskFile, mended: Journal, slipped: bool) -> bool:
        member, by_undo = self.member, self.by_undo
        return self.stored.add(file, mended, slipped=slipped, member=member, by_undo=by_undo)

    def prepare(self, file: DiskFile, force: bool) -> None:
        """As `add_ahead`, for `put_back`."""
        if self._repairs() > 1:
            undoing = _Undoing(self.stored, self._entries(), force)
            add_ahead(replace(self, by_undo=True), file, undoing)

    def put_back(self, file: DiskFile, force: bool = False) -> Outcome:
        """Undo the latest repair. Call `forget` once the file's parity has been made anew.

        With `force`, the displaced bytes go back over whatever the file holds now.
        """
        if (earlier := self._repairs() - 1) < 0:
            raise nothing_to_undo()
        way_on = replace(self, by_undo=True) if earlier else None
        repair_file(file, _Undoing(self.stored, self._entries(), force), way_on)
        message = "its last repair was undone, and it now counts as good"
        if earlier:
            message += f"; {count_of(earlier, 'earlier repair')} can be undone too"
        report = Report(payload_bytes=file.reopened().size)
        return Outcome(
            file.path, Status.REPAIRED, report, message, {"repairs_left": earlier}, Reason.UNDONE
        )

    def forget(self, file: DiskFile) -> None:
        """Drop the repair that was undone; and with the last one, the ways that led to it."""
        entries = self._entries()
        repairs = [entry for entry in entries if not entry.by_undo]
        digest = content_digest(file) if len(repairs) > 1 else None
        undone = [entry for entry in repairs if entry.digest == digest] or repairs
        for entry in undone[:1] if len(repairs) > 1 else entries:
            self.stored.remove(entry)

    def _repairs(self) -> int:
        return sum(not entry.by_undo for entry in self._entries())

    def _entries(self) -> list[Entry]:
        """This file's, the latest first."""
        return self.stored.entries_of(self.member)[::-1]


def nothing_to_undo() -> EccError:
    return because(Reason.NOTHING_TO_UNDO, EccError("has no repair to undo"))


def add_ahead(undo: Undo, file: DiskFile, examiner: Examiner[Finding]) -> None:
    """An undo file is written whole each time, so the entries of small files go in together."""
    if file.size <= _SMALL_FILE:
        with (
            suppress(EccError, OSError),  # its own repair meets the error again, and reports it
            scratch_journal(file, os.path.dirname(undo.stored.path)) as journal,
        ):
            finding = examiner.examine(file, journal)
            if finding.size is not None:
                journal.seal(finding.size)
                undo.add(file, journal, finding.outcome.report.resyncs > 0)


def inherit(path: str, left_at: str, file: DiskFile) -> None:
    """Take over the entries of the undo file that a moved file left behind."""
    with UndoFile(left_at, file) as left, UndoFile(path, file) as stored:
        for entry in left.entries_of(""):
            stored.copy(entry, left)
        stored.save(file)


class _Undoing:
    """An examiner to which a file is right if it holds what a repair found."""

    def __init__(self, stored: UndoFile, entries: list[Entry], force: bool) -> None:
        self._stored, self._force = stored, force
        self._repairs = [entry for entry in entries if not entry.by_undo]
        self._undos = [entry for entry in entries if entry.by_undo]

    def vouch_for(self, file: DiskFile, mended: Journal) -> Report | None:
        wanted = {entry.digest for entry in self._repairs}
        return Report() if self._force or content_digest(mended) in wanted else None

    def examine(self, file: DiskFile, patches: Patches | None = None) -> Finding:
        entry, earlier = self._overlay(file) or self._exact(file)
        if earlier is file:  # an undo that was killed had got this far
            return Finding(Outcome(file.path, Status.CLEAN))
        if patches:
            _patch(file, earlier, patches)
        return Finding(Outcome(file.path, Status.REPAIRABLE), entry.size, entry.mtime_ns)

    def _overlay(self, file: DiskFile) -> tuple[Entry, RandomAccess] | None:
        """Bytes can be laid over other content only if they have a fixed place in it."""
        entry = self._repairs[0]
        earlier = self._stored.restored(entry, file)
        fits = file.size == entry.size == entry.base_size and not earlier.shifted
        return (entry, earlier) if self._force and fits else None

    def _exact(self, file: DiskFile) -> tuple[Entry, RandomAccess]:
        digest = content_digest(file)
        contents: dict[bytes, RandomAccess] = {digest: file}
        for way in self._undos:
            if way.base_digest in contents and way.digest not in contents:
                contents[way.digest] = self._stored.restored(way, contents[way.base_digest])
        for entry in self._repairs:
            if entry.digest == digest:
                return entry, file
            if entry.base_digest in contents:
                earlier = self._stored.restored(entry, contents[entry.base_digest])
                if content_digest(earlier) != entry.digest:
                    raise because(
                        Reason.UNDO_UNUSABLE, EccError(f"{self._stored.path}: is malformed")
                    )
                return entry, earlier
        cause = "has changed since its last repair, so that was not undone"
        raise because(Reason.CHANGED_SINCE_REPAIR, EccError(cause))


def _patch(file: DiskFile, wanted: RandomAccess, patches: Patches) -> None:
    offset = 0
    for chunk in file_chunks(wanted, skip_unreadable=False):
        data, now = np.frombuffer(chunk, np.uint8), np.zeros(len(chunk), np.uint8)
        present = read_around(file, now.data, offset, None)
        differs = data != now
        differs[present:] = True
        wrong = np.logical_or.reduceat(differs, np.arange(0, len(data), _SECTOR))
        patches.add_sectors(offset, data, wrong, _SECTOR)
        offset += len(data)
