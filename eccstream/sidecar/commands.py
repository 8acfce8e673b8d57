"""Protect, verify and repair one file by its sidecar."""

from __future__ import annotations

import os
from dataclasses import replace

from eccstream.container.damage_map import DamageMap
from eccstream.disk.output import AtomicFile, Sink
from eccstream.disk.reading import (
    DiskFile,
    Progress,
    changed_while_read,
    no_progress,
    open_regular,
)
from eccstream.outcome import Outcome, Status, explain
from eccstream.parity.copying import MendedCopy
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.driver import Keeper, interrupted, repair_file, verify_file
from eccstream.repair.journal import remove_journal, scratch_journal
from eccstream.sidecar.examiner import SidecarExaminer, SidecarFinding
from eccstream.sidecar.layout import Layout
from eccstream.sidecar.writer import write_sidecar


class Guard:
    """An open file, and its sidecar: the path of that, or an examiner that has it."""

    def __init__(
        self, file: DiskFile, sidecar: str | SidecarExaminer, progress: Progress = no_progress
    ) -> None:
        self._examiner = SidecarExaminer(sidecar, progress) if isinstance(sidecar, str) else sidecar
        self._file, self._sidecar, self._progress = file, self._examiner.sidecar, progress

    def verify(self, damage_map: DamageMap | None = None) -> Outcome:
        return verify_file(self._file, replace(self._examiner, damage_map=damage_map))

    def repair(self, *, force: bool = False, keeper: Keeper | None = None) -> Outcome:
        """Mend the file and its sidecar in place, or leave both untouched."""
        examiner = replace(self._examiner, force=True) if force else self._examiner
        finding = repair_file(self._file, examiner, keeper)
        outcome = finding.outcome
        if not outcome.ok:
            return outcome
        try:
            if finding.sidecar_damaged:
                self._heal_sidecar(finding)
        except OSError as error:
            state = "sound" if finding.size is None else "repaired"
            message = f"is {state}, but its sidecar could not be mended: {explain(error)}"
            return replace(outcome, status=Status.ERROR, message=message, reason=None)
        remove_journal(self._sidecar)
        return outcome

    def repair_into(self, sink: Sink, *, salvage: bool = False) -> Outcome:
        """Write the mended file to a sink, which is not committed. Nothing else is changed.

        With `salvage`, a file that is beyond repair is written too, mended as far as it can be.
        """
        if unfinished := interrupted(self._file, replace(self._examiner, force=False)):
            return replace(unfinished, status=Status.ERROR)
        beside = (
            os.path.dirname(os.path.abspath(sink.path)) if isinstance(sink, AtomicFile) else None
        )
        with scratch_journal(self._file, beside) as journal:
            mended = MendedCopy(journal)
            finding = self._examiner.examine(self._file, keep=mended.keep)
            outcome = finding.outcome
            if outcome.status in (Status.CLEAN, Status.REPAIRABLE):
                outcome.status = Status.CLEAN if finding.size is None else Status.REPAIRED
                outcome.message = (
                    "its sidecar is damaged, and was left so" * finding.sidecar_damaged
                )
                outcome.reason = None
            elif salvage and outcome.status == Status.BEYOND_REPAIR:
                outcome.message += "; the rest was mended and written"
                outcome.reason = Reason.SALVAGED
            else:
                return outcome
            mended.write(finding.header.layout.size, sink)
        return outcome

    def write(self, layout: Layout | Spread) -> int:
        """Write a fresh sidecar, and drop journals that belong with the old one."""
        size = write_sidecar(self._file, self._sidecar, layout, self._progress)
        remove_journal(self._file.path)
        remove_journal(self._sidecar)
        return size

    def _heal_sidecar(self, finding: SidecarFinding) -> None:
        if not finding.sidecar_ruined:
            with open_regular(self._sidecar, cached=self._file.cached) as stored:
                repair_file(stored, ContainerExaminer(force=True, sidecar=True))
            return
        # Fresh parity is made only of bytes that the old digests vouch for.
        file = self._file.reopened(known_bad=())
        if SidecarExaminer(self._sidecar, force=True).examine(file).size is not None:
            raise changed_while_read()
        write_sidecar(file, self._sidecar, finding.header.layout, no_progress)
