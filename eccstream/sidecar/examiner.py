"""Check a file against its sidecar, and say what that comes to."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

from eccstream import system
from eccstream.container.check import joined_source
from eccstream.container.damage_map import DamageMap
from eccstream.disk.copies import Copies
from eccstream.disk.names import same_name
from eccstream.disk.reading import (
    DiskFile,
    Progress,
    no_progress,
    open_regular,
)
from eccstream.outcome import Outcome, Status
from eccstream.parity.sectors import DataFile, Part
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason
from eccstream.repair.assess import Checking, Comparison, assess, beyond_repair, distance_of
from eccstream.repair.differences import Differences, find_changes
from eccstream.repair.driver import Finding
from eccstream.repair.journal import Journal, Patches, has_journal, unfinished_repair
from eccstream.repair.judgement import Evidence, Rule, Verdict, same_time
from eccstream.repair.leaves import LEAF, Leaves
from eccstream.report import Report, add_damage
from eccstream.sidecar.check import FileCheck
from eccstream.sidecar.layout import Header, Layout
from eccstream.sidecar.reader import SidecarReader
from eccstream.stream.losses import describe_ranges


@dataclass(frozen=True, kw_only=True)
class SidecarFinding(Finding):
    """If the sidecar is ruined, its own parity cannot mend it, and it must be made anew."""

    header: Header
    sidecar_damaged: bool = False
    sidecar_ruined: bool = False


@dataclass(frozen=True)
class SidecarExaminer:
    """Each call reads the sidecar afresh.

    Attributes:
        force: Any difference counts as damage.
        moved: The sidecar is one that was left behind elsewhere.
    """

    sidecar: str
    progress: Progress = no_progress
    force: bool = False
    checking: Checking = field(default_factory=Checking)
    moved: bool = False

    def vouch_for(self, file: DiskFile, mended: Journal) -> Report | None:
        plain = SidecarExaminer(
            self.sidecar,
            self.progress,
            checking=Checking(copies=self.checking.copies),
            moved=self.moved,
        )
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
        """Check the file, or a `view` of it."""
        damage_map = DamageMap() if self.checking.draw_map else None
        with open_sidecar(self.sidecar, cached=file.cached, copies=self.checking.copies) as (
            sidecar,
            unfinished,
        ):
            header, layout, size = sidecar.header, sidecar.header.layout, sidecar.header.layout.size
            mtime_ns = view.times[1] if view else file.mtime_ns
            new_time = not same_time(header.mtime_ns, mtime_ns)
            name = system.decode_name(header.name)
            renamed = self.moved or not (
                file.is_device or same_name(name, os.path.basename(file.path))
            )
            data = view or _with_unrescued_tail(file, size)
            check, intact = sidecar.checking(data, self.progress, damage_map), Leaves()
            may_stop = new_time and not (self.force or renamed)
            check.run(
                patches,
                keep=keep,
                intact=intact.add if patches and size > LEAF else None,
                deep=self.checking.deep,
                copies=self.checking.copies,
                until_rewritten=may_stop,
            )
        report, own = check.report, sidecar.own
        evidence = Evidence(
            size, data.size, header.mtime_ns, mtime_ns, check.rewritten, renamed,
            intact=check.intact_sectors / max(1, layout.sectors),
            moved=self.moved,
            slips=report.resyncs,
            only_added_to=not replace(report, resyncs=0).damaged,
        )  # fmt: skip
        ruined = bool(own.loss) or check.parity_wrong
        damaged = own.report.damaged or ruined or unfinished
        comparison = Comparison(
            evidence,
            str(layout.spec),
            partial(find_changes, data, size, layout.sector_size, partial(self._show, data)),
            partial(_damage, file, check, own.report, damaged),
            distance_of(report, check.intact_sectors * layout.sector_size, data.size),
            journalled=check.rewritten and has_journal(file.path),
        )
        found = assess(file, comparison, Rule.FORCED if self.force else Rule.EDITABLE)
        outcome = found.outcome
        if found.verdict == Verdict.OTHER_FILE:
            outcome.message = f"its sidecar was made for another file, '{name}'"
        is_damage = found.verdict in (Verdict.SAME, Verdict.ROT)
        if damage_map and is_damage:
            outcome.draw(damage_map)
        return SidecarFinding(
            outcome,
            size=size if is_damage and check.differs else None,
            # An edit that is undone takes its time with it.
            mtime_ns=header.mtime_ns if new_time and check.rewritten else None,
            intact=intact if patches else None,
            verdict=found.verdict,
            distance=found.distance,
            header=header,
            sidecar_damaged=damaged,
            sidecar_ruined=ruined,
        )

    def _show(self, data: DataFile, differences: Differences) -> None:
        with open_sidecar(self.sidecar, copies=self.checking.copies) as (sidecar, _):
            check = sidecar.checking(data, no_progress)
            check.run(differences, unmended=differences.add_unmended, impatient=True)


@contextmanager
def open_sidecar(
    path: str, *, cached: bool = True, head_only: bool = False, copies: Copies | None = None
) -> Iterator[tuple[SidecarReader, bool]]:
    """The sidecar, and whether its file is yet to be made so: from a journal, or from copies."""
    with open_regular(path, cached=cached) as stored, unfinished_repair(stored) as journal:
        source = joined_source(journal or stored, path, copies, sidecar=True)
        yield SidecarReader(source, head_only=head_only), source is not stored


def _damage(
    file: DiskFile, check: FileCheck[Layout | Spread], own: Report, sidecar_damaged: bool
) -> Outcome:
    outcome = Outcome(file.path, Status.CLEAN, check.report)
    if check.unchecked:
        lost = describe_ranges(check.report.lost_ranges)
        outcome.message = f"its sidecar is damaged beyond repair, so {lost} cannot be checked"
        outcome.status, outcome.reason = Status.BEYOND_REPAIR, Reason.SIDECAR_RUINED
    elif check.report.lost_ranges:
        outcome = beyond_repair(file, check.report)
    elif check.differs or sidecar_damaged:
        outcome.status = Status.REPAIRABLE
        if check.parity_wrong:
            outcome.message = "the parity in its sidecar was computed wrongly"
            outcome.reason = Reason.PARITY_WRONG
        elif sidecar_damaged:
            outcome.message = f"in {'the file and ' * check.differs}its sidecar"
    add_damage(outcome.report, own)
    outcome.extras["sidecar_damaged"] = sidecar_damaged
    return outcome


def _with_unrescued_tail(file: DiskFile, size: int) -> DiskFile:
    """ddrescue leaves its copy short if the end is unreadable. That is no edit."""
    if not any(start <= file.size < size <= stop for start, stop in file.known_bad):
        return file
    whole = copy.copy(file)
    whole.size = size
    return whole
