"""The steps of every repair in place: resume, examine, keep what is displaced, commit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, TypeVar

from eccstream.disk.reading import DiskFile
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.repair.journal import (
    InPlaceRepair,
    Journal,
    Patches,
    finish_repair,
    remove_journal,
    unfinished_repair,
)
from eccstream.repair.judgement import Verdict
from eccstream.repair.leaves import Leaves
from eccstream.report import Report


@dataclass(frozen=True)
class Finding:
    """A file's outcome as `verify` gives it.

    Attributes:
        size: If the file is to be written, the size that it is to have.
        mtime_ns: The time that it is then to have, if not its own.
        certain: Whether all that the patches replace is known to be damage, and not worth keeping.
        intact: Leaves of the file that were found right, for the undo file.
        verdict, distance: As `assess` gives them. A container needs neither.
    """

    outcome: Outcome
    size: int | None = None
    mtime_ns: int | None = None
    certain: bool = False
    intact: Leaves | None = None
    verdict: Verdict | None = None
    distance: tuple[int, int] | None = None

    @property
    def is_sound(self) -> bool:
        """Whether the file is just as it was, whatever has befallen its parity."""
        checked = self.outcome.status in (Status.CLEAN, Status.REPAIRABLE)
        return checked and self.verdict == Verdict.SAME and self.size is None


F = TypeVar("F", bound=Finding, covariant=True)


class Examiner(Protocol[F]):
    """Knows what a file should hold: from its own parity, from a sidecar or from a set."""

    def examine(self, file: DiskFile, patches: Patches | None = None) -> F:
        """Check the file, and give `patches` the verified bytes for each part that is wrong."""

    def vouch_for(self, file: DiskFile, mended: Journal) -> Report | None:
        """A report, if `mended` is what the repair that was killed should make of the file."""


class Keeper(Protocol):
    def keep(self, file: DiskFile, mended: Journal, slipped: bool, /) -> bool:
        """Store what a repair is about to displace; False if there is nothing of worth."""


def interrupted(file: DiskFile, examiner: Examiner[Finding]) -> Outcome | None:
    """The file's outcome, if a repair of it was killed and can be finished."""
    with unfinished_repair(file) as journal:
        if journal and (report := examiner.vouch_for(file, journal)):
            message, reason = "a repair was interrupted", Reason.REPAIR_INTERRUPTED
            return Outcome(file.path, Status.REPAIRABLE, report, message, reason=reason)
    return None


def verify_file(file: DiskFile, examiner: Examiner[Finding]) -> Outcome:
    return find(file, examiner).outcome


def find(file: DiskFile, examiner: Examiner[Finding]) -> Finding:
    """Half mended, a file has a new time and may look like an edit. Its journal knows better."""
    unfinished = interrupted(file, examiner)
    return Finding(unfinished, verdict=Verdict.ROT) if unfinished else examiner.examine(file)


def repair_file(file: DiskFile, examiner: Examiner[F], keeper: Keeper | None = None) -> F:
    """Mend a file, or leave it untouched."""
    resumed = False
    with unfinished_repair(file) as journal:
        if journal and examiner.vouch_for(file, journal):
            finish_repair(file, journal)
            file, resumed = file.reopened(known_bad=()), True
    with InPlaceRepair(file) as repair:
        finding = examiner.examine(file, repair)
        outcome = finding.outcome
        if outcome.status not in (Status.CLEAN, Status.REPAIRABLE):
            return finding
        if finding.size is not None:
            mended = repair.seal(finding.size, finding.mtime_ns)
            mended.intact = finding.intact or mended.intact
            slipped = outcome.report.resyncs > 0
            if keeper and not finding.certain and keeper.keep(file, mended, slipped):
                outcome.reason = Reason.DISPLACED_KEPT
            repair.commit()
    remove_journal(file.path)
    if resumed or outcome.status == Status.REPAIRABLE:
        mark_repaired(outcome, resumed=resumed)
    return finding


def mark_repaired(outcome: Outcome, *, resumed: bool) -> None:
    outcome.status = Status.REPAIRED
    if outcome.reason == Reason.PARITY_WRONG:
        outcome.reason = None
    if resumed:
        outcome.message = "an interrupted repair was finished"
        outcome.reason = Reason.REPAIR_RESUMED
