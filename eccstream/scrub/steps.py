"""The steps of a plan that work on one file. Each runs in any process, and is safe to run twice."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence, Set
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from eccstream.codes.spec import CodeSpec
from eccstream.container.damage_map import DamageMap
from eccstream.disk.commit_group import CommitGroup
from eccstream.disk.locks import open_locked
from eccstream.disk.names import undo_path
from eccstream.disk.reading import DiskFile, Progress, changed_while_read, stamp_of
from eccstream.errors import EccError
from eccstream.match.ruling import disputed, said_of
from eccstream.match.terms import Pair, State
from eccstream.outcome import Outcome, Status, attempt
from eccstream.reasons import Reason, because
from eccstream.repair.assess import Checking
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.driver import find, mark_repaired, repair_file, verify_file
from eccstream.repair.journal import unfinished_repair
from eccstream.repair.judgement import Rule
from eccstream.repair.undo.steps import Undo, inherit
from eccstream.repair.undo.stored import UndoFile
from eccstream.report import Report
from eccstream.scrub import lines
from eccstream.scrub.commands import Repair
from eccstream.scrub.entries import looks_like_container
from eccstream.scrub.looking import has_undo_file
from eccstream.scrub.reach import Target
from eccstream.scrub.store import check_folders
from eccstream.sidecar.examiner import SidecarExaminer, open_sidecar
from eccstream.sidecar.layout import choose_layout
from eccstream.sidecar.mending import mend, renew
from eccstream.stream.losses import IsSidecarError, NotOursError


class Result(NamedTuple):
    """`done` has the files that are now mended, by identity, or protected anew, by path."""

    outcomes: Sequence[Outcome]
    done: Sequence[Hashable] = ()


class Step(ABC):
    @property
    def size(self) -> int:
        """The bytes that it tells its progress of."""
        return 0

    @abstractmethod
    def run(self, progress: Progress) -> Result: ...

    @abstractmethod
    def rehearse(self, progress: Progress) -> Result:
        """Say what `run` would do, and write nothing."""

    def given(self, done: Set[Hashable]) -> Self:
        """The step as it is to run, now that earlier rounds have `done` so much."""
        return self


@dataclass(frozen=True)
class Say(Step):
    outcomes: Sequence[Outcome]

    def run(self, progress: Progress) -> Result:
        return Result(self.outcomes)

    rehearse = run


@dataclass(frozen=True)
class FileStep(Step):
    target: Target
    store: str | None

    @property
    def size(self) -> int:
        return self.target.file.size

    def _open(self, checking: Checking, *, exclusive: bool) -> AbstractContextManager[DiskFile]:
        target = self.target
        return open_locked(
            target.file.path,
            exclusive=exclusive,
            known_bad=checking.known_bad,
            cached=checking.cached,
            or_device=target.is_device,
        )

    def _make_way(self) -> None:
        if self.store:
            check_folders(self.store, self.target.sidecar, create_like=self.target.file.path)

    def _result(self, work: Callable[[], Outcome], done: Hashable) -> Result:
        target = self.target
        outcome = attempt(target.file.path, target.file.shown, work)
        if has_undo_file(target.sidecar):
            outcome.extras["undo_file"] = lines.undo_shown(target)
        return Result([outcome], [done] * (outcome.status in (Status.REPAIRED, Status.PROTECTED)))


@dataclass(frozen=True)
class WriteSidecar(FileStep):
    """Attributes:
    keeps_code: Without a `spec`, take that of the old sidecar if it can be read.
    forced: The file is good, whatever has happened since it was looked at.
    """

    spec: CodeSpec | None = None
    keeps_code: bool = False
    forced: bool = False
    moved_from: str | None = None
    left_undo_files: tuple[str, ...] = ()

    def run(self, progress: Progress, group: CommitGroup | None = None) -> Result:
        return self._result(lambda: self._write(progress, group), self.target.file.path)

    def rehearse(self, progress: Progress) -> Result:
        seen, words = self.target.file, f"would get a {'new ' * bool(self.target.stamp)}sidecar"
        outcome = lines.planned(seen.shown, seen.size, "write", words)
        if self.moved_from:
            outcome.note_move(self.moved_from)
        return Result([outcome], [seen.path])

    def _write(self, progress: Progress, group: CommitGroup | None) -> Outcome:
        target, spec = self.target, self.spec
        with self._open(Checking(), exclusive=True) as file:
            self._make_way()
            stamp = stamp_of(os.lstat(target.sidecar)) if os.path.lexists(target.sidecar) else None
            if not self.forced:
                self._refuse_if_changed(file)
            if stamp and (self.keeps_code or (stamp != target.stamp and not self.forced)):
                with (
                    suppress(EccError, OSError),
                    open_sidecar(target.sidecar, head_only=True) as (old, _),
                ):
                    spec = spec or old.header.layout.spec
            for left in self.left_undo_files:
                inherit(undo_path(target.sidecar), left, file)
            layout = choose_layout(spec, file.size)
            # A sidecar that the walk did not see is another run's work, or this step's own.
            if stamp in (None, target.stamp) or self.forced:
                size = renew(file, target.sidecar, layout, progress, group)
            else:
                size = os.lstat(target.sidecar).st_size
            outcome = Outcome(file.path, Status.PROTECTED, Report(str(layout.spec), layout.size))
            outcome.message = f"its sidecar uses {layout.spec}"
            outcome.extras.update({"written": True, "stored_bytes": size})
            outcome.warn(file.warnings if target.named else [])  # or exFAT would be all warnings
        if self.moved_from:
            outcome.note_move(self.moved_from)
        return outcome

    def _refuse_if_changed(self, file: DiskFile) -> None:
        seen = self.target.file
        if (self.target.stamp or self.moved_from) and (file.size, file.mtime_ns) != seen.likeness:
            raise changed_while_read()
        # A journal that no longer fits is that of an earlier file of this name.
        with unfinished_repair(file) if seen.journalled else nullcontext() as journal:
            if journal:
                raise because(Reason.HALF_REPAIRED, EccError("a repair was interrupted"))


@dataclass(frozen=True)
class MendFile(FileStep):
    """It judges the file once more, under its lock.

    Attributes:
        pair: What the look found, if there was one.
        is_done: Other parity has mended the file since.
    """

    command: Repair
    pair: Pair | None = None
    left_undo_files: tuple[str, ...] = ()
    may_repeat: bool = False
    is_done: bool = False

    def given(self, done: Set[Hashable]) -> Self:
        return replace(self, is_done=self.target.file.identity in done)

    def run(self, progress: Progress) -> Result:
        return self._result(lambda: self._mend(progress), self.target.file.identity)

    def rehearse(self, progress: Progress) -> Result:
        assert self.pair
        outcome = said_of(self.pair, [])
        if self.is_done:
            outcome = replace(outcome, status=Status.CLEAN, reason=None)
        return Result([lines.foreseen(outcome)], [self.target.file.identity] * self.pair.holds)

    def _mend(self, progress: Progress) -> Outcome:
        target, pair, command = self.target, self.pair, self.command
        sidecar = pair.record.parity if pair else target.sidecar
        force = pair.rule == Rule.FORCED if pair else command.force
        examiner = SidecarExaminer(
            sidecar, progress, force, command.checking, bool(pair and pair.by_likeness)
        )
        with self._open(command.checking, exclusive=True) as file, ExitStack() as stack:
            if self.is_done and not find(file, examiner).is_sound and not target.file.journalled:
                return disputed(target.file, Report(payload_bytes=file.size))
            kept_in = undo_path(target.sidecar)
            if pair and pair.moved:
                self._make_way()
            elif self.store:
                check_folders(self.store, target.sidecar)
            for left in self.left_undo_files:
                with suppress(EccError):  # a repair can do without
                    inherit(kept_in, left, file)
            stored = stack.enter_context(UndoFile(kept_in, file))
            outcome = mend(file, examiner, Undo(stored) if command.keep_undo else None)
            if pair and pair.moved and outcome.reason == Reason.DISPLACED_KEPT:
                # If it moves again before it has a sidecar here, it is followed from the old one.
                with suppress(EccError):
                    inherit(undo_path(sidecar), kept_in, file)
            outcome.warn(file.warnings)
        if pair and self.may_repeat and outcome.status == Status.CLEAN and not self.is_done:
            outcome = self._as_first_run(pair, outcome)
        if pair and pair.moved:
            outcome.note_move(pair.record.shown)
        return outcome

    def _as_first_run(self, pair: Pair, clean: Outcome) -> Outcome:
        """A step that is run again after its worker died finds nothing wrong."""
        if pair.outcome.status != Status.REPAIRABLE:
            return clean
        outcome = replace(pair.outcome, extras=pair.outcome.extras | clean.extras)
        mark_repaired(outcome, resumed=outcome.reason == Reason.REPAIR_INTERRUPTED)
        may_have_kept = self.command.keep_undo and pair.state == State.DAMAGED
        if may_have_kept and not outcome.reason and has_undo_file(self.target.sidecar):
            outcome.reason = Reason.DISPLACED_KEPT
        return outcome


@dataclass(frozen=True)
class CheckContainer(FileStep):
    """For a file without a sidecar, which may carry its own parity."""

    checking: Checking
    mending: Repair | None = None

    def run(self, progress: Progress) -> Result:
        return self._result(lambda: self._check(progress), self.target.file.identity)

    def rehearse(self, progress: Progress) -> Result:
        return Result(
            [lines.foreseen(o) for o in replace(self, mending=None).run(progress).outcomes]
        )

    def _check(self, progress: Progress) -> Outcome:
        target, checking, mending = self.target, self.checking, self.mending
        damage_map = DamageMap() if checking.draw_map else None
        with self._open(checking, exclusive=bool(mending)) as file, ExitStack() as stack:
            if not (target.named or looks_like_container(file)):
                progress(file.size)
                return lines.unprotected(target)
            force = bool(mending and mending.force)
            examiner = ContainerExaminer(
                progress, force, damage_map, deep=checking.deep, copies=checking.copies
            )
            try:
                if mending:
                    stored = stack.enter_context(UndoFile(undo_path(target.sidecar), file))
                    outcome = repair_file(
                        file, examiner, Undo(stored) if mending.keep_undo else None
                    ).outcome
                else:
                    outcome = verify_file(file, examiner)
            except (NotOursError, IsSidecarError) as error:
                if target.named and isinstance(error, IsSidecarError):
                    raise
                return lines.unprotected(target)
            outcome.warn(file.warnings)
        if damage_map:
            outcome.draw(damage_map)
        return outcome
