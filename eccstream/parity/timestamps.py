"""Make sure that an edit after protecting shows in the file's time."""

from __future__ import annotations

import time

_SECOND = 10**9


def outwait_timestamp(mtime_ns: int) -> None:
    """Wait until an edit would get another time than this one; else it would pass for rot."""
    tick = 2 * _SECOND if mtime_ns % _SECOND == 0 else _SECOND // 50
    left = mtime_ns + tick - time.time_ns()
    if 0 < left <= tick:
        time.sleep(left / _SECOND)
