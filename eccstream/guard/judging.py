"""Put what has changed in a guarded folder before the engine, and write down its ruling."""

from __future__ import annotations

import errno
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from eccstream.guard.folder import GuardedFolder
from eccstream.guard.ledger import NO_PART, Fate, Row, storable
from eccstream.guard.parts import digest_of
from eccstream.guard.state import Concern
from eccstream.match.doubts import Doubts
from eccstream.match.marks import Marks
from eccstream.match.ruling import Ruling, in_doubt, is_unsure, nearest_pair, unsure
from eccstream.match.terms import (
    Case,
    Content,
    Pair,
    Record,
    Seen,
    Source,
    State,
    Trial,
    folders_above,
    relocated,
)
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.repair.driver import Finding
from eccstream.repair.judgement import Rule, Verdict
from eccstream.report import Report
from eccstream.scrub.inquiry import Parity, inquire
from eccstream.sets.manifest import Kind

_YOUNG_SECONDS = 3600
"""In a frozen folder, a file that was newer than this when it was last seen may be unfinished."""
_BORG_NAMES = "README", "config", "data"
_LEAST_TO_RESEMBLE = 4096
"""Programs write small files under new names that differ from the last by a bit or two."""


@dataclass
class Judgement:
    """Attributes:
    rows: For each record, its row as it was before.
    pairs: The ruling's, as they hold for a guarded folder.
    """

    ruling: Ruling
    rows: Mapping[Record, Row]
    pairs: list[Pair]

    def having(self, *states: State) -> list[Pair]:
        return [pair for pair in self.pairs if pair.state in states]


class Judge:
    """`forced` says of a path whether the user has called any change to it damage."""

    def __init__(
        self, folder: GuardedFolder, forced: Callable[[str], bool] = lambda _: False
    ) -> None:
        self._folder, self._forced, self._place = folder, forced, folder.place
        self._parts = folder.ledger.parts()
        self._rows: dict[Record, Row] = {}
        self._walked = folder.ledger.facts().get("walked", 0.0)

    def judge(self, rows: Iterable[Row], *, with_new: bool) -> Judgement:
        """Rule on these living rows, and on any that a repair of them would have to rely on."""
        folder, asked = self._folder, {row.id: row for row in rows}
        before = set(folder.unsound) - asked.keys()
        while True:
            folder.read(row for row in asked.values() if row.kind == Kind.FILE)
            case = self._case(asked, with_new)
            more = self._doubted(case)
            if not more:
                parity_at = cache(self._parity_at)
                ruling = inquire(case, parity_at, folder.workers)
                pairs = list(self._for_a_guard(ruling))
                solved = {self._rows[p.record].part for p in pairs if p.state == State.DAMAGED}
                folder.read(folder.relied_on(solved - {NO_PART}))
                more = [folder.ledger.row(n) for n in folder.unsound.keys() - before - asked.keys()]
                if not more:
                    return Judgement(ruling, self._rows, pairs)
            asked |= {row.id: row for row in more}

    def record(self, row: Row) -> Record:
        part = self._parts.get(row.part)
        parity, member = (
            (self._folder.store.path(part.name), row.member) if part else (self._place.path, row.id)
        )
        where = self._place.full(row.path), self._place.show(row.path)
        record = Record(parity, member, self._place.path, *where, row.size, row.mtime_ns)
        self._rows[record] = row
        return record

    def _case(self, asked: Mapping[int, Row], with_new: bool) -> Case:
        folder, changes, case = self._folder, self._folder.changes, Case()
        rows = dict(asked)
        if with_new:
            case.new = [seen for e in changes.new if (seen := folder.seen(folder.listing.path(e)))]
            rows |= {row.id: row for row in self._may_be_back(case.new, asked.values())}
            folder.read(row for row in rows.values() if row.fate and self._fits(row))
        case.pairs = [self._pair(row) for row in rows.values() if row.kind == Kind.FILE]
        named = {pair.seen.path for pair in case.pairs if pair.file}
        case.new = [file for file in case.new if file.path not in named]
        unsettled = case.unsettled()
        case.forced.update(p for p in unsettled if self._forced(self._place.inside(p) or ""))
        for pair in case.having(State.INTACT):
            if not pair.has_old_time:
                case.retimed[pair.seen.path] = pair.seen.mtime_ns
        if case.having(State.DIFFERS, State.GONE):
            self._add_folders(case)
        return case

    def _may_be_back(self, new: Sequence[Seen], changed: Iterable[Row]) -> Iterator[Row]:
        """The dead that a new or changed file may be, under their own names or others."""
        folder, sizes, deleted = self._folder, {file.size for file in new}, {}
        unknown = [*new, *filter(None, (folder.seen(row.path) for row in changed))]
        likenesses = {file.likeness for file in unknown}
        for row in folder.ledger.rows("fate AND kind = 1 ORDER BY since") if unknown else ():
            if row.fate == Fate.DELETED and row.size in sizes and not folder.row_at(row.path):
                deleted[row.path] = row
            elif row.size and not row.lost and (row.size, row.mtime_ns) in likenesses:
                yield row
        yield from deleted.values()

    def _fits(self, row: Row) -> bool:
        """Whether a new file of its size has the name of this dead one."""
        seen = self._folder.seen(row.path)
        is_free = row.fate == Fate.DELETED and not self._folder.row_at(row.path)
        return is_free and seen is not None and seen.size == row.size

    def _pair(self, row: Row) -> Pair:
        folder, record = self._folder, self.record(row)
        seen = folder.seen(row.path) if row.fate == Fate.ALIVE or self._fits(row) else None
        if seen is None:
            return Pair(record, None, State.GONE)
        if error := folder.error_of(row):
            outcome = Outcome.of_error(record.shown, error)
            outcome.reason = Reason.BEING_WRITTEN if error.errno == errno.EAGAIN else outcome.reason
            return Pair(record, None, State.FAILED, Finding(outcome))
        if row.id in folder.verified and not seen.journalled:
            return Pair(record, seen, State.INTACT)
        found, rule = folder.unsound.get(row.id), self._rule(row)
        pair = Pair(
            record,
            seen._replace(digest=found if isinstance(found, bytes) else b""),
            State.DIFFERS,
            rule=rule,
        )
        # What a doubt rested on may be gone, such as the old times of the other files.
        held = folder.held.get(row.path)
        if (
            held
            and held.concern == Concern.DOUBT
            and rule == Rule.EDITABLE
            and (held.size, held.mtime_ns) == seen.likeness
        ):
            outcome = Outcome(
                seen.shown,
                Status.MODIFIED,
                Report(payload_bytes=row.size),
                held.message,
                reason=held.reason,
            )
            return pair._replace(finding=Finding(outcome))
        return pair

    def _rule(self, row: Row) -> Rule:
        if self._forced(row.path):
            return Rule.FORCED
        held = self._folder.held.get(row.path)
        was_young = self._walked - row.mtime_ns / 1e9 < _YOUNG_SECONDS and not held
        is_frozen = self._folder.settings.frozen and row.fate == Fate.ALIVE and not was_young
        return Rule.FROZEN if is_frozen and not self._is_borg_state(row.path) else Rule.EDITABLE

    def _is_borg_state(self, path: str) -> bool:
        """A borg repository looks frozen, but an old `nonce` would weaken its encryption."""
        beside = path[: path.rfind("/") + 1]
        return all(beside + name in self._folder.changes.entries for name in _BORG_NAMES)

    def _add_folders(self, case: Case) -> None:
        changes, place, listing = self._folder.changes, self._place, self._folder.listing
        steady = Counter(listing.parents[entry] for entry in listing.files() if changes.ids[entry])
        case.steady.update(
            {place.full(listing.path(entry)): count for entry, count in steady.items()}
        )
        old = {above for folder in case.steady for above in (folder, *folders_above(folder))}
        case.new_folders.update(
            f for file in case.new for f in folders_above(file.path) if f not in old
        )
        above = {
            folder for pair in case.having(State.GONE) for folder in folders_above(pair.record.path)
        }
        case.gone_folders.update(
            f for f in above if (inside := place.inside(f)) and inside not in changes.entries
        )

    def _doubted(self, case: Case) -> list[Row]:
        """The files that seem unchanged, have a bearing on the case, and are not in it yet."""
        folder, listing, doubts = self._folder, self._folder.listing, Doubts(case)
        if not (case.having(State.DIFFERS, State.GONE) or any(file.inode for file in case.new)):
            return []
        known, rows = {self._rows[pair.record].id for pair in case.pairs}, []
        for entry, number in enumerate(folder.changes.ids):
            if (
                number
                and number not in known
                and listing.sizes[entry]
                and doubts.may_need_reading(listing.sizes[entry], listing.mtime_ns(entry))
                and doubts.needs_reading(listing.seen(entry, self._place))
            ):
                rows.append(folder.ledger.row(number))
        return rows

    def _parity_at(self, path: str) -> Parity:
        if path == self._place.path:
            return _LostParity(
                {r.member: row.digest for r, row in self._rows.items() if r.parity == path}
            )
        number = next(
            n for n, part in self._parts.items() if self._folder.store.path(part.name) == path
        )
        return self._folder.parity(number)

    def _for_a_guard(self, ruling: Ruling) -> Iterator[Pair]:
        """Nobody watches a guard, so it mends no file that has neither its name nor its time."""
        firm = [pair for pair in ruling.pairs if not _is_loosely_alike(pair)]
        placed = {pair.record for pair in firm}
        living = {pair.record for pair in firm if pair.holds or pair.state == State.INTACT}
        for pair in ruling.pairs:
            if not _is_loosely_alike(pair):
                yield pair
                continue
            resembles = pair.seen.size >= _LEAST_TO_RESEMBLE
            if resembles and not (pair.record in living or is_unsure(pair)):
                # Its row goes along, and so keeps its parity for as long as the doubt stands.
                placed.add(pair.record)
                living.add(pair.record)
                yield in_doubt(pair)
                continue
            if pair.record not in placed:
                placed.add(pair.record)
                is_there = self._folder.seen(self._rows[pair.record].path)
                yield Pair(pair.record, is_there, State.REPLACED if is_there else State.GONE)
            if resembles:
                yield unsure(pair)


def _is_loosely_alike(pair: Pair) -> bool:
    if not (pair.holds and pair.by_likeness) or pair.rule == Rule.FORCED:
        return False
    return not (pair.has_old_time or pair.seen.journalled)


@dataclass(frozen=True)
class _LostParity:
    """All that is left of a lost part: the digests in the ledger, by the rows' ids."""

    digests: Mapping[int, bytes]

    def contents(self, records: Sequence[Record]) -> Sequence[Content | None]:
        return [Content(record.size, self.digests[record.member]) for record in records]

    def marks(self, records: Sequence[Record]) -> Sequence[Marks | None]:
        return [None] * len(records)

    def compare(self, trials: Sequence[Trial], sources: Mapping[Record, Source]) -> list[Finding]:
        return [self._finding(trial.pair) for trial in trials]

    def _finding(self, pair: Pair) -> Finding:
        report = Report(payload_bytes=pair.record.size)
        if pair.rule == Rule.EDITABLE and not pair.has_old_time:
            return Finding(
                Outcome("", Status.MODIFIED, report, reason=Reason.EDITED), verdict=Verdict.EDIT
            )
        message = "is damaged, and the part that held its parity is lost"
        return Finding(
            Outcome("", Status.BEYOND_REPAIR, report, message, reason=Reason.PARITY_LOST),
            verdict=Verdict.ROT,
        )


def write_down(folder: GuardedFolder, judgement: Judgement, others: Iterable[Row]) -> list[Row]:
    """Enter moves, new times and deaths. `others` are the changed and gone links and folders.

    Returns:
        The rows that have died, as they now are.
    """
    by_record, rows, place = defaultdict(list), [], folder.place
    for pair in judgement.pairs:
        if not is_unsure(pair):
            by_record[pair.record].append(pair)
    for record, before in judgement.rows.items():
        if record in by_record:
            pair = nearest_pair(by_record[record])
        elif before.id in folder.verified:
            pair = Pair(record, folder.seen(before.path), State.INTACT)
        else:
            continue
        rows.append((before, _after(folder, before, pair, judgement.ruling)))
    new = {folder.listing.path(entry): entry for entry in folder.changes.new}
    for row in others:
        path = place.inside(relocated(place.full(row.path), judgement.ruling.renamed)) or ""
        entry = new.pop(path, None) or (
            folder.changes.entries.get(path) if row.kind == Kind.FOLDER else None
        )
        if entry and (folder.listing.kinds[entry], digest_of(folder.listing, entry)) == (
            row.kind,
            row.digest,
        ):
            rows.append((row, row._replace(path=path)))
        else:
            rows.append((row, dead(folder, row)))
    folder.ledger.put(after for before, after in rows if after != before)
    # What is now left out is neither deleted nor protected.
    died = [after for before, after in rows if after.fate and not before.fate]
    for row in (row for row in died if folder.is_left_out(row.path)):
        folder.ledger.drop("id = ?", row.id)
    return [row for row in died if not folder.is_left_out(row.path)]


def dead(folder: GuardedFolder, row: Row) -> Row:
    fate = Fate.EDITED if row.path in folder.changes.entries else Fate.DELETED
    return row._replace(fate=fate, since=folder.now, lost=int(row.part == NO_PART))


def _after(folder: GuardedFolder, row: Row, pair: Pair, ruling: Ruling) -> Row:
    row, place = folder.ledger.row(row.id), folder.place
    path = (
        place.inside(pair.file.path if pair.file else relocated(pair.record.path, ruling.renamed))
        or row.path
    )
    if pair.state == State.FAILED:
        return row
    if pair.state in (State.GONE, State.EDITED, State.REPLACED):
        return row if row.fate else dead(folder, row._replace(path=path))
    row = row._replace(path=path, fate=Fate.ALIVE, since=0.0, lost=0)
    if pair.state != State.INTACT:
        folder.unsound.setdefault(row.id, b"")
        return row
    folder.unsound.pop(row.id, None)
    folder.verified.add(row.id)
    folder.release(path)
    return row._replace(mtime_ns=storable(pair.seen.mtime_ns))
