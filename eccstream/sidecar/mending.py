"""Mend one file by its sidecar, in place or into a copy, and renew the sidecar."""

from __future__ import annotations

import os
from dataclasses import replace

from eccstream.disk.commit_group import CommitGroup
from eccstream.disk.copies import Copies
from eccstream.disk.output import AtomicFile, Sink
from eccstream.disk.reading import DiskFile, Progress, changed_while_read, no_progress, open_regular
from eccstream.errors import EccError
from eccstream.outcome import Outcome, Status, explain
from eccstream.parity.copying import MendedCopy
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason, reason_of
from eccstream.repair.assess import Checking
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.driver import Keeper, interrupted, repair_file
from eccstream.repair.journal import remove_journal, scratch_journal
from eccstream.sidecar.examiner import SidecarExaminer, SidecarFinding
from eccstream.sidecar.layout import Layout
from eccstream.sidecar.writer import write_sidecar


def mend(file: DiskFile, examiner: SidecarExaminer, keeper: Keeper | None = None) -> Outcome:
    """Mend the file and its sidecar in place, or leave both untouched."""
    finding = repair_file(file, examiner, keeper)
    outcome = finding.outcome
    if not outcome.ok:
        return outcome
    try:
        if finding.sidecar_damaged:
            _heal_sidecar(file, examiner.sidecar, examiner.checking.copies, finding)
    except (EccError, OSError) as error:
        state = "sound" if finding.size is None else "repaired"
        message = f"is {state}, but its sidecar could not be mended: {explain(error)}"
        return replace(outcome, status=Status.ERROR, message=message, reason=reason_of(error))
    remove_journal(examiner.sidecar)
    return outcome


def mend_into(file: DiskFile, examiner: SidecarExaminer, sink: Sink, *, salvage: bool) -> Outcome:
    """Write the mended file to a sink, which is not committed. Nothing else is changed.

    With `salvage`, a file that is beyond repair is written too, mended as far as it can be.
    """
    if unfinished := interrupted(file, replace(examiner, force=False)):
        return replace(unfinished, status=Status.ERROR)
    beside = os.path.dirname(os.path.abspath(sink.path)) if isinstance(sink, AtomicFile) else None
    with scratch_journal(file, beside) as journal:
        mended = MendedCopy(journal)
        finding = examiner.examine(file, keep=mended.keep)
        outcome = finding.outcome
        if outcome.status in (Status.CLEAN, Status.REPAIRABLE):
            outcome.status = Status.CLEAN if finding.size is None else Status.REPAIRED
            outcome.message = "its sidecar is damaged, and was left so" * finding.sidecar_damaged
            outcome.reason = None
        elif salvage and outcome.status == Status.BEYOND_REPAIR:
            outcome.message += "; the rest was mended and written"
            outcome.reason = Reason.SALVAGED
        else:
            return outcome
        mended.write(finding.header.layout.size, sink)
    return outcome


def renew(
    file: DiskFile,
    sidecar: str,
    layout: Layout | Spread,
    progress: Progress = no_progress,
    group: CommitGroup | None = None,
) -> int:
    """Write a fresh sidecar, and drop journals that belong with the old one. Return its size."""
    size = write_sidecar(file, sidecar, layout, progress, group)
    remove_journal(file.path)
    remove_journal(sidecar)
    return size


def _heal_sidecar(
    file: DiskFile, sidecar: str, copies: Copies | None, finding: SidecarFinding
) -> None:
    if not finding.sidecar_ruined:
        with open_regular(sidecar, cached=file.cached) as stored:
            repair_file(stored, ContainerExaminer(sidecar=True, copies=copies))
        return
    # Fresh parity is made only of bytes that the old digests vouch for.
    file = file.reopened(known_bad=())
    if (
        SidecarExaminer(sidecar, force=True, checking=Checking(copies=copies)).examine(file).size
        is not None
    ):
        raise changed_while_read()
    write_sidecar(file, sidecar, finding.header.layout, no_progress)
