"""Check a file against its sidecar, and say what that comes to."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from eccstream.files.damage_map import DamageMap
from eccstream.files.journal import Journal, Patches, has_journal, unfinished_repair
from eccstream.files.judgement import Evidence, Verdict, judge, same_time
from eccstream.files.outcome import Outcome, Status
from eccstream.files.reading import (
    DiskFile,
    Progress,
    changed_while_read,
    no_progress,
    open_regular,
)
from eccstream.files.repair import Finding
from eccstream.reasons import Reason
from eccstream.report import Report, add_damage
from eccstream.sidecar.layout import Header
from eccstream.sidecar.reader import SidecarReader
from eccstream.sidecar.sectors import Part
from eccstream.sidecar.survey import FileSurvey
from eccstream.sidecar.surveys import survey_of
from eccstream.stream.losses import describe_ranges


@dataclass(kw_only=True)
class SidecarFinding(Finding):
    """Attributes:
    sidecar_ruined: Whether the sidecar's own parity cannot mend it, so that it must be made anew.
    """

    header: Header
    evidence: Evidence
    sidecar_damaged: bool = False
    sidecar_ruined: bool = False


@dataclass(frozen=True)
class SidecarExaminer:
    """Each call reads the sidecar afresh. With `force`, any difference counts as damage."""

    sidecar: str
    progress: Progress = no_progress
    force: bool = False
    damage_map: DamageMap | None = None

    def vouch_for(self, file: DiskFile, mended: Journal) -> Report | None:
        finding = SidecarExaminer(self.sidecar, self.progress).examine(file, view=mended)
        sound = finding.outcome.status in (Status.CLEAN, Status.REPAIRABLE)
        # What the journal does not mend may be an edit, whose time the journal would undo.
        return finding.outcome.report if sound and (self.force or finding.size is None) else None

    def examine(
        self,
        file: DiskFile,
        patches: Patches | None = None,
        *,
        view: Journal | None = None,
        keep: Callable[[Part], None] | None = None,
    ) -> SidecarFinding:
        """Survey the file, or a `view` of it."""
        with open_sidecar(self.sidecar) as (sidecar, unfinished):
            header, layout = sidecar.header, sidecar.header.layout
            mtime_ns = view.times[1] if view else file.stat.st_mtime_ns
            new_time = not same_time(header.mtime_ns, mtime_ns)
            renamed = header.name != os.fsencode(os.path.basename(file.path))
            data = view or _with_unrescued_tail(file, layout.size)
            survey = survey_of(data, sidecar, self.progress, self.damage_map)
            survey.run(patches, keep=keep, until_rewritten=new_time and not (self.force or renamed))
        if file.changed():
            raise changed_while_read()

        intact = survey.intact_sectors / max(1, layout.sectors)
        evidence = Evidence(
            layout.size, data.size, header.mtime_ns, mtime_ns, survey.rewritten, renamed, intact
        )
        verdict = judge(evidence, force=self.force)
        if verdict not in (Verdict.SAME, Verdict.ROT):
            return SidecarFinding(
                _no_damage(file, header, verdict), header=header, evidence=evidence
            )
        own = sidecar.own
        damaged = own.report.damaged or bool(own.loss) or unfinished
        return SidecarFinding(
            _damage(file, survey, own.report, damaged),
            size=layout.size if survey.differs else None,
            # An edit that is undone takes its time with it.
            mtime_ns=header.mtime_ns if new_time and survey.rewritten else None,
            header=header,
            evidence=evidence,
            sidecar_damaged=damaged,
            sidecar_ruined=bool(own.loss),
        )


@contextmanager
def open_sidecar(path: str) -> Iterator[tuple[SidecarReader, bool]]:
    """The sidecar, and whether a repair of it was interrupted."""
    with open_regular(path) as stored, unfinished_repair(stored) as journal:
        yield SidecarReader(journal or stored), journal is not None


def _no_damage(file: DiskFile, header: Header, verdict: Verdict) -> Outcome:
    if verdict == Verdict.OTHER_FILE:
        message = f"its sidecar was made for another file, '{os.fsdecode(header.name)}'"
        return Outcome(file.path, Status.ERROR, message=message, reason=Reason.WRONG_SIDECAR)
    report = Report(str(header.layout.spec), header.layout.size)
    outcome = Outcome(file.path, Status.MODIFIED, report, reason=Reason.EDITED)
    if has_journal(file.path):
        outcome.message = "edited after a repair was interrupted, so it may still hold damage"
        outcome.reason = Reason.EDITED_WHILE_HALF_REPAIRED
    return outcome


def _damage(file: DiskFile, survey: FileSurvey, own: Report, sidecar_damaged: bool) -> Outcome:
    outcome = Outcome(file.path, Status.CLEAN, survey.report)
    add_damage(outcome.report, own)
    outcome.extras["sidecar_damaged"] = sidecar_damaged
    if lost := describe_ranges(survey.report.lost_ranges):
        outcome.status = Status.BEYOND_REPAIR
        outcome.message = f"damaged beyond repair; lost: {lost}"
        if survey.unchecked:
            outcome.message = f"its sidecar is damaged beyond repair, so {lost} cannot be checked"
            outcome.reason = Reason.SIDECAR_RUINED
    elif survey.differs or sidecar_damaged:
        outcome.status = Status.REPAIRABLE
        if sidecar_damaged:
            outcome.message = f"in {'the file and ' * survey.differs}its sidecar"
    return outcome


def _with_unrescued_tail(file: DiskFile, size: int) -> DiskFile:
    """ddrescue leaves its copy short if the end is unreadable. That is no edit."""
    if not any(start <= file.size < size <= stop for start, stop in file.known_bad):
        return file
    whole = copy.copy(file)
    whole.size = size
    return whole
