"""From a case to its ruling: read what `match` needs to know, and no more."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Protocol, TypeVar, cast

import xxhash

from eccstream.disk.reading import DiskFile, Progress, file_chunks, open_regular
from eccstream.match.likely import Candidates
from eccstream.match.marks import Marks, marks_in
from eccstream.match.pairing import Equals, by_content, by_folder
from eccstream.match.ruling import Ruling, rule_on, sources_for
from eccstream.match.terms import SIDECARS, Case, Content, Pair, Record, Seen, Source, State, Trial
from eccstream.outcome import FILE_ERRORS, Outcome
from eccstream.parity.spread import Spread
from eccstream.repair.differences import is_blank
from eccstream.repair.driver import Finding
from eccstream.scrub.workers import Workers
from eccstream.sidecar.formats import format_of
from eccstream.sidecar.layout import Layout

T = TypeVar("T")


class Parity(Protocol):
    """A sidecar, a set or a part. None stands for what it has lost."""

    def contents(self, records: Sequence[Record]) -> Sequence[Content | None]: ...

    def marks(self, records: Sequence[Record]) -> Sequence[Marks | None]: ...

    def compare(self, trials: Sequence[Trial], sources: Mapping[Record, Source]) -> list[Finding]:
        """`sources` has what is left of its records that lack an intact file."""


def inquire(case: Case, parity_at: Callable[[str], Parity], workers: Workers) -> Ruling:
    """Nothing is written."""
    if not case.having(State.DIFFERS, State.GONE, State.FAILED):
        return Ruling()
    inquiry, files, at_risk = _Inquiry(parity_at, workers), case.unsettled(), case.at_risk()
    # An intact file matters where a copy of it may lie over another, which it gave its time.
    sizes = {files[path].size for path in at_risk}
    originals = [p.record for p in case.having(State.INTACT) if p.record.size in sizes]
    loose = list(dict.fromkeys(pair.record for pair in case.having(State.DIFFERS, State.GONE)))
    may_have_moved = files and len({*files, *(one.path for one in (*loose, *originals))}) > 1
    contents = inquiry.recall(_contents, [*loose, *originals]) if may_have_moved else {}

    equals = inquiry.confirm(by_content(case, contents, inquiry.digests(files.values(), contents)))
    case = replace(case, pairs=by_folder(case, equals.moves))
    likely = inquiry.find_likely(case, equals, originals, contents) if may_have_moved else []

    contested = {pair.seen.path for pair in likely}
    own = [Trial(pair, pair.seen.path in contested) for pair in case.having(State.DIFFERS)]
    own = [trial for trial in own if trial.thorough or not trial.pair.finding]
    tried = [*own, *(Trial(pair) for pair in likely if pair.state == State.DIFFERS)]
    found = inquiry.compare(tried, sources_for(case, equals, ()))

    def compared(pair: Pair) -> Pair:
        return found.get((pair.record, pair.seen.path), pair) if pair.file else pair

    case = replace(case, pairs=list(map(compared, case.pairs)))
    return rule_on(case, equals, list(map(compared, likely)), contents)


class _Inquiry:
    def __init__(self, parity_at: Callable[[str], Parity], workers: Workers) -> None:
        self._parity_at, self._workers = parity_at, workers

    def recall(
        self, ask: Callable[[Parity, list[Record]], Sequence[T | None]], records: Iterable[Record]
    ) -> dict[Record, T]:
        groups = _grouped(records, lambda record: record.parity)
        asked = [(self._parity_at(path), group) for path, group in groups.items()]
        answers = self._workers.map(partial(_recall, ask), asked, lambda _: 0)
        return {
            record: answer
            for (_, group), found in zip(asked, answers, strict=True)
            for record, answer in zip(group, found, strict=False)
            if answer is not None
        }

    def digests(
        self, files: Iterable[Seen], contents: Mapping[Record, Content]
    ) -> dict[str, list[Content]]:
        """Of the files that have the size of some record of another name, in each form needed."""
        layouts: dict[int, set[Hashable]] = defaultdict(set)
        paths: dict[int, set[str]] = defaultdict(set)
        for record, content in contents.items():
            layouts[record.size].add(content.layout)
            paths[record.size].add(record.path)
        protected = {record.path for record in contents}
        asked = [
            (file, layouts[file.size], file.path in protected)
            for file in files
            if len(paths[file.size]) > (file.path in paths[file.size]) and not file.journalled
        ]
        found = self._workers.map(_digests, asked, lambda item: item[0].size)
        return {file.path: digests for (file, _, _), digests in zip(asked, found, strict=True)}

    def confirm(self, equals: Equals) -> Equals:
        """A sidecar's digest is only that of a sample, so it is asked about the rest."""
        sampled = [p for p in (*equals.moves, *equals.copies) if p.record.layer == SIDECARS]
        found = self.compare(list(map(Trial, sampled)), {})

        def confirmed(pairs: list[Pair]) -> list[Pair]:
            compared = (found.get((pair.record, pair.seen.path), pair) for pair in pairs)
            return [pair for pair in compared if not pair.finding or pair.finding.is_sound]

        return equals._replace(moves=confirmed(equals.moves), copies=confirmed(equals.copies))

    def find_likely(
        self,
        case: Case,
        equals: Equals,
        originals: list[Record],
        contents: Mapping[Record, Content],
    ) -> list[Pair]:
        """Pairs of the files that equal no record, and the records that they resemble."""
        known = {p.seen.path for p in (*equals.moves, *equals.copies, *case.having(State.INTACT))}
        files = [file for path, file in case.unsettled().items() if path not in known and file.size]
        # A record that has found its file may still have a damaged copy, but the others come first.
        claimed = {pair.record for pair in equals.moves}
        loose = [pair.record for pair in (*case.having(State.DIFFERS), *case.having(State.GONE))]
        records = [*originals, *sorted(loose, key=lambda record: record not in claimed)]
        if not files or len({*(f.path for f in files), *(r.path for r in records)}) < 2:
            return []
        if not (marks := self.recall(_marks, (record for record in records if record.size))):
            return []
        in_order = {record: marks[record] for record in records if record in marks}
        candidates = Candidates(case, in_order, contents, len(files))
        asked = [(file, candidates.likeness.index.reach(file.size)) for file in files]
        keys = self._workers.map(_keys, asked, lambda _: 0)
        return list(chain.from_iterable(map(candidates.pairs, files, keys)))

    def compare(
        self, trials: list[Trial], sources: Mapping[Record, Source]
    ) -> dict[tuple[Record, str], Pair]:
        groups = _grouped(trials, lambda trial: trial.pair.record.parity)
        records = _grouped(sources, lambda record: record.parity)
        asked = [
            (self._parity_at(path), group, {one: sources[one] for one in records.get(path, ())})
            for path, group in groups.items()
        ]
        answers = self._workers.map(_compare, asked, lambda item: item[1][0].pair.seen.size)
        return {
            (pair.record, pair.seen.path): pair._replace(finding=finding)
            for group, findings in zip(groups.values(), answers, strict=True)
            for (pair, _), finding in zip(group, findings, strict=True)
        }


def _grouped(items: Iterable[T], key: Callable[[T], str]) -> dict[str, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def _contents(parity: Parity, records: list[Record]) -> Sequence[Content | None]:
    return parity.contents(records)


def _marks(parity: Parity, records: list[Record]) -> Sequence[Marks | None]:
    return parity.marks(records)


def _recall(
    ask: Callable[[Parity, list[Record]], Sequence[T]],
    item: tuple[Parity, list[Record]],
    _: Progress,
) -> Sequence[T]:
    with suppress(*FILE_ERRORS):  # its own outcome says what is wrong with it
        return ask(*item)
    return []


def _digests(item: tuple[Seen, set[Hashable], bool], _: Progress) -> list[Content]:
    seen, layouts, is_protected = item
    with suppress(OSError), open_regular(seen.path) as file:
        # Damage can make a protected file blank, and one blank file is like any other.
        if not (is_protected and is_blank(file)):
            return [Content(file.size, _digest(seen, file, layout), layout) for layout in layouts]
    return []


def _digest(seen: Seen, file: DiskFile, layout: Hashable) -> bytes:
    if layout:
        return format_of(cast("Layout | Spread", layout)).fingerprint(file)
    state = xxhash.xxh3_128()
    for chunk in () if seen.digest else file_chunks(file, skip_unreadable=False):
        state.update(chunk)
    return seen.digest or state.digest()


def _keys(item: tuple[Seen, dict[int, bool]], _: Progress) -> list[int] | None:
    """None for a file that is blank."""
    with suppress(OSError), open_regular(item[0].path) as file:
        return None if is_blank(file) else marks_in(file, item[1])
    return []


def _compare(item: tuple[Parity, list[Trial], dict[Record, Source]], _: Progress) -> list[Finding]:
    parity, trials, sources = item
    try:
        findings = parity.compare(trials, sources)
    except FILE_ERRORS as error:
        findings = [Finding(Outcome.of_error(trial.pair.seen.path, error)) for trial in trials]
    for trial, finding in zip(trials, findings, strict=True):
        finding.outcome.path = trial.pair.seen.shown
    return findings
