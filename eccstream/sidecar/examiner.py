"""Check a file against its sidecar, and say what that comes to."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from eccstream.container.damage_map import DamageMap
from eccstream.disk.names import same_name
from eccstream.disk.reading import (
    DiskFile,
    Progress,
    changed_while_read,
    no_progress,
    open_regular,
)
from eccstream.outcome import Outcome, Status
from eccstream.parity.sectors import Part
from eccstream.reasons import Reason
from eccstream.repair.differences import Differences, converted_line_ends, find_changes
from eccstream.repair.driver import Finding
from eccstream.repair.journal import Journal, Patches, has_journal, unfinished_repair
from eccstream.repair.judgement import Evidence, Verdict, judge, needs_changes, same_time
from eccstream.repair.leaves import LEAF, Leaves
from eccstream.report import Report, add_damage
from eccstream.sidecar.bands import DataFile
from eccstream.sidecar.layout import Header
from eccstream.sidecar.reader import SidecarReader
from eccstream.sidecar.survey import FileSurvey
from eccstream.sidecar.surveys import survey_of
from eccstream.stream.losses import describe_ranges


class MayHaveMoved(Exception):
    """The file is so unlike the sidecar with this header that others should be asked first."""


@dataclass(kw_only=True)
class SidecarFinding(Finding):
    """Attributes:
    sidecar_ruined: Whether the sidecar's own parity cannot mend it, so that it must be made anew.
    distance: Sorts first for the sidecar that has the most bits in common with the file.
    """

    header: Header
    verdict: Verdict
    distance: tuple[int, int]
    sidecar_damaged: bool = False
    sidecar_ruined: bool = False


@dataclass(frozen=True)
class SidecarExaminer:
    """Each call reads the sidecar afresh.

    Attributes:
        force: Any difference counts as damage.
        deep: Make the parity anew, to see that the sidecar's is right.
        moved: The sidecar is one that was left behind elsewhere.
        wary_up_to: Raise `MayHaveMoved` for a file that differs, with at most this share intact.
    """

    sidecar: str
    progress: Progress = no_progress
    force: bool = False
    damage_map: DamageMap | None = None
    deep: bool = False
    moved: bool = False
    wary_up_to: float | None = None

    def vouch_for(self, file: DiskFile, mended: Journal) -> Report | None:
        plain = SidecarExaminer(self.sidecar, self.progress, moved=self.moved)
        finding = plain.examine(file, view=mended)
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
        with open_sidecar(self.sidecar, cached=file.cached) as (sidecar, unfinished):
            header, size = sidecar.header, sidecar.header.layout.size
            mtime_ns = view.times[1] if view else file.stat.st_mtime_ns
            new_time = not same_time(header.mtime_ns, mtime_ns)
            renamed = self.moved or not (
                file.is_device or same_name(header.name, os.path.basename(file.path))
            )
            data = view or _with_unrescued_tail(file, size)
            survey = survey_of(data, sidecar, self.progress, self.damage_map)
            may_stop = new_time and not (self.force or renamed)
            intact = Leaves()
            survey.run(
                patches,
                keep=keep,
                intact=intact.add if patches and size > LEAF else None,
                deep=self.deep,
                until_rewritten=may_stop,
            )
        report = survey.report
        evidence = Evidence(
            size, data.size, header.mtime_ns, mtime_ns, survey.rewritten, renamed,
            intact=survey.intact_sectors / max(1, header.layout.sectors),
            moved=self.moved,
            slips=report.resyncs,
            only_added_to=not replace(report, resyncs=0).damaged,
        )  # fmt: skip
        if (
            self.wary_up_to is not None
            and evidence.differs
            and (may_stop or evidence.intact <= self.wary_up_to)
        ):
            raise changed_while_read() if file.changed() else MayHaveMoved(header)
        if needs_changes(evidence, force=self.force):
            changes = find_changes(data, size, header.layout.sector_size, partial(self._show, data))
            evidence = replace(evidence, changes=changes)
        if file.changed():
            raise changed_while_read()

        verdict = judge(evidence, force=self.force)
        shared = min(size, survey.intact_sectors * header.layout.sector_size)
        distance = report.corrected_bits - 8 * shared, abs(data.size - size)
        found = partial(SidecarFinding, header=header, verdict=verdict, distance=distance)
        if verdict not in (Verdict.SAME, Verdict.ROT):
            return found(_no_damage(file, header, verdict))
        own = sidecar.own
        ruined = bool(own.loss) or survey.parity_wrong
        damaged = own.report.damaged or ruined or unfinished
        return found(
            _damage(file, survey, own.report, damaged),
            size=size if survey.differs else None,
            # An edit that is undone takes its time with it.
            mtime_ns=header.mtime_ns if new_time and survey.rewritten else None,
            intact=intact,
            sidecar_damaged=damaged,
            sidecar_ruined=ruined,
        )

    def _show(self, data: DataFile, differences: Differences) -> None:
        with open_sidecar(self.sidecar) as (sidecar, _):
            survey = survey_of(data, sidecar, no_progress, None)
            survey.run(differences, unmended=differences.add_unmended, impatient=True)


@contextmanager
def open_sidecar(path: str, *, cached: bool = True) -> Iterator[tuple[SidecarReader, bool]]:
    """The sidecar, and whether a repair of it was interrupted."""
    with open_regular(path, cached=cached) as stored, unfinished_repair(stored) as journal:
        yield SidecarReader(journal or stored), journal is not None


def _no_damage(file: DiskFile, header: Header, verdict: Verdict) -> Outcome:
    if verdict == Verdict.OTHER_FILE:
        message = f"its sidecar was made for another file, '{os.fsdecode(header.name)}'"
        return Outcome(file.path, Status.ERROR, message=message, reason=Reason.WRONG_SIDECAR)
    report = Report(str(header.layout.spec), header.layout.size)
    outcome = Outcome(file.path, Status.MODIFIED, report, verdict.message, reason=verdict.reason)
    if has_journal(file.path):
        outcome.message = "edited after a repair was interrupted, so it may still hold damage"
        outcome.reason = Reason.EDITED_WHILE_HALF_REPAIRED
    elif verdict == Verdict.GROWN:
        _blame_line_ends(outcome, file)
    return outcome


def _damage(file: DiskFile, survey: FileSurvey, own: Report, sidecar_damaged: bool) -> Outcome:
    outcome = Outcome(file.path, Status.CLEAN, survey.report)
    add_damage(outcome.report, own)
    outcome.extras["sidecar_damaged"] = sidecar_damaged
    if lost := describe_ranges(survey.report.lost_ranges):
        outcome.status, outcome.reason = Status.BEYOND_REPAIR, Reason.PARITY_EXCEEDED
        outcome.message = f"damaged beyond repair; lost: {lost}"
        if survey.unchecked:
            outcome.message = f"its sidecar is damaged beyond repair, so {lost} cannot be checked"
            outcome.reason = Reason.SIDECAR_RUINED
        else:
            _blame_line_ends(outcome, file)
    elif survey.differs or sidecar_damaged:
        outcome.status = Status.REPAIRABLE
        if survey.parity_wrong:
            outcome.message = "the parity in its sidecar was computed wrongly"
            outcome.reason = Reason.PARITY_WRONG
        elif sidecar_damaged:
            outcome.message = f"in {'the file and ' * survey.differs}its sidecar"
    return outcome


def _blame_line_ends(outcome: Outcome, file: DiskFile) -> None:
    if how := converted_line_ends(file, outcome.report.payload_bytes):
        outcome.message = f"its line ends were converted {how}, as by a transfer in text mode"
        outcome.reason = Reason.LINE_ENDS_CONVERTED


def _with_unrescued_tail(file: DiskFile, size: int) -> DiskFile:
    """ddrescue leaves its copy short if the end is unreadable. That is no edit."""
    if not any(start <= file.size < size <= stop for start, stop in file.known_bad):
        return file
    whole = copy.copy(file)
    whole.size = size
    return whole
