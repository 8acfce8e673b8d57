"""Propose records for files that are new or differ: by digest, by folder, and by likeness."""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Container, Hashable, Iterable, Mapping, Sequence
from itertools import chain, islice, product
from typing import NamedTuple

from eccstream.match.marks import MarkIndex, Marks
from eccstream.match.terms import (
    Case,
    Content,
    Pair,
    Record,
    Seen,
    State,
    folders_above,
    relocated,
)
from eccstream.repair.judgement import Rule

MOST_TRIES = 16
"""Each try reads the file. If more records than this fit equally well, none is taken for sure."""
_MOST_GUESSES = 4
"""For a file that no mark points to, records of the same time, name or size are tried."""
_CHEAP_TO_TRY = 64 << 10
"""For many files larger than this, one likeness alone is too little to read them all again."""
_MARKS_FOR_A_VOTE = 4
"""Files that share fewer than a quarter of their marks have only a header in common."""


class Equals(NamedTuple):
    """Attributes:
    moves: Records that lack their file, each with one that has its content.
    copies: Further files with the content of some record.
    twins: For each record, any file with its content.
    """

    moves: list[Pair]
    copies: list[Pair]
    twins: dict[Record, Seen]


def by_content(
    case: Case, recorded: Mapping[Record, Content], found: Mapping[str, Sequence[Content]]
) -> Equals:
    """In each layer a record gets one file. `found` has the contents of the unsettled files."""
    files, at_risk = case.unsettled(), case.at_risk()
    holders: dict[Content, list[Record]] = defaultdict(list)
    for record, content in recorded.items():
        holders[content].append(record)
    paths = [path for path in files if any(content in holders for content in found.get(path, ()))]
    placed = {(pair.record.layer, pair.seen.path) for pair in case.having(State.INTACT)}
    moves: list[Pair] = []
    # A record whose file only differs may keep that, so those that are gone come first. And of
    # several copies, the one that a repair could overwrite has the first claim.
    for state in (State.GONE, State.DIFFERS):
        shelves: dict[Hashable, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
        for record in (pair.record for pair in reversed(case.having(state))):
            for clue in _CLUES if record in recorded else ():
                shelves[recorded[record], clue(record)][record.layer].append(record)
        taken: set[Record] = set()
        for risky, clue, path in product((True, False), _CLUES, paths):
            # An empty file has nothing to be known by but its time.
            if (path in at_risk) != risky or not (files[path].size or clue is _time):
                continue
            for content in found[path]:
                for layer, shelf in shelves.get((content, clue(files[path])), {}).items():
                    while shelf and shelf[-1] in taken:
                        shelf.pop()
                    free = (r for r in reversed(shelf) if r not in taken and r.path != path)
                    if (layer, path) not in placed and (chosen := next(free, None)):
                        taken.add(chosen)
                        placed.add((layer, path))
                        moves.append(Pair(chosen, files[path], State.INTACT, by_likeness=True))
    moved, copies, twins = {pair.seen.path for pair in moves}, [], dict[Content, Seen]()
    for path in paths:
        for content in found[path] if files[path].size else ():
            twins.setdefault(content, files[path])
            others = (record for record in holders.get(content, ()) if record.path != path)
            if path not in moved and (other := next(others, None)):
                copies.append(Pair(other, files[path], State.INTACT, by_likeness=True))
    sure = {r: twins[c] for r, c in recorded.items() if c in twins and c.layout is None}
    return Equals(moves, copies, sure)


def _name(one: Record | Seen) -> Hashable:
    return os.path.basename(one.path)


def _time(one: Record | Seen) -> Hashable:
    return one.mtime_ns


_CLUES: tuple[Callable[[Record | Seen], Hashable], ...] = (_name, _time, lambda _: None)


def renamed_folders(case: Case, moves: Iterable[Pair]) -> dict[str, str]:
    """A new folder with most of the files of one that is gone is that one, renamed."""
    votes: dict[tuple[str, str], set[str]] = defaultdict(set)
    for pair in moves if case.gone_folders else ():
        for old, new in zip(*map(folders_above, (pair.record.path, pair.seen.path)), strict=False):
            if not (pair.record.size and old in case.gone_folders and new in case.new_folders):
                break
            votes[old, new].add(pair.record.path)
    gone = {pair.record.path for pair in case.having(State.GONE) if votes and pair.record.size}
    files_below = Counter(chain.from_iterable(map(folders_above, gone)))
    return {old: new for (old, new), paths in votes.items() if 2 * len(paths) > files_below[old]}


def by_folder(case: Case, moves: Sequence[Pair]) -> list[Pair]:
    """The case's pairs, with those in a renamed folder paired by name as any others are."""
    renamed, new = renamed_folders(case, moves), {file.path: file for file in case.new}
    records, paths = {pair.record for pair in moves}, {pair.seen.path for pair in moves}

    def followed(pair: Pair) -> Pair:
        if pair.state != State.GONE or pair.record in records:
            return pair
        path = relocated(pair.record.path, renamed)
        found = path != pair.record.path and path in new and path not in paths
        if not found:
            return pair
        rule = Rule.FORCED if path in case.forced else pair.rule
        return pair._replace(file=new[path], state=State.DIFFERS, rule=rule)

    return list(map(followed, case.pairs)) if renamed else case.pairs


class Likeness:
    """Finds the records that a file may be a damaged form of."""

    def __init__(
        self, marks: Mapping[Record, Marks], contents: Mapping[Record, Content], files: int
    ) -> None:
        """Records that come later in `marks` are handed out first. So many `files` will ask."""
        equal: dict[Hashable, list[Record]] = defaultdict(list)
        self._guesses: dict[Hashable, list[Record]] = defaultdict(list)
        for record in marks:
            equal[record.layer, contents.get(record, record), marks[record]].append(record)
        for record in reversed(list(marks)):
            for clue in _clues(record):
                self._guesses[clue].append(record)
        self._groups, self._marks, self._contents = list(equal.values()), marks, contents
        self._few = files <= MOST_TRIES
        self.index = MarkIndex([marks[group[0]] for group in self._groups])

    def records_for(self, file: Seen, keys: list[int], own: Collection[Record]) -> list[Record]:
        """In each layer, those that share the most marks with the file; or else a few guesses."""
        votes, most = self.index.votes(keys), Counter[str]()
        for number, count in votes.items():
            layer = self._groups[number][0].layer
            most[layer] = max(most[layer], count)
        best = [self._groups[n] for n, count in votes.items() if count == most[self._layer(n)]]
        records = [
            # Of several copies that have moved, each file gets another while they last.
            group.pop() if len(group) > 1 and not own else group[0]
            for group in best
            if self._is_telling(most[group[0].layer], group[0], file)
        ]
        its_keys = (
            key for record in own if record in self._marks for key in self._marks[record].keys
        )
        if not records and set(keys).isdisjoint(its_keys):
            # After a slip near its start, a file has few marks left, but it has its time.
            timely = [group[0] for group in best if group[0].mtime_ns == file.mtime_ns]
            records = [*dict.fromkeys((*timely[:_MOST_GUESSES], *self._guess(file, keys, own)))]
        return [record for record in records if record not in own]

    def _layer(self, group: int) -> str:
        return self._groups[group][0].layer

    def _is_telling(self, votes: int, record: Record, file: Seen) -> bool:
        expected = len(self._marks[record].keys) * min(1, file.size / max(1, record.size))
        return record.size == file.size or votes * _MARKS_FOR_A_VOTE >= expected

    def _guess(self, file: Seen, keys: list[int], own: Container[Record]) -> list[Record]:
        """Noise may spoil every sector."""
        cheap = file.size <= _CHEAP_TO_TRY or self._few or not keys
        clues = _clues(file)[: None if cheap else 3]
        tops = (islice(self._guesses.get(clue, ()), _MOST_GUESSES + 1) for clue in clues)
        others = [one for one in dict.fromkeys(chain.from_iterable(tops)) if one not in own]
        return [one for one in others[:_MOST_GUESSES] if one.size / 2 <= file.size <= 2 * one.size]


def _clues(one: Record | Seen) -> list[Hashable]:
    name, time, size = _name(one), one.mtime_ns, one.size
    return [(time, size), (time, name), (name, size), ("time", time), ("size", size)]
