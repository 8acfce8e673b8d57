"""Keep what the repairs of a set's members displace, in one undo file, and put it back."""

from __future__ import annotations

import errno
import os
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

from eccstream.disk.locks import open_locked
from eccstream.disk.names import undo_path
from eccstream.disk.reading import DiskFile, Progress, open_regular
from eccstream.errors import EccError
from eccstream.outcome import Outcome
from eccstream.reasons import Reason, because
from eccstream.repair.journal import Journal, scratch_journal
from eccstream.repair.undo.steps import Undo
from eccstream.repair.undo.stored import UndoFile
from eccstream.sets.listing import Listing
from eccstream.sets.member import Member
from eccstream.sets.protect import update_set
from eccstream.sets.request import Outcomes, Request
from eccstream.sets.selection import Selection
from eccstream.sets.stored import StoredSet
from eccstream.sets.survey import Survey, open_folder

_SMALL_FILE = 16 << 20
"""Up to here, mending a file twice costs less than writing the undo file once more."""


class SetUndo(ExitStack):
    """The undo file is written whole each time, so the entries of small files go in together."""

    def __init__(self, survey: Survey, set_file: DiskFile) -> None:
        super().__init__()
        self._survey, self._owner = survey, set_file.stat
        self._stored = self.enter_context(UndoFile(undo_path(set_file.path), self._owner.st_uid))
        self._prepared = False

    def prepare(self) -> None:
        """Add all small members' entries, ahead of the first repair, which then saves them."""
        survey = self._survey
        small = [] if self._prepared else [
            Member(survey, number)
            for number in survey.selected()
            if number in survey.census.differing and survey.manifest.sizes[number] <= _SMALL_FILE
        ]  # fmt: skip
        self._prepared = True
        for member in small if len(small) > 1 else ():
            with (
                suppress(EccError, OSError),  # its own repair meets the error again, and reports it
                survey.listing.open(member.entry) as file,
                scratch_journal(file, os.path.dirname(self._stored.path)) as journal,
            ):
                finding = member.examine(file, journal)
                if finding.size is not None and member.entry not in survey.listing.journalled:
                    journal.seal(finding.size)
                    slipped = finding.outcome.report.resyncs > 0
                    self._stored.add(file, journal, slipped=slipped, member=member.path)

    def keeper(self, member: Member) -> _Keeper:
        return _Keeper(self, member.path)

    def keep(self, path: str, file: DiskFile, mended: Journal, slipped: bool) -> bool:
        if not self._stored.add(file, mended, slipped=slipped, member=path):
            return False
        self._stored.save()
        if os.geteuid() == 0 and self._survey.listing.owners == {self._owner.st_uid}:
            with suppress(OSError):  # so that the owner's own repairs can add to it
                os.lchown(self._stored.path, self._owner.st_uid, self._owner.st_gid)
        return True


@dataclass(frozen=True)
class _Keeper:
    undo: SetUndo
    path: str

    def keep(self, file: DiskFile, mended: Journal, slipped: bool) -> bool:
        return self.undo.keep(self.path, file, mended, slipped)


def undo_repairs(
    request: Request, file: DiskFile, stored: StoredSet, progress: Progress
) -> Outcomes:
    """Undo the latest repair of each selected member, and update the set to take them as good."""
    path = undo_path(request.path)
    with ExitStack() as stack:
        listing = Listing(open_folder(stack, request), stored.manifest.excludes, request.is_store)
        marks, names = request.selection.marks(listing), Counter(listing.inodes)
        # Paths come from the listing, and never from the undo file.
        with UndoFile(path, file.stat.st_uid) as kept:
            entries = [e for e in listing.files() if marks[e] and kept.entries_of(listing.path(e))]
        if not entries:
            raise because(Reason.NOTHING_TO_UNDO, EccError("has no repair to undo"))
        done = {}
        for entry in entries:
            try:
                done[entry] = _put_back(listing, entry, path, names, request.force)
            except (EccError, OSError) as error:
                done[entry] = Outcome.of_error(listing.full_path(entry), error)
            done[entry].path = request.show(listing.path(entry))
        undone = [entry for entry in entries if done[entry].ok]
        outcomes = Outcomes(request)
        if undone:
            whole = replace(request, selection=Selection(), force=False)
            accepted = {done[entry].path for entry in undone}
            outcomes = update_set(whole, stored, None, progress, prune=False, accepted=accepted)
        for entry in undone:
            if outcomes.own and outcomes.own.ok:
                assert listing.folder
                with listing.folder.pinned(listing.path(entry)) as at, open_regular(at) as member:
                    Undo(path, listing.path(entry)).forget(member)
            else:
                done[
                    entry
                ].message = "its last repair was undone, but the set still calls that damage"
    outcomes.notable[:0] = done.values()
    return outcomes


def _put_back(listing: Listing, entry: int, path: str, names: Counter[int], force: bool) -> Outcome:
    assert listing.folder
    inside = listing.path(entry)
    with listing.folder.pinned(inside) as pinned, open_locked(pinned, exclusive=True) as file:
        if file.stat.st_nlink > max(1, names[file.stat.st_ino]):
            raise OSError(errno.EMLINK, "has a hard link outside the folder, so it was not written")
        return Undo(path, inside).put_back(file, force)
