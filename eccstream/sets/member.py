"""Say what has become of one member, and give out its bytes if its digest vouches for them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import xxhash

from eccstream.container.damage_map import DamageMap
from eccstream.disk.reading import DiskFile, RandomAccess, changed_while_read, file_chunks
from eccstream.outcome import Outcome, Status
from eccstream.parity.sectors import Part
from eccstream.reasons import Reason
from eccstream.repair.differences import Differences, find_changes
from eccstream.repair.driver import Finding
from eccstream.repair.journal import Journal, Patches
from eccstream.repair.judgement import Changes, Evidence, Verdict, judge, needs_changes, same_time
from eccstream.report import Report
from eccstream.sets.joined import NOWHERE
from eccstream.sets.manifest import TOP
from eccstream.sets.survey import Compared, Survey
from eccstream.stream.losses import describe_ranges
from eccstream.stripes.kernels import Mask, true_runs
from eccstream.stripes.repair import Health

_STEP = 1 << 20


@dataclass(frozen=True)
class Member:
    """A member of a surveyed set. For a file that is there, it is the repair's `Examiner`."""

    survey: Survey
    number: int

    @property
    def entry(self) -> int:
        return self.survey.census.places[self.number]

    @property
    def kind(self) -> int:
        return self.survey.manifest.kinds[self.number]

    @property
    def size(self) -> int:
        return self.survey.manifest.sizes[self.number]

    @property
    def mtime_ns(self) -> int:
        return self.survey.manifest.mtime_ns(self.number)

    @property
    def path(self) -> str:
        return self.survey.path_of(self.number)

    def outcome(
        self,
        status: Status,
        message: str = "",
        reason: Reason | None = None,
        report: Report | None = None,
    ) -> Outcome:
        path = self.survey.request.show(self.path)
        return Outcome(path, status, report or self._report(), message, reason=reason)

    def is_right(self, file: RandomAccess) -> bool:
        state = xxhash.xxh3_128()
        for chunk in file_chunks(file):
            state.update(chunk)
        return state.digest() == self.survey.manifest.digest(self.number)

    def read(self, take: Callable[[Part], object] = lambda _: None) -> tuple[Report, bool]:
        """Hand over the mended file, part by part. Only if the result says so was it right."""
        report, state = self._report(), xxhash.xxh3_128()
        doubted: list[tuple[int, int]] = []
        for part in self._parts():
            state.update(part.data.data)
            take(part)
            report.corrected_bits += int(part.corrected.sum())
            rebuilt = part.wrong & (part.health >= Health.REBUILT) & (part.corrected == 0)
            report.rebuilt_sectors += int(rebuilt.sum())
            for start, stop in _byte_ranges(part, part.health == Health.LOST):
                goes_on = doubted and doubted[-1][1] == start
                doubted.append((doubted.pop()[0] if goes_on else start, stop))
        report.resyncs = self.survey.compared.get(self.number, Compared()).resyncs
        if report.damaged:
            report.capacity_used = self.survey.capacity_used
        if state.digest() == self.survey.manifest.digest(self.number):
            return report, True
        report.lost_ranges, report.capacity_used = [*(doubted or [(0, self.size)])], 1.0
        return report, False

    def unreachable(self) -> Outcome | None:
        """The outcome of a member that is gone, if something else has taken its place."""
        census, above = self.survey.census, self.number
        if self.number in census.displaced:
            return self.outcome(Status.MODIFIED, "something else has its name", Reason.NAME_TAKEN)
        while above != TOP and census.places[above] == NOWHERE:
            if (above := self.survey.manifest.parents[above]) in census.displaced:
                message = "something else has the name of its folder"
                return self.outcome(Status.MISSING, message, Reason.NAME_TAKEN)
        return None

    def absence(self, report: Report | None = None, whole: bool = True) -> Outcome:
        """The outcome of a member that is gone, given the result of `read`."""
        if whole:
            message = "gone, and can be rebuilt"
            return self.outcome(Status.REPAIRABLE, message, Reason.MEMBER_GONE, report)
        message = "gone, and too much is lost to rebuild it"
        return self.outcome(Status.MISSING, message, Reason.MEMBER_LOST, report)

    def rebuilt(self, report: Report | None, whole: bool) -> Outcome:
        """As `absence`, after an attempt to make it anew."""
        if not whole:
            return self.absence(report, whole)
        return self.outcome(Status.REPAIRED, "was gone, and is back", Reason.MEMBER_REBUILT, report)

    def foresee(self) -> tuple[Report, bool]:
        """As `read`, for a member that is gone. It reads nothing where the result is certain."""
        report = self._report()
        if not self.size:
            return report, True
        if (used := self.survey.foreseen_load) is None:
            return self.read()
        if self.number not in self.survey.census.twins:
            report.rebuilt_sectors = -(-self.size // self.survey.stored.spread.sector_size)
            report.capacity_used = used
        return report, True

    def examine(self, file: DiskFile, patches: Patches | None = None) -> Finding:
        survey = self.survey
        if survey.is_intact(self.number):
            return Finding(self.outcome(Status.CLEAN))
        # Since the survey it may have been mended: under another name, or by an earlier journal.
        unchanged = survey.listing.is_as_listed(self.entry, file.stat)
        journalled = self.entry in survey.listing.journalled
        may_be_mended = journalled or file.stat.st_ino in survey.mended_inodes
        if (may_be_mended or not unchanged) and self.is_right(file):
            return Finding(self.outcome(Status.REPAIRABLE))
        if not unchanged:
            raise changed_while_read()
        with survey.listing.holding(self.entry, file):
            return self._judge(file, patches)

    def vouch_for(self, file: DiskFile, mended: Journal) -> Report | None:
        return self._report() if self.is_right(mended) else None

    def claim_lookalike(self) -> None:
        """Take a new file for this member that is gone, if it differs only as rot would make it.

        With any other difference it may be an edited copy, and then only helps to rebuild this.
        """
        survey, census = self.survey, self.survey.census
        if self.entry != NOWHERE or not census.is_new(entry := census.lookalikes[self.number]):
            return
        with suppress(OSError), survey.listing.open(entry) as file:
            changes = self._changes(file)
            foreign = changes.deliberate or changes.all_blank or 2 * changes.blank > self.size
            if not foreign and (changes.flipped or changes.blank):
                census.adopt(self.number, entry)
                census.differing.add(self.number)
                census.strayed.add(self.number)

    def _changes(self, file: DiskFile) -> Changes:
        return find_changes(file, self.size, self.survey.stored.spread.sector_size, self._show)

    def _judge(self, file: DiskFile, patches: Patches | None) -> Finding:
        survey, force, mtime_ns = self.survey, self.survey.request.force, file.stat.st_mtime_ns
        new_time = not same_time(self.mtime_ns, mtime_ns)
        if self.number in survey.census.overwritten and not force:
            if new_time:
                return self._edited(Verdict.EDIT.message, Verdict.EDIT.reason)
            return self._edited("now holds what another member held", Reason.COPIED_OVER)
        compared = survey.comparison(self.number)
        evidence = Evidence(
            self.size, file.size, self.mtime_ns, mtime_ns, compared.rewritten,
            moved=self.number in survey.census.strayed,
            slips=compared.resyncs, only_added_to=compared.only_added_to,
        )  # fmt: skip
        if needs_changes(evidence, force=force):
            evidence = replace(evidence, changes=self._changes(file))
        if (verdict := judge(evidence, force=force)) not in (Verdict.SAME, Verdict.ROT):
            return self._edited(verdict.message, verdict.reason)
        if not force and (rival := survey.rivals.vouching_for(self.entry, file)):
            return self._edited(f"differs from the set, but is intact by {rival}", Reason.DISPUTED)
        outcome = self._mend(patches)
        outcome.report.resyncs = outcome.report.resyncs or int(file.size > self.size)
        if outcome.status != Status.REPAIRABLE:
            return Finding(outcome)
        # An edit that is undone takes its time with it.
        return Finding(outcome, self.size, self.mtime_ns if new_time and evidence.differs else None)

    def _mend(self, patches: Patches | None) -> Outcome:
        damage_map = DamageMap() if self.survey.request.draw_map else None

        def take(part: Part) -> None:
            if patches and part.wrong.any():
                patches.add_sectors(part.offset, part.data, part.wrong, part.sector_size, part.old)
            if damage_map:
                damage_map.mark_sectors(part.offset, part.sector_size, part.health)

        report, whole = self.read(take)
        outcome = self.outcome(Status.REPAIRABLE, report=report)
        if not whole:
            outcome.status, outcome.reason = Status.BEYOND_REPAIR, Reason.PARITY_EXCEEDED
            outcome.message = f"damaged beyond repair; lost: {describe_ranges(report.lost_ranges)}"
        outcome.extras |= damage_map.as_extras() if damage_map else {}
        return outcome

    def _show(self, differences: Differences) -> None:
        for part in self._parts():
            doubted = part.wrong & (part.health == Health.LOST)
            lost = doubted & (part.corrected == 0)
            # Where most sectors have a lone flip, the others have just a few more.
            for start, stop in _byte_ranges(part, lost) if 2 * lost.sum() > doubted.sum() else ():
                differences.add_unmended(start, stop - start)
            differences.add_sectors(
                part.offset, part.data, part.wrong & ~lost, part.sector_size, part.old
            )

    def _edited(self, message: str, reason: Reason) -> Finding:
        self.survey.edited.add(self.number)
        if self.entry in self.survey.listing.journalled:
            message = "edited after a repair was interrupted, so it may still hold damage"
            reason = Reason.EDITED_WHILE_HALF_REPAIRED
        return Finding(self.outcome(Status.MODIFIED, message, reason))

    def _report(self) -> Report:
        return Report(str(self.survey.stored.spread.spec), self.size)

    def _parts(self) -> Iterator[Part]:
        stored = self.survey.stored
        offset, step = stored.offsets[self.number], _STEP - _STEP % stored.spread.sector_size
        for start in range(0, self.size, step):
            part = self.survey.read_mended(offset + start, min(step, self.size - start))
            yield part._replace(offset=start)


def _byte_ranges(part: Part, sectors: Mask) -> Iterator[tuple[int, int]]:
    for start, stop in true_runs(sectors):
        end = min(stop * part.sector_size, len(part.data))
        yield part.offset + start * part.sector_size, part.offset + end
