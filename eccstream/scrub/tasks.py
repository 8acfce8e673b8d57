"""The work on one file. It runs wherever the file is seen, and is safe to run twice."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from eccstream.codes.spec import CodeSpec
from eccstream.errors import EccError
from eccstream.files.containers import ContainerExaminer
from eccstream.files.damage_map import DamageMap
from eccstream.files.journal import has_journal
from eccstream.files.locks import open_locked
from eccstream.files.outcome import Outcome, Status
from eccstream.files.reading import DiskFile, Progress, stamp_of
from eccstream.files.repair import repair_file, verify_file
from eccstream.reasons import Reason, because
from eccstream.report import Report
from eccstream.scrub.store import check_folders
from eccstream.scrub.walk import Target, looks_like_container
from eccstream.sidecar.examiner import SidecarExaminer, open_sidecar
from eccstream.sidecar.guard import Guard
from eccstream.sidecar.layout import Layout, choose_layout
from eccstream.sidecar.spread import Spread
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


def run_task(job: Job, target: Target, progress: Progress) -> Outcome:
    def work() -> Outcome:
        writing = job.action != "verify"
        with open_locked(
            target.path, exclusive=writing, known_bad=job.known_bad, or_device=target.is_device
        ) as file:
            if job.store:
                like = target.path if job.action == "protect" else None
                check_folders(job.store, target.sidecar, create_like=like)
            if job.action == "protect":
                return _protect(job, target, file, progress)
            return _check(job, target, file, progress)

    return reporting_errors(target, work)


def _check(job: Job, target: Target, file: DiskFile, progress: Progress) -> Outcome:
    damage_map = DamageMap() if job.draw_map else None
    if target.stamp:
        guard = Guard(file, target.sidecar, progress)
        repairing = job.action == "repair"
        outcome = guard.repair(force=job.force) if repairing else guard.verify(damage_map)
    elif not (target.named or looks_like_container(file)):
        progress(file.size)
        return _unprotected(target, file)
    else:
        examiner = ContainerExaminer(progress, job.force, damage_map)
        try:
            if job.action == "repair":
                outcome = repair_file(file, examiner).outcome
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
    return outcome


def _protect(job: Job, target: Target, file: DiskFile, progress: Progress) -> Outcome:
    guard, spec = Guard(file, target.sidecar, progress), job.spec or target.former_spec
    if os.path.lexists(target.sidecar) and not job.force:
        # A sidecar that the walk did not see is the work of another run, or of this task before.
        just_written = stamp_of(os.lstat(target.sidecar)) != target.stamp
        if not (job.update or just_written):
            raise because(Reason.HAS_SIDECAR, EccError("has a sidecar"))
        if has_journal(file.path):
            raise because(Reason.HALF_REPAIRED, EccError("a repair was interrupted"))
        with open_sidecar(target.sidecar) as (sidecar, _):
            header = sidecar.header
        if header.mtime_ns == file.stat.st_mtime_ns:
            if header.layout.size != file.size:  # that is rot, which gets no fresh parity
                return guard.verify()
            progress(file.size)
            return _protected(target, header.layout, os.lstat(target.sidecar).st_size, just_written)
        if header.name != os.fsencode(os.path.basename(file.path)):
            found = SidecarExaminer(target.sidecar).examine(file).outcome
            if found.reason == Reason.WRONG_SIDECAR:  # perhaps that file's only one
                return found
        spec = spec or header.layout.spec
    layout = choose_layout(spec, file.size)
    return _protected(target, layout, guard.write(layout), True)


def _protected(target: Target, layout: Layout | Spread, size: int, written: bool) -> Outcome:
    extras: dict[str, object] = {"written": written, "stored_bytes": size}
    message = f"with {layout.spec}" if written else "unchanged, so not read"
    return Outcome(
        target.path, Status.PROTECTED, Report(str(layout.spec), layout.size), message, extras
    )
