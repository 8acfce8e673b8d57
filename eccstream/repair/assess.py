"""From the comparison of a file with its parity, of any kind, to a finding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from eccstream.disk.copies import Copies
from eccstream.disk.reading import DiskFile, Ranges, changed_while_read
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.repair.differences import converted_line_ends
from eccstream.repair.driver import Finding
from eccstream.repair.judgement import Changes, Evidence, Rule, Verdict, judge, needs_changes
from eccstream.report import Report
from eccstream.stream.losses import describe_ranges


@dataclass(frozen=True)
class Checking:
    """How files are to be read and compared.

    Attributes:
        cached: The page cache may answer for the disk.
        deep: Also compute the parity anew, to see that it is right.
        known_bad: Ranges of the one file to treat as unreadable.
        copies: Where else to look for sectors, if the parity is not enough.
    """

    cached: bool = True
    deep: bool = False
    draw_map: bool = False
    known_bad: Ranges = ()
    copies: Copies | None = None


class Comparison(NamedTuple):
    """Attributes:
    changes, damage: Called only if needed. The second gives the outcome of a file that has rotted.
    distance: Sorts first for the record that has the most bits in common with the file.
    """

    evidence: Evidence
    code: str
    changes: Callable[[], Changes]
    damage: Callable[[], Outcome]
    distance: tuple[int, int] | None = None
    journalled: bool = False


def assess(file: DiskFile, comparison: Comparison, rule: Rule) -> Finding:
    evidence, force = comparison.evidence, rule != Rule.EDITABLE
    if needs_changes(evidence, force=force):
        evidence = replace(evidence, changes=comparison.changes())
    if file.changed():
        raise changed_while_read()
    verdict = judge(evidence, force=force)
    if rule == Rule.FROZEN and evidence.only_added_to and evidence.size > evidence.old_size:
        verdict = Verdict.EDIT
    if verdict in (Verdict.SAME, Verdict.ROT):
        return Finding(comparison.damage(), verdict=verdict, distance=comparison.distance)
    report = Report(comparison.code, evidence.old_size)
    outcome = Outcome(file.path, Status.MODIFIED, report, verdict.message, reason=verdict.reason)
    if verdict == Verdict.OTHER_FILE:
        outcome = Outcome(file.path, Status.ERROR, reason=Reason.WRONG_SIDECAR)
    elif comparison.journalled:
        outcome.message = "edited after a repair was interrupted, so it may still hold damage"
        outcome.reason = Reason.EDITED_WHILE_HALF_REPAIRED
    elif verdict == Verdict.GROWN:
        _blame_line_ends(outcome, file)
    return Finding(outcome, verdict=verdict, distance=comparison.distance)


def distance_of(report: Report, shared_bytes: int, size: int) -> tuple[int, int]:
    """For a file of this `size`, whose sectors that are intact or nearly so hold `shared_bytes`."""
    shared = min(report.payload_bytes, shared_bytes)
    return report.corrected_bits - 8 * shared, abs(size - report.payload_bytes)


def beyond_repair(file: DiskFile, report: Report) -> Outcome:
    message = f"damaged beyond repair; lost: {describe_ranges(report.lost_ranges)}"
    outcome = Outcome(file.path, Status.BEYOND_REPAIR, report, message)
    outcome.reason = Reason.PARITY_EXCEEDED
    _blame_line_ends(outcome, file)
    return outcome


def _blame_line_ends(outcome: Outcome, file: DiskFile) -> None:
    if how := converted_line_ends(file, outcome.report.payload_bytes):
        outcome.message = f"its line ends were converted {how}, as by a transfer in text mode"
        outcome.reason = Reason.LINE_ENDS_CONVERTED
