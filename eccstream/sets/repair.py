"""Repair a folder by its set, in place."""

from __future__ import annotations

import errno
import os
from collections import defaultdict
from contextlib import suppress
from functools import cached_property

from eccstream.disk.folder import Folder
from eccstream.disk.locks import open_locked
from eccstream.disk.names import undo_path
from eccstream.disk.reading import DiskFile, changed_while_read, no_progress
from eccstream.outcome import Outcome, Status, explain
from eccstream.reasons import Reason
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.driver import mark_repaired, repair_file
from eccstream.repair.journal import remove_journal
from eccstream.sets.check import Check
from eccstream.sets.manifest import TOP, UNFINISHED
from eccstream.sets.member import Member
from eccstream.sets.restore import Restorer, write_member
from eccstream.sets.survey import Survey
from eccstream.sets.undo import SetUndo
from eccstream.sets.writer import write_set


class Repair(Check):
    """Mends in place. `file` is the set, under its lock."""

    def __init__(self, survey: Survey, file: DiskFile, *, keep_displaced: bool) -> None:
        super().__init__(survey)
        self._file = file
        self._restorer: Restorer | None = None
        self._undo = self.enter_context(SetUndo(survey, file)) if keep_displaced else None

    def _check_set(self) -> Outcome:
        """This comes first, while the members are still as the survey knows them."""
        outcome, survey, stored = super()._check_set(), self.survey, self.survey.stored
        if outcome.status != Status.REPAIRABLE:
            with suppress(OSError):
                remove_journal(self.request.path)
            return outcome
        try:
            if stored.check().loss or self._parity_is_wrong:
                write_set(
                    self.request.path,
                    stored.packed_list,
                    stored.spread,
                    survey.data,
                    no_progress,
                    lambda output: output.copy_metadata(self._file, times=False),
                )
            else:
                repair_file(self._file, ContainerExaminer(force=True, sidecar=True))
                stored.source = self._file.reopened()
            outcome.status, outcome.reason = Status.REPAIRED, None
        except OSError as error:
            outcome.status = Status.ERROR
            outcome.message = f"could not be mended: {explain(error, self.request.path)}"
        return outcome

    def _differing(self, member: Member) -> Outcome:
        survey = self.survey
        assert survey.folder
        if not survey.may_be_damaged(member.number):
            return super()._differing(member)
        survey.mend()  # before any write, while all members are as they were found
        if self._undo:
            self._undo.prepare()
        with (
            survey.folder.pinned(member.path) as path,
            open_locked(path, exclusive=True, cached=self.request.cached) as file,
        ):
            if self._has_other_names(member, file):
                return self._replace(member, file)
            keeper = self._undo.keeper(member) if self._undo else None
            outcome = repair_file(file, member, keeper).outcome
            if outcome.reason == Reason.DISPLACED_KEPT:
                outcome.extras["undo_file"] = undo_path(self.request.shown_set)
            if outcome.status == Status.REPAIRED and file.stat.st_nlink > 1:
                survey.mended_inodes.add(file.stat.st_ino)
            return outcome

    def _has_other_names(self, member: Member, file: DiskFile) -> bool:
        """Whether a write would also reach a file that is not this member, or a copy of it."""
        if file.stat.st_nlink <= 1:
            return False
        manifest, names = self.survey.manifest, self._members_by_inode[file.stat.st_ino]
        alike = [n for n in names if manifest.digest(n) == manifest.digest(member.number)]
        return len(alike) != file.stat.st_nlink

    @cached_property
    def _members_by_inode(self) -> dict[int, list[int]]:
        members, census = defaultdict(list), self.survey.census
        for number in census.differing:
            members[self.survey.listing.inodes[census.places[number]]].append(number)
        return members

    def _replace(self, member: Member, file: DiskFile) -> Outcome:
        """Put a new file under this one name. The other names keep the old bytes."""
        outcome = member.examine(file).outcome
        if outcome.status == Status.REPAIRABLE:
            with self.survey.listing.holding(member.entry, file):
                if not write_member(member, file.path, replaces=file)[1]:
                    raise changed_while_read()
            outcome.status = Status.REPAIRED
            outcome.message = "it is a new file now, and its other hard links are as they were"
        return outcome

    def _rebuild(self, member: Member) -> Outcome:
        return member.rebuilt(*self._open_restorer().restore(member))

    def _unfinished(self, member: Member) -> Outcome:
        self._open_restorer().resume(member.number)
        mark_repaired(outcome := super()._unfinished(member), resumed=True)
        return outcome

    def _open_restorer(self) -> Restorer:
        if self._restorer is None:
            folder = self.survey.folder or self._make_top()
            self._restorer = Restorer(folder, self.survey.manifest, self.survey.path_of)
            if not self.survey.folder:
                self._restorer.begin(TOP)
        return self._restorer

    def _make_top(self) -> Folder:
        """Only a set that lies elsewhere outlives its folder."""
        above, name = os.path.split(self.request.folder)
        if os.path.realpath(above) != above:
            raise NotADirectoryError(errno.ENOTDIR, "a link has taken its place", above)
        os.makedirs(os.path.join(above, name), UNFINISHED)
        return self.enter_context(Folder(self.request.folder))

    def _finish(self) -> None:
        if self._restorer:
            self._restorer.finish()
