"""The work on one file. It runs wherever the file is seen, and is safe to run twice."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Literal

from eccstream.codes.spec import CodeSpec
from eccstream.container.damage_map import DamageMap
from eccstream.disk.locks import open_locked
from eccstream.disk.names import undo_path
from eccstream.disk.reading import DiskFile, Progress, no_progress, stamp_of
from eccstream.errors import EccError
from eccstream.outcome import Outcome, Status
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason, because
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.driver import repair_file, verify_file
from eccstream.repair.journal import has_journal, unfinished_repair
from eccstream.repair.judgement import Verdict, same_time
from eccstream.repair.undo.steps import Undo
from eccstream.repair.undo.stored import is_undo_file
from eccstream.report import Report
from eccstream.scrub.store import check_folders
from eccstream.scrub.walk import Target, looks_like_container
from eccstream.sidecar.commands import Guard
from eccstream.sidecar.examiner import MayHaveMoved, SidecarExaminer, open_sidecar
from eccstream.sidecar.layout import Header, Layout, choose_layout
from eccstream.stream.losses import IsSidecarError, NotOursError


@dataclass(frozen=True)
class Job:
    """A command's options.

    Attributes:
        spec: The code for new sidecars; if None, that of the old sidecar, or else the default.
        store: The real path of the store, if there is one.
        output: Where a repair writes, if not in place.
        known_bad: Ranges of the file to treat as unreadable.
        as_set: Protect each folder with a set, not with sidecars.
        set_file: The set of the one folder, if it is neither in it nor in a store.
    """

    action: Literal["protect", "verify", "repair"]
    spec: CodeSpec | None = None
    store: str | None = None
    output: str | None = None
    update: bool = False
    prune: bool = False
    force: bool = False
    draw_map: bool = False
    deep: bool = False
    cached: bool = False
    salvage: bool = False
    undo: bool = False
    no_undo: bool = False
    known_bad: Sequence[tuple[int, int]] = ()
    as_set: bool = False
    set_file: str | None = None


def reporting_errors(target: Target, work: Callable[[], Outcome]) -> Outcome:
    """One bad file does not stop the rest."""
    try:
        outcome = work()
    except BrokenPipeError:  # the reader has left, which is no fault of the file
        raise
    except (EccError, OSError, MemoryError) as error:
        outcome = Outcome.of_error(target.path, error)
    outcome.path = target.shown
    return outcome


@dataclass
class Deferred(Outcome):
    """No outcome yet: the file may be another one, and has to wait for the search for moves."""

    recorded: Header | None = None


def run_task(job: Job, target: Target, progress: Progress) -> Outcome:
    def work() -> Outcome:
        writing, cached = job.action != "verify", job.cached or job.action == "protect"
        with open_locked(
            target.path,
            exclusive=writing,
            known_bad=job.known_bad,
            cached=cached,
            or_device=target.is_device,
        ) as file:
            if job.store:
                makes = job.action == "protect" or (writing and target.former)
                check_folders(job.store, target.sidecar, create_like=target.path if makes else None)
            for left in target.former.undo_files if writing and target.former else ():
                # Only a plain repair can do without: after the others, what was left is dropped.
                with (
                    suppress(EccError) if job.action == "repair" and not job.undo else nullcontext()
                ):
                    _undo_of(target).inherit(left, file)
            act = _undo if job.undo else _protect if job.action == "protect" else _check
            outcome = act(job, target, file, progress)
            if target.named or job.action != "protect":  # or a tree on exFAT would be all warnings
                outcome.warn(file.warnings)
            return outcome

    if not target.stamp and target.wary_up_to is not None:
        return Deferred(target.shown, Status.UNPROTECTED)
    try:
        outcome = reporting_errors(target, work)
    except MayHaveMoved as doubt:
        return Deferred(target.shown, Status.UNPROTECTED, recorded=doubt.args[0])
    if has_undo_file(target) and is_undo_file(undo_path(target.sidecar)):
        outcome.extras["undo_file"] = _undo_shown(job, target)
    return outcome


def has_undo_file(target: Target) -> bool:
    return os.access(undo_path(target.sidecar), os.F_OK)


def _undo_of(target: Target) -> Undo:
    return Undo(undo_path(target.sidecar))


def _undo_shown(job: Job, target: Target) -> str:
    path = undo_path(target.sidecar)
    beside = os.path.join(os.path.dirname(target.shown), os.path.basename(path))
    return path if job.store or target.is_device or os.path.islink(target.shown) else beside


def examiner_for(job: Job, target: Target, progress: Progress) -> SidecarExaminer:
    return SidecarExaminer(
        target.former.sidecar if target.former else target.sidecar,
        progress,
        force=job.force and job.action == "repair",
        deep=job.deep,
        moved=bool(target.former),
        wary_up_to=target.wary_up_to,
    )


def _check(job: Job, target: Target, file: DiskFile, progress: Progress) -> Outcome:
    damage_map = DamageMap() if job.draw_map else None
    repairing, keeper = job.action == "repair", None if job.no_undo else _undo_of(target)
    if target.stamp or target.former:
        by_sidecar = replace(examiner_for(job, target, progress), damage_map=damage_map)
        outcome = (
            Guard(file, by_sidecar).repair(keeper=keeper)
            if repairing
            else verify_file(file, by_sidecar)
        )
        if target.former and outcome.reason == Reason.DISPLACED_KEPT:
            # It may move again before it has a sidecar here, and is then followed from the old one.
            with suppress(EccError):
                Undo(undo_path(target.former.sidecar)).inherit(undo_path(target.sidecar), file)
    elif not (target.named or looks_like_container(file)):
        progress(file.size)
        return _unprotected(target, file)
    else:
        examiner = ContainerExaminer(progress, job.force, damage_map, deep=job.deep)
        try:
            if repairing:
                outcome = repair_file(file, examiner, keeper).outcome
            else:
                outcome = verify_file(file, examiner)
        except NotOursError:
            return _unprotected(target, file)
        except IsSidecarError:
            if target.named:
                raise
            return _unprotected(target, file)
    if damage_map and outcome.status != Status.MODIFIED:
        outcome.extras |= damage_map.as_extras()
    return outcome


def _unprotected(target: Target, file: DiskFile) -> Outcome:
    """In a walk that is only news; for a file that was named, the command has failed."""
    outcome = Outcome(file.path, Status.UNPROTECTED, Report(payload_bytes=file.size))
    if target.named:
        outcome.reason = Reason.NO_SIDECAR
        outcome.message = "not an eccstream container, and it has no sidecar"
        if file.path.lower().endswith(".par2"):
            outcome.message += " (only par2 can repair with a .par2 file)"
    return outcome


def _undo(job: Job, target: Target, file: DiskFile, progress: Progress) -> Outcome:
    undo, spec = _undo_of(target), target.former.spec if target.former else None
    by_sidecar = target.stamp or target.former or not looks_like_container(file)
    if target.stamp:
        with open_sidecar(target.sidecar) as (sidecar, _):
            spec = sidecar.header.layout.spec
    outcome = undo.put_back(file, job.force)
    file = file.reopened()
    if by_sidecar:  # or the next repair would take it out again
        Guard(file, target.sidecar, progress).write(choose_layout(spec, file.size))
    undo.forget(file)
    return outcome


def _protect(job: Job, target: Target, file: DiskFile, progress: Progress) -> Outcome:
    former, examiner = target.former, examiner_for(job, target, progress)
    spec = job.spec or (former and former.spec)
    if former and not former.exact:
        return verify_file(file, examiner)
    if not job.force and (target.half_repaired or _is_half_repaired(target, file)):
        raise because(Reason.HALF_REPAIRED, EccError("a repair was interrupted"))
    if os.path.lexists(target.sidecar) and not job.force:
        # A sidecar that the walk did not see is the work of another run, or of this task before.
        just_written = stamp_of(os.lstat(target.sidecar)) != target.stamp
        if not (job.update or just_written):
            raise because(Reason.HAS_SIDECAR, EccError("has a sidecar"))
        if not former:
            with open_sidecar(target.sidecar) as (sidecar, _):
                header = sidecar.header
            layout, stored_bytes = header.layout, os.lstat(target.sidecar).st_size
            unchanged = layout.size == file.size and same_time(
                header.mtime_ns, file.stat.st_mtime_ns
            )
            if unchanged and not target.reread:
                progress(file.size)
                return _protected(target, layout, stored_bytes, just_written)
            found = replace(examiner, progress=no_progress).examine(file)
            intact = found.verdict == Verdict.SAME and found.outcome.status != Status.BEYOND_REPAIR
            if intact and unchanged:
                return replace(_protected(target, layout, stored_bytes, False), message="unchanged")
            if not (intact or found.verdict == Verdict.EDIT):
                return found.outcome  # what is damage, or may be, gets no fresh parity
            spec = spec or layout.spec
        if target.sidecar_needed:
            message = "its old sidecar is still needed, by a file that was moved and is damaged"
            report = Report(payload_bytes=file.size)
            return Outcome(
                file.path, Status.MODIFIED, report, message, reason=Reason.SIDECAR_NEEDED
            )
    layout = choose_layout(spec, file.size)
    return _protected(target, layout, Guard(file, target.sidecar, progress).write(layout), True)


def _is_half_repaired(target: Target, file: DiskFile) -> bool:
    """Without a sidecar, a journal that no longer fits is that of an earlier file of this name."""
    if not has_journal(file.path):
        return False
    with unfinished_repair(file) as journal:
        return journal is not None or os.path.lexists(target.sidecar)


def _protected(target: Target, layout: Layout | Spread, size: int, written: bool) -> Outcome:
    extras: dict[str, object] = {"written": written, "stored_bytes": size}
    message = f"its sidecar uses {layout.spec}" if written else "unchanged, so not read"
    return Outcome(
        target.path, Status.PROTECTED, Report(str(layout.spec), layout.size), message, extras
    )
