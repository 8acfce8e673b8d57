"""Protect, verify and repair one file by its sidecar, and never mistake an edit for rot."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from eccstream.errors import EccError, FormatError
from eccstream.files.containers import (
    FINISHED_EARLIER_REPAIR,
    UNFINISHED_REPAIR,
    repair_container,
)
from eccstream.files.damage_map import DamageMap
from eccstream.files.journal import (
    InPlaceRepair,
    Journal,
    finish_repair,
    has_journal,
    remove_journal,
    scratch_journal,
    unfinished_repair,
)
from eccstream.files.outcome import Outcome, Status, explain
from eccstream.files.output import Sink
from eccstream.files.reading import (
    DiskFile,
    Progress,
    changed_while_read,
    no_progress,
    open_regular,
)
from eccstream.report import Report
from eccstream.sidecar.bands import DataFile
from eccstream.sidecar.copying import MendedCopy
from eccstream.sidecar.layout import Header, Layout
from eccstream.sidecar.reader import SidecarReader
from eccstream.sidecar.sectors import Part
from eccstream.sidecar.spread import Spread
from eccstream.sidecar.survey import Patches
from eccstream.sidecar.surveys import survey_of
from eccstream.sidecar.writer import write_sidecar
from eccstream.stream.losses import describe_ranges

EDITED_WHILE_HALF_REPAIRED = (
    "edited after a repair was interrupted, so it may still hold damage; "
    "protect -f takes it as it is, repair --force undoes the edit"
)


class WrongSidecarError(FormatError):
    """The sidecar was made for another file."""


@dataclass
class Finding:
    """A file's outcome as `verify` would give it, and which of the two needs mending."""

    outcome: Outcome
    header: Header
    file_damaged: bool = False
    sidecar_damaged: bool = False
    sidecar_ruined: bool = False
    mostly_intact: bool = False
    edited: bool = False


class Guard:
    """An open file and the path of its sidecar. Each method reads the sidecar afresh."""

    def __init__(self, file: DiskFile, sidecar: str, progress: Progress = no_progress) -> None:
        self._file, self._sidecar, self._progress = file, sidecar, progress

    def verify(self, damage_map: DamageMap | None = None) -> Outcome:
        with self._resumable() as (journal, finding):
            if journal and finding:
                return replace(finding.outcome, status=Status.REPAIRABLE, message=UNFINISHED_REPAIR)
        return self.examine(damage_map=damage_map).outcome

    def repair(self, *, force: bool) -> Outcome:
        """Mend the file and its sidecar in place, or leave both untouched."""
        resumed = False
        with self._resumable(force=force) as (journal, _):
            if journal:
                finish_repair(self._file, journal)
                self._file, resumed = self._rewritten(), True
        with InPlaceRepair(self._file) as repair:
            finding = self.examine(repair, force=force)
            outcome = finding.outcome
            if outcome.status not in (Status.CLEAN, Status.REPAIRABLE):
                return outcome
            if finding.file_damaged:
                # An edit that is undone takes its time with it.
                mtime_ns = finding.header.mtime_ns if finding.edited else None
                repair.commit(finding.header.layout.size, mtime_ns)
        remove_journal(self._file.path)
        if finding.sidecar_damaged:
            try:
                self._heal_sidecar(finding)
            except OSError as error:
                outcome.status = Status.ERROR
                outcome.message = (
                    f"is {'repaired' if finding.file_damaged else 'sound'}, but its sidecar could "
                    f"not be mended: {explain(error)}"
                )
                return outcome
        remove_journal(self._sidecar)
        if resumed or outcome.status == Status.REPAIRABLE:
            outcome.status = Status.REPAIRED
            outcome.message = FINISHED_EARLIER_REPAIR if resumed else outcome.message
        return outcome

    def repair_into(self, sink: Sink, scratch_folder: str | None, *, force: bool) -> Outcome:
        """Write the mended file to a sink, which is not committed. Nothing else is changed."""
        with self._resumable() as (unfinished, _):
            if unfinished:
                raise EccError(UNFINISHED_REPAIR)
        with scratch_journal(self._file, scratch_folder) as journal:
            mended = MendedCopy(journal)
            finding = self.examine(keep=mended.keep, force=force)
            outcome = finding.outcome
            if outcome.status in (Status.CLEAN, Status.REPAIRABLE):
                mended.write(finding.header.layout.size, sink)
                outcome.status = Status.REPAIRED if finding.file_damaged else Status.CLEAN
                outcome.message = (
                    "its sidecar is damaged, and was left so" * finding.sidecar_damaged
                )
        return outcome

    def examine(
        self,
        patches: Patches | None = None,
        damage_map: DamageMap | None = None,
        *,
        force: bool = False,
        view: Journal | None = None,
        keep: Callable[[Part], None] | None = None,
    ) -> Finding:
        """Survey the file, or a `view` of it. With `force`, any difference counts as damage."""
        file = self._file
        with self.open_sidecar() as (sidecar, unfinished):
            header = sidecar.header
            edited = (view.times[1] if view else file.stat.st_mtime_ns) != header.mtime_ns
            renamed = header.name != os.fsencode(os.path.basename(file.path))
            data: DataFile = view or _with_unrescued_tail(file, header.layout.size)
            survey = survey_of(data, sidecar, self._progress, damage_map)
            survey.run(patches, keep=keep, until_rewritten=edited and not (force or renamed))
        if file.changed():
            raise changed_while_read()

        # Under another name, it takes most of the file to show rot, and any of it to show an edit.
        mostly_intact = 2 * survey.intact_sectors > header.layout.sectors
        alike = survey.intact_sectors > 0 if edited and not force else mostly_intact
        if survey.rewritten and renamed and not alike:
            raise WrongSidecarError(
                f"its sidecar was made for another file, '{os.fsdecode(header.name)}'; "
                "put the right one back, or give both their old names, or run protect -f"
            )
        outcome = Outcome(file.path, Status.CLEAN, survey.report)
        if survey.rewritten and edited and not force:
            outcome.status = Status.MODIFIED
            outcome.report = Report(survey.report.code, header.layout.size)
            outcome.message = "protect --update accepts the edit, repair --force undoes it"
            if has_journal(file.path):
                outcome.message = EDITED_WHILE_HALF_REPAIRED
            return Finding(outcome, header)

        own = sidecar.own
        damaged = own.report.damaged or bool(own.loss) or unfinished
        survey.report.corrected_bits += own.report.corrected_bits
        survey.report.rebuilt_sectors += own.report.rebuilt_sectors
        survey.report.resyncs += own.report.resyncs
        survey.report.capacity_used = max(survey.report.capacity_used, own.report.capacity_used)
        outcome.extras["sidecar_damaged"] = damaged
        if lost := survey.report.lost_ranges:
            outcome.status = Status.BEYOND_REPAIR
            outcome.message = f"damaged beyond repair; lost: {describe_ranges(lost)}"
            if survey.unchecked:
                outcome.message = (
                    f"its sidecar is damaged beyond repair, so {describe_ranges(lost)} cannot be "
                    "checked; if the file is good, run protect -f"
                )
        elif survey.differs or damaged:
            outcome.status = Status.REPAIRABLE
            if damaged:
                outcome.message = f"in {'the file and ' * survey.differs}its sidecar"
        ruined, edited = bool(own.loss), edited and survey.rewritten
        return Finding(outcome, header, survey.differs, damaged, ruined, mostly_intact, edited)

    @contextmanager
    def open_sidecar(self) -> Iterator[tuple[SidecarReader, bool]]:
        """The sidecar, and whether a repair of it was interrupted."""
        with open_regular(self._sidecar) as stored, unfinished_repair(stored) as journal:
            unfinished = journal if journal and journal.matches_file() else None
            yield SidecarReader(unfinished or stored), unfinished is not None

    @contextmanager
    def _resumable(self, *, force: bool = False) -> Iterator[tuple[Journal | None, Finding | None]]:
        """The journal of a killed repair, if nobody has touched the file since."""
        with unfinished_repair(self._file) as journal:
            finding = None
            if journal and journal.matches_file():
                with suppress(WrongSidecarError):
                    finding = self.examine(view=journal)
            if finding and finding.outcome.status in (Status.CLEAN, Status.REPAIRABLE):
                yield (journal, finding) if force or not finding.file_damaged else (None, None)
            else:
                yield None, None

    def _heal_sidecar(self, finding: Finding) -> None:
        if not finding.sidecar_ruined:
            with open_regular(self._sidecar) as stored:
                repair_container(stored, no_progress, force=True, sidecar=True)
            return
        # Fresh parity is made only of bytes that the old digests vouch for.
        self._file = self._rewritten()
        if self.examine(force=True).file_damaged:
            raise changed_while_read()
        write_sidecar(self._file, self._sidecar, finding.header.layout, no_progress)

    def _rewritten(self) -> DiskFile:
        """The file after our own writes, which have filled any blocks that were known to be bad."""
        return DiskFile(self._file.descriptor, self._file.path)

    def write(self, layout: Layout | Spread) -> int:
        """Write a fresh sidecar, and drop journals that belong with the old one."""
        size = write_sidecar(self._file, self._sidecar, layout, self._progress)
        remove_journal(self._file.path)
        remove_journal(self._sidecar)
        return size


def _with_unrescued_tail(file: DiskFile, size: int) -> DiskFile:
    """ddrescue leaves its copy short if the end is unreadable. That is no edit."""
    if not any(start <= file.size < size <= stop for start, stop in file.known_bad):
        return file
    whole = copy.copy(file)
    whole.size = size
    return whole
