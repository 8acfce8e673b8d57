"""Repair the members of a set in place."""

from __future__ import annotations

import errno
import os
from collections import Counter
from collections.abc import Hashable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from eccstream import system
from eccstream.disk.locks import open_locked
from eccstream.disk.reading import DiskFile, changed_while_read, open_regular
from eccstream.errors import EccError
from eccstream.match.ruling import disputed, is_half_repaired
from eccstream.match.terms import Seen, State
from eccstream.outcome import Outcome, Status, explain
from eccstream.reasons import Reason, reason_of
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.driver import mark_repaired, repair_file
from eccstream.repair.journal import remove_journal, scratch_journal
from eccstream.repair.undo.steps import Undo, add_ahead
from eccstream.repair.undo.stored import UndoFile
from eccstream.sets.member import Member
from eccstream.sets.recovery import Recovery
from eccstream.sets.restore import Restorer, write_member
from eccstream.sets.tending import Check, Task, rebuilt
from eccstream.sets.writer import write_set


@dataclass(frozen=True)
class Keeping:
    """Where the bytes go that repairs displace.

    Attributes:
        path, shown: Of the undo file that the members share.
        elsewhere: The same of those for files that have left the folder, by the file's path.
        owners: Of the members. If that is the set's owner alone, root gives them the undo file.
    """

    path: str
    shown: str
    elsewhere: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    owners: Set[int] = frozenset()


class Repair(Check):
    def __init__(
        self, task: Task, file: DiskFile, recovery: Recovery, keeping: Keeping | None
    ) -> None:
        super().__init__(task, file, recovery)
        self._keeping = keeping
        self._restorer: Restorer | None = None
        self._mended: set[Hashable] = set()
        # What other parity has mended or brought back helps this.
        self._right: set[str] = set()
        for pair, inside in task.wants:
            seen = pair.file or Seen(self.place.full(inside), "", 0, 0)
            if seen.identity in task.done and self._is_right_now(Member(recovery, pair), seen):
                self._right.add(seen.path)

    def _is_right_now(self, member: Member, seen: Seen) -> bool:
        with suppress(OSError), open_regular(seen.path) as file:
            if member.is_right(file):
                self._note_mended(member, seen)
                return True
        return False

    def _note_mended(self, member: Member, seen: Seen) -> None:
        now = seen._replace(size=member.size, mtime_ns=os.lstat(seen.path).st_mtime_ns)
        self.recovery.take_as_mended(member.number, now)

    def _check_set(self) -> Outcome:
        """This comes first, while the members are still as they were found."""
        outcome, stored = super()._check_set(), self.recovery.stored
        if outcome.status != Status.REPAIRABLE:
            return outcome
        try:
            if stored.check().loss or self._parity_is_wrong:
                data = self.recovery.data
                write_set(self.place.path, stored, data, like=self.file)
                stored.source = self.file = self.enter_context(open_regular(self.place.path))
            else:
                copies = self.task.parity.checking.copies
                repair_file(self.file, ContainerExaminer(sidecar=True, copies=copies))
                stored.source = self.file.reopened()
            remove_journal(self.place.path)
            outcome.status, outcome.reason = Status.REPAIRED, None
        except (EccError, OSError) as error:
            outcome.status, outcome.reason = Status.ERROR, reason_of(error)
            outcome.message = f"could not be mended: {explain(error, self.place.path)}"
        return outcome

    def _present(self, member: Member, inside: str) -> Outcome:
        seen, recovery = member.pair.seen, self.recovery
        if seen.path in self._right or seen.identity in self._mended:
            if not (seen.path in self._right or self._is_right_now(member, seen)):
                return disputed(seen, member.report())
            remove_journal(seen.path)
            status = Status.CLEAN if seen.path in self._right else Status.REPAIRED
            return Outcome(seen.path, status, member.report())
        if seen.identity in self.task.done:
            return disputed(seen, member.report())
        shared = self._undo_file  # which solves before any write, while all is as it was found
        with (
            recovery.files.pinned(seen.path) as path,
            open_locked(path, exclusive=True, cached=recovery.files.cached) as file,
        ):
            keeper, kept_in = None, ""
            if self._keeping and seen.path in self._keeping.elsewhere:
                own, kept_in = self._keeping.elsewhere[seen.path]
                keeper = Undo(self.enter_context(UndoFile(own, file)))
            elif self._keeping and shared:
                keeper, kept_in = Undo(shared, inside), self._keeping.shown
            if self._reaches_others(member, file):
                outcome = self._replace(member, file, keeper)
            elif (outcome := repair_file(file, member, keeper).outcome).status == Status.REPAIRED:
                self._mended.add(seen.identity)
            if outcome.reason == Reason.DISPLACED_KEPT:
                outcome.extras["undo_file"] = kept_in
            if outcome.status == Status.REPAIRED:
                self._note_mended(member, seen)
            return outcome

    @cached_property
    def _undo_file(self) -> UndoFile | None:
        wants, keeping = self.task.wants, self._keeping
        if not self.recovery.lacking.isdisjoint(want.pair.record.member for want in wants):
            self.recovery.mend()
        if keeping is None:
            return None
        stored = self.enter_context(UndoFile(keeping.path, self.file))
        damaged = [want for want in wants if want.pair.state == State.DAMAGED]
        added = set(self.task.done)
        for pair, inside in damaged if len(damaged) > 1 else ():
            seen, member = pair.seen, Member(self.recovery, pair)
            if not (seen.journalled or seen.path in keeping.elsewhere or seen.identity in added):
                with suppress(OSError), self.recovery.files.open(seen) as file:
                    add_ahead(Undo(stored, inside), file, member)
                    if not self._reaches_others(member, file):
                        added.add(seen.identity)
        return stored

    def _reaches_others(self, member: Member, file: DiskFile) -> bool:
        """Whether a write would also reach a file that is not this member, or a copy of it."""
        seen, names = member.pair.seen, file.stat.st_nlink
        names = max(names, self.task.links.get(seen.inode, 1))  # some may have been replaced since
        if names <= 1 or (seen.journalled and is_half_repaired(member.pair)):
            return False
        return self._names[seen.inode, self.manifest.digest(member.number)] != names

    @cached_property
    def _names(self) -> Counter[Hashable]:
        """How many names of each inode are known to be meant to hold each content."""
        pairs = (want.pair for want in (*self.task.wants, *self.task.others) if want.pair.file)
        known = {(p.seen.path, p.seen.inode, self.manifest.digest(p.record.member)) for p in pairs}
        return Counter((inode, digest) for _, inode, digest in known)

    def _replace(self, member: Member, file: DiskFile, keeper: Undo | None) -> Outcome:
        """Put a new file under this one name. The other names keep the old bytes."""
        with scratch_journal(file, os.path.dirname(file.path)) as journal:
            finding = member.examine(file, journal)
            if finding.size is None:
                return finding.outcome
            journal.seal(finding.size)
            is_kept = keeper and keeper.keep(file, journal, finding.outcome.report.resyncs > 0)
        with self.recovery.files.holding(member.pair.seen, file):
            if not write_member(member, file.path, replaces=file)[1]:
                raise changed_while_read()
        message = "it is a new file now, and its other hard links are as they were"
        reason = Reason.DISPLACED_KEPT if is_kept else None
        return replace(finding.outcome, status=Status.REPAIRED, message=message, reason=reason)

    def _gone(self, member: Member, inside: str) -> Outcome:
        if self.place.full(inside) in self._right:
            return Outcome("", Status.CLEAN, member.report())
        return rebuilt(*self._open_restorer().restore(member, inside))

    def _unfinished(self, member: Member, inside: str) -> Outcome:
        self._open_restorer().resume(member.number, inside)
        mark_repaired(outcome := super()._unfinished(member, inside), resumed=True)
        return outcome

    def _open_restorer(self) -> Restorer:
        if self._restorer is None:
            if folder := self.recovery.files.folder:
                self._restorer = Restorer(folder, self.manifest)
            else:  # only a set that lies elsewhere outlives its folder
                above = os.path.dirname(self.place.folder)
                if os.path.realpath(above) != above:
                    raise NotADirectoryError(errno.ENOTDIR, "a link has taken its place", above)
                os.makedirs(above, exist_ok=True)
                self._restorer = Restorer.making(self, self.place.folder, self.manifest)
        return self._restorer

    def _finish(self) -> None:
        if self._restorer:
            self._restorer.finish()
        if self._keeping and self._keeping.owners == {self.file.stat.st_uid}:
            with suppress(OSError):
                system.give_away(self._keeping.path, self.file.stat)
