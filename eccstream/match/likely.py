"""Which records a file that equals none of them is to be compared with."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping

from eccstream.match.marks import Marks
from eccstream.match.pairing import MOST_TRIES, Likeness
from eccstream.match.ruling import unsure
from eccstream.match.terms import SIDECARS, Case, Content, Pair, Record, Seen, State


class Candidates:
    def __init__(
        self,
        case: Case,
        marks: Mapping[Record, Marks],
        contents: Mapping[Record, Content],
        files: int,
    ) -> None:
        """The arguments are those of `Likeness`."""
        self.likeness = Likeness(marks, contents, files)
        self._marks, self._contents, self._at_risk = marks, contents, case.at_risk()
        self._intact = {pair.record for pair in case.having(State.INTACT)}
        self._files = {pair.record: pair.seen for pair in case.having(State.DIFFERS)}
        self._own: dict[str, set[Record]] = defaultdict(set)
        self._linked: dict[Hashable, dict[int, Record]] = defaultdict(dict)
        for record, file in self._files.items():
            self._own[file.path].add(record)
            if file.inode and record in marks:
                self._linked[file.inode].setdefault(record.size, record)

    def pairs(self, file: Seen, keys: list[int] | None) -> Iterator[Pair]:
        """Past `MOST_TRIES` they are to stay unread. A blank file has no `keys`."""
        own = self._own[file.path]
        records = self.likeness.records_for(file, keys or [], own)
        # The record of another of its names may fit it better than its own.
        sizes = {record.size for record in (*own, *records)}
        linked = self._linked.get(file.inode, {}) if own else {}
        records += (record for size, record in linked.items() if size not in sizes)
        records = [record for record in records if self._may_be(file, record)]
        pairs = [Pair(record, file, State.DIFFERS, by_likeness=True) for record in records]
        if keys is None:  # nothing is left to know it by but its size
            fits = [p for p in pairs if p.record.size == file.size and self._marks[p.record].keys]
            pairs = [] if any(one.size == file.size for one in own) else list(map(unsure, fits))
        yield from pairs[:MOST_TRIES]
        yield from (pair._replace(state=State.UNREAD) for pair in pairs[MOST_TRIES:])

    def _may_be(self, file: Seen, record: Record) -> bool:
        """Not if the record only says again what one of the file's own does."""
        own, content = self._own[file.path], self._contents.get(record)
        if record in self._intact and file.path not in self._at_risk:
            return False
        if content and content in map(self._contents.get, own):
            return False
        # Sidecars and sets cannot compare contents, so there size and time must do.
        is_linked = record in self._files and self._files[record].identity == file.identity
        return not (record in self._intact or is_linked) or not any(
            (one.size, one.mtime_ns) == (record.size, record.mtime_ns)
            and (one.layer == SIDECARS) != (record.layer == SIDECARS)
            for one in own
        )
