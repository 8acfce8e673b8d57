"""What is ours and belongs to no file of a run: sidecars whose files are gone, and undo files."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from eccstream.disk.locks import open_locked
from eccstream.disk.names import sidecar_name, undo_path
from eccstream.disk.reading import Progress, open_regular
from eccstream.errors import EccError, FormatError
from eccstream.outcome import Outcome, Status, explain
from eccstream.reasons import Reason, because
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.driver import repair_file, verify_file
from eccstream.repair.journal import remove_journal
from eccstream.repair.undo.stored import is_undo_file
from eccstream.report import Report
from eccstream.scrub.store import check_folders
from eccstream.scrub.tasks import Job, reporting_errors
from eccstream.scrub.walk import Plan, Target
from eccstream.sidecar.layout import Header
from eccstream.sidecar.reader import SidecarReader

UNDO_DAYS = 30
"""Four weekly scrubs: time to read a report, or to find that a program misses its data."""


class Orphan(NamedTuple):
    """A sidecar whose file is gone."""

    target: Target
    header: Header


def read_orphan(target: Target, progress: Progress) -> Orphan | Outcome:
    try:
        with open_regular(target.sidecar) as stored:
            header = SidecarReader(stored).header
    except (EccError, OSError) as error:
        cause = (
            explain(error, target.sidecar) if isinstance(error, OSError) else "no usable sidecar"
        )
        message = f"is gone, and left {target.sidecar} ({cause})"
        return replace(
            Outcome.of_error(target.shown, error), message=message, reason=Reason.STRAY_SIDECAR
        )
    name = os.fsdecode(header.name)
    if "/" not in name and sidecar_name(name) == os.path.basename(target.sidecar):
        shown, path = (
            os.path.join(os.path.dirname(at), name) for at in (target.shown, target.path)
        )
        target = target._replace(shown=shown, path=path)
    return Orphan(target, header)


def settle_orphan(job: Job, plan: Plan, orphan: Orphan, *, prune: bool) -> Outcome:
    target, layout = orphan.target, orphan.header.layout
    report = Report(str(layout.spec), layout.size)
    outcome = Outcome(target.shown, Status.MISSING, report, reason=Reason.GONE)

    def drop() -> Outcome:
        if job.store and not (plan.files or job.force or target.named):
            cause = "the whole tree is empty, so nothing is pruned"
            raise because(Reason.TREE_EMPTY, EccError(cause))
        drop_sidecar(job, target)
        message = "its sidecar was pruned"
        return replace(outcome, message=message, extras={"pruned": True}, reason=Reason.PRUNED)

    return reporting_errors(target, drop) if prune else outcome


def drop_sidecar(job: Job, target: Target, *, undo_too: bool = False) -> None:
    if os.path.isfile(target.path) and not os.path.islink(target.path):
        raise EccError("came back during this run, so its sidecar was kept")
    if job.store:
        check_folders(job.store, target.sidecar)
    with suppress(FileNotFoundError):
        os.unlink(target.sidecar)
    if undo_too and is_undo_file(undo_path(target.sidecar)):
        os.unlink(undo_path(target.sidecar))
    remove_journal(target.path)
    remove_journal(target.sidecar)


def tend_undo_files(job: Job, targets: list[Target]) -> Iterator[Outcome]:
    """Prune, check or mend them. Only those that needed it get an outcome."""
    for target in targets if job.prune or job.action != "protect" else ():
        outcome = reporting_errors(target, partial(_prune if job.prune else _check, job, target))
        if outcome.reason or outcome.status != Status.CLEAN:
            outcome.extras["is_undo_file"] = True
            yield outcome


def _prune(job: Job, target: Target) -> Outcome:
    outcome = Outcome(target.shown, Status.CLEAN)
    with suppress(FileNotFoundError):
        days = (time.time() - os.lstat(target.path).st_mtime) / 86_400
        if days > UNDO_DAYS and is_undo_file(target.path):
            if job.store:
                check_folders(job.store, target.path)
            os.unlink(target.path)
            outcome.message = f"pruned, being over {UNDO_DAYS} days old"
            outcome.reason, outcome.extras["pruned"] = Reason.PRUNED, True
    return outcome


def _check(job: Job, target: Target) -> Outcome:
    repairing = job.action == "repair"
    with (
        suppress(FileNotFoundError, FormatError),  # the next repair that needs it will say so
        open_locked(target.path, exclusive=repairing, cached=job.cached) as file,
    ):
        examiner = ContainerExaminer()
        outcome = repair_file(file, examiner).outcome if repairing else verify_file(file, examiner)
        if outcome.status == Status.BEYOND_REPAIR:
            outcome.reason = Reason.UNDO_UNUSABLE
        return outcome
    return Outcome(target.shown, Status.CLEAN)
