"""The exit status that outcomes add up to."""

from __future__ import annotations

from collections.abc import Iterable

from eccstream.outcome import Outcome, Status

FAILED, WRONG_USAGE, REPAIRABLE, BEYOND_REPAIR, MODIFIED = 1, 2, 3, 4, 5
_WORST_FIRST = (WRONG_USAGE, BEYOND_REPAIR, FAILED, REPAIRABLE, MODIFIED)
_EXITS = {
    Status.BEYOND_REPAIR: BEYOND_REPAIR,
    Status.MISSING: BEYOND_REPAIR,
    Status.REPAIRABLE: REPAIRABLE,
    Status.MODIFIED: MODIFIED,
}


def exit_status(outcome: Outcome) -> int:
    if outcome.wrong_usage:
        return WRONG_USAGE
    return 0 if outcome.ok else _EXITS.get(outcome.status, FAILED)


def worst_exit(statuses: Iterable[int]) -> int:
    seen = set(statuses)
    return next((status for status in _WORST_FIRST if status in seen), 0)
