"""The steps for what is ours and belongs to no file: sidecars left behind, and undo files."""

from __future__ import annotations

import os
import time
from collections.abc import Hashable, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from eccstream import system
from eccstream.container.check import refuse_to_replace
from eccstream.disk.locks import open_locked
from eccstream.disk.names import undo_path
from eccstream.disk.reading import Progress
from eccstream.errors import EccError, FormatError
from eccstream.outcome import Outcome, Status, attempt
from eccstream.reasons import Reason
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.driver import repair_file, verify_file
from eccstream.repair.journal import remove_journal
from eccstream.repair.undo.stored import is_undo_file
from eccstream.scrub import lines
from eccstream.scrub.commands import Command, Protect, Repair, checking_of
from eccstream.scrub.reach import Target
from eccstream.scrub.steps import Result, Step
from eccstream.scrub.store import check_folders

UNDO_DAYS = 30
"""Four weekly scrubs: time to read a report, or to find that a program misses its data."""


@dataclass(frozen=True)
class DropSidecar(Step):
    """Either it is `pruned`, or it goes in silence `after` the file at that path has a new one."""

    target: Target
    store: str | None
    pruned: Outcome | None = None
    after: str | None = None

    def given(self, done: Set[Hashable]) -> Self:
        return self if self.after in done else replace(self, after=None)

    def run(self, progress: Progress) -> Result:
        seen = self.target.file
        if self.pruned:
            return Result([attempt(seen.path, seen.shown, self._prune)])
        if self.after:
            with suppress(EccError, OSError):  # if it stays, the next run reports it
                drop_sidecar(self.target, self.store, undo_too=True)
        return Result([])

    def rehearse(self, progress: Progress) -> Result:
        if not self.pruned:
            return Result([])
        size, words = self.pruned.report.payload_bytes, "is gone, and its sidecar would be pruned"
        return Result([lines.planned(self.target.file.shown, size, "drop", words)])

    def _prune(self) -> Outcome:
        assert self.pruned
        drop_sidecar(self.target, self.store)
        message = "its sidecar was pruned"
        return replace(self.pruned, message=message, extras={"pruned": True}, reason=Reason.PRUNED)


def drop_sidecar(target: Target, store: str | None, *, undo_too: bool = False) -> None:
    path = target.file.path
    if os.path.isfile(path) and not os.path.islink(path):
        raise EccError("came back during this run, so its sidecar was kept")
    if store:
        check_folders(store, target.sidecar)
    refuse_to_replace(target.sidecar)
    with suppress(FileNotFoundError):
        system.remove(target.sidecar)
    if undo_too and is_undo_file(undo_path(target.sidecar)):
        system.remove(undo_path(target.sidecar))
    remove_journal(path)
    remove_journal(target.sidecar)


@dataclass(frozen=True)
class TendUndoFile(Step):
    """Prune, check or mend it. Only one that needed that gets an outcome."""

    target: Target
    command: Command
    store: str | None

    def run(self, progress: Progress, *, writing: bool = True) -> Result:
        seen = self.target.file
        work = self._prune if isinstance(self.command, Protect) else self._check
        outcome = attempt(seen.path, seen.shown, lambda: work(writing))
        outcome.extras["is_undo_file"] = True
        return Result([outcome] if outcome.reason or outcome.status != Status.CLEAN else [])

    def rehearse(self, progress: Progress) -> Result:
        return Result(list(map(lines.foreseen, self.run(progress, writing=False).outcomes)))

    def _prune(self, writing: bool) -> Outcome:
        path, outcome = self.target.file.path, Outcome("", Status.CLEAN)
        with suppress(FileNotFoundError):
            days = (time.time() - os.lstat(path).st_mtime) / 86_400
            if days > UNDO_DAYS and is_undo_file(path):
                if not writing:
                    return lines.planned(
                        "", 0, "drop", f"would be pruned, being over {UNDO_DAYS} days old"
                    )
                if self.store:
                    check_folders(self.store, path)
                system.remove(path)
                outcome.message = f"pruned, being over {UNDO_DAYS} days old"
                outcome.reason, outcome.extras["pruned"] = Reason.PRUNED, True
        return outcome

    def _check(self, writing: bool) -> Outcome:
        mending = writing and isinstance(self.command, Repair)
        cached = checking_of(self.command).cached
        with (
            suppress(FileNotFoundError, FormatError),  # the next repair that needs it will say so
            open_locked(self.target.file.path, exclusive=mending, cached=cached) as file,
        ):
            examiner = ContainerExaminer()
            outcome = (
                repair_file(file, examiner).outcome if mending else verify_file(file, examiner)
            )
            if outcome.status == Status.BEYOND_REPAIR:
                outcome.reason = Reason.UNDO_UNUSABLE
            return outcome
        return Outcome("", Status.CLEAN)
