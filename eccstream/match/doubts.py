"""Which files that seem unchanged have a bearing on a case."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from eccstream.match.terms import Case, Pair, Seen, State
from eccstream.repair.judgement import same_time

_MOST_TIMES = 64
"""Among more records of one size, only exact times are tried, or the work is their square."""


class Doubts:
    """The methods that take a size and a time say yes to all that their partners may say yes to."""

    def __init__(self, case: Case) -> None:
        files = case.unsettled()
        self._identities = {file.identity for file in files.values()}
        self._likenesses = {file.likeness for file in files.values()}
        self._at_risk = _by_size(files[path].likeness for path in case.at_risk())
        loose = case.having(State.DIFFERS, State.GONE)
        self._vacant = _by_size((pair.record.size, pair.record.mtime_ns) for pair in loose)

    def __bool__(self) -> bool:
        return bool(self._identities or self._vacant)

    def concerns(self, pair: Pair) -> bool:
        """Whether it is about a file in question, or about what may have been copied over one."""
        record = pair.record
        return self._is_like(pair.seen) or _fits(self._at_risk, record.size, record.mtime_ns)

    def may_concern(self, size: int, mtime_ns: int) -> bool:
        return (size, mtime_ns) in self._likenesses or size in self._at_risk

    def needs_reading(self, file: Seen) -> bool:
        """Also if size and time cannot tell it from a file that has left its name."""
        return self._is_like(file) or _fits(self._vacant, *file.likeness)

    def may_need_reading(self, size: int, mtime_ns: int) -> bool:
        return (size, mtime_ns) in self._likenesses or _fits(self._vacant, size, mtime_ns)

    def _is_like(self, file: Seen) -> bool:
        return file.identity in self._identities or file.mtime_ns in self._at_risk.get(
            file.size, ()
        )


def _by_size(likenesses: Iterable[tuple[int, int]]) -> dict[int, set[int]]:
    times = defaultdict(set)
    for size, mtime_ns in likenesses:
        times[size].add(mtime_ns)
    return times


def _fits(by_size: dict[int, set[int]], size: int, mtime_ns: int) -> bool:
    times = by_size.get(size, ())
    few = times if len(times) <= _MOST_TIMES else ()
    return mtime_ns in times or any(
        same_time(time, mtime_ns) or same_time(mtime_ns, time) for time in few
    )
