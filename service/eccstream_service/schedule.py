"""When a folder's next run is due. Times are seconds since 1970."""

from __future__ import annotations

from datetime import datetime, time, timedelta

from eccstream.guard.state import Run

FIRST_RETRY_SECONDS = 60.0
_MOST_DOUBLINGS = 20  # two years


def next_run(last: Run | None, every: float, at: time | None, now: float) -> float:
    """It follows from the folder's own record, so a restart neither skips a run nor repeats one."""
    if last is None or last.exit_status is None or not 0 <= last.started <= now:
        return 0.0  # never run, interrupted, or the clock has been put back
    if at is None:
        return last.started + every
    # By the wall clock, whose days may have 23 or 25 hours.
    after = datetime.fromtimestamp(last.started) + timedelta(seconds=every, days=-1)
    due = datetime.combine(after, at)
    return (due if due > after else due + timedelta(days=1)).timestamp()


def retry_after(failures: int, every: float) -> float:
    """Soon at first, since a disk may only be late; never later than the next run would be."""
    return min(FIRST_RETRY_SECONDS * (1 << min(failures - 1, _MOST_DOUBLINGS)), every)
