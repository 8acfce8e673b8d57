"""The lines that end a protect, verify or repair."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Iterator

from eccstream.cli.advice import ADVICE
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.stream.spans import DISK_BLOCK
from eccstream.text import count_of, format_size

_DEAR = 1.25
"""Sidecars that take this many times what those of large files would are worth a remark."""
_USUAL_COST = 0.15
_MANY_FILES = 10
_COUNTED_APART = {
    Reason.HAS_SIDECAR: "protected before",
    Reason.PLANNED: "planned",
    Reason.DELETED: "deleted",
}


def summary(outcomes: list[Outcome]) -> Iterator[str]:
    files = [outcome for outcome in outcomes if "is_undo_file" not in outcome.extras]
    statuses = Counter(_kind(outcome) for outcome in files)
    kinds = [kind for kind in (*Status, *_COUNTED_APART) if statuses[kind]]
    counts = ", ".join(_counted(statuses[kind], kind) for kind in kinds) or "none"
    size = sum(outcome.report.payload_bytes for outcome in files)
    # Files that were protected before are not opened, so the size would leave them out.
    sized = "" if statuses[Reason.HAS_SIDECAR] else f", {format_size(size)}"
    if kept := len({outcome.extras.get("undo_file") for outcome in files} - {None}):
        counts += f"; {count_of(kept, 'undo file')} (.eccu) kept"
    yield f"{count_of(len(files), 'file')}{sized}: {counts}"
    yield from _cost(files)


def complaints(outcomes: list[Outcome], *, walked: bool, undoing: bool) -> Iterator[str]:
    """What is wrong with the run as a whole, and is said even if it is to be quiet."""
    if walked and (count := sum(outcome.reason == Reason.HAS_SIDECAR for outcome in outcomes)):
        have = "has a sidecar" if count == 1 else "have sidecars"
        advice = "--update takes in what is new or edited"
        yield f"{count_of(count, 'file')} {have} already; {advice}"
    for met in filter(None, (outcome.extras.get("checksum_list") for outcome in outcomes)):
        yield (
            f"warning: {met} may show damage that is older than this parity; "
            f"to check that, run this again with --update --against {shlex.quote(met)}"
        )
    if not outcomes:
        found = "no repair was found to undo" if undoing else "no file was found"
        yield f"warning: nothing was checked: {found}; is the path right, and its disk mounted?"
    elif all(
        outcome.status == Status.UNPROTECTED and outcome.ok and outcome.reason != Reason.PLANNED
        for outcome in outcomes
    ):
        yield f"warning: nothing was checked: no file is protected; {ADVICE[Reason.NO_SIDECAR]}"


def _kind(outcome: Outcome) -> Status | Reason:
    return outcome.reason if outcome.reason and outcome.reason in _COUNTED_APART else outcome.status


def _counted(count: int, kind: Status | Reason) -> str:
    if kind == Status.ERROR:
        return count_of(count, "error")
    words = _COUNTED_APART[kind] if isinstance(kind, Reason) else kind.replace("_", " ")
    return f"{count:,} {words}"


def _cost(outcomes: list[Outcome]) -> Iterator[str]:
    """A set says what it costs on its own line."""
    guarded = [o for o in outcomes if "stored_bytes" in o.extras and "members" not in o.extras]
    stored = [outcome.extras["stored_bytes"] for outcome in guarded]
    size = sum(outcome.report.payload_bytes for outcome in guarded)
    if not size:
        return
    on_disk = sum(map(_on_disk, stored))
    yield (
        f"Their sidecars hold {format_size(sum(stored))} ({sum(stored) / size:.1%} of the data), "
        f"and take about {format_size(on_disk)} of disk."
    )
    # The largest file shows what the code itself costs, if it is large at all.
    largest = max(guarded, key=lambda outcome: outcome.report.payload_bytes)
    fair = largest.extras["stored_bytes"] / largest.report.payload_bytes
    if largest.report.payload_bytes < 1 << 20:
        fair = min(fair, _USUAL_COST)
    if len(guarded) >= _MANY_FILES and on_disk > _DEAR * fair * size:
        yield "Small files make sidecars costly. protect --set writes one file for a whole folder."


def _on_disk(size: int) -> int:
    return size + -size % DISK_BLOCK
