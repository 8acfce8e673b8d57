"""What one listener has done since the daemon started."""

from __future__ import annotations

import time
from collections import Counter

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.statistics import Statistics

REJECTIONS = (
    LinkReason.NOT_ALLOWED,
    LinkReason.CONNECTION_LIMIT,
    LinkReason.NOT_OURS,
    LinkReason.EMPTY,
)
FAILURES = tuple(reason for reason in LinkReason if reason not in REJECTIONS)
_USUAL_ENDS = (LinkReason.RESET, LinkReason.IDLE, *REJECTIONS)  # which say nothing of the link
_CAPACITY_MINUTES = 5


def counts_of(statistics: Statistics) -> dict[str, float]:
    """A connection's counts, by the names that they have in the log."""
    counts: dict[str, float] = {
        f"{direction}_{name}": value
        for direction, traffic in (("sent", statistics.sent), ("received", statistics.received))
        for name, value in vars(traffic).items()
    }
    report = statistics.report
    return counts | {
        "corrected_bits": report.corrected_bits,
        "rebuilt_sectors": report.rebuilt_sectors,
        "resyncs": report.resyncs,
        "resent_bytes": statistics.resent_bytes,
    }


class Ledger:
    """Open connections are added in when someone asks, so that a frame pays nothing for metrics."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.accepted = 0
        self.unclean_ends: Counter[str] = Counter()
        self.stored_files = 0
        self.stored_bytes = 0
        self._open: dict[int, Statistics] = {}
        self._lines: list[Statistics] = []
        self._of_closed = counts_of(Statistics())
        self._capacity_by_minute: dict[int, float] = {}
        self.last_failure = ""  # until a connection ends well

    @property
    def open_connections(self) -> int:
        return len(self._open)

    def opened(self, statistics: Statistics) -> None:
        self._open[id(statistics)] = statistics

    def add_line(self, statistics: Statistics) -> None:
        """Count a serial line, which is no connection."""
        self._lines.append(statistics)

    def remove_line(self, statistics: Statistics) -> None:
        self._lines = [line for line in self._lines if line is not statistics]
        _add(self._of_closed, statistics)

    def closed(self, statistics: Statistics) -> None:
        _add(self._of_closed, self._open.pop(id(statistics)))

    def note_end(self, failure: LinkError | None) -> None:
        if failure is None or failure.reason not in _USUAL_ENDS:
            self.last_failure = str(failure or "")

    def totals(self) -> dict[str, float]:
        totals = dict(self._of_closed)
        for statistics in self._live():
            _add(totals, statistics)
        return totals

    @property
    def round_trip_seconds(self) -> float:
        """Of the slowest resending link that is up; 0 if there is none."""
        return max((statistics.round_trip_seconds for statistics in self._live()), default=0.0)

    def _live(self) -> list[Statistics]:
        return [*self._open.values(), *self._lines]

    def note_capacity(self, share: float) -> None:
        recent, minute = self._recent_capacity(), _minute()
        self._capacity_by_minute = recent | {minute: max(share, recent.get(minute, 0.0))}

    @property
    def capacity_used(self) -> float:
        """The worst stripe of the last minutes, so that an alert clears when the link does."""
        return max(self._recent_capacity().values(), default=0.0)

    def _recent_capacity(self) -> dict[int, float]:
        oldest = _minute() - _CAPACITY_MINUTES
        return {minute: s for minute, s in self._capacity_by_minute.items() if minute > oldest}


def _add(totals: dict[str, float], statistics: Statistics) -> None:
    for name, value in counts_of(statistics).items():
        totals[name] += value


def _minute() -> int:
    return int(time.monotonic() // 60)
