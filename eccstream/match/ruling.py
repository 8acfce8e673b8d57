"""Weigh what all the parity in a run has found, and say what has become of each file."""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

from eccstream.match.pairing import MOST_TRIES, Equals, renamed_folders
from eccstream.match.terms import (
    SIDECARS,
    Case,
    Content,
    Pair,
    Record,
    Seen,
    Source,
    State,
    folders_above,
)
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.repair.driver import Finding
from eccstream.repair.judgement import Rule, Verdict
from eccstream.report import Report
from eccstream.stream.sector import FULL_SECTOR

_LEAST_RETIMED, _RETIMED_FOR_EACH_OTHER = 3, 3
"""Where three files in four have a new time and their old content, a copy has lost the times."""
_COPY_MARGIN_NS = 3600 * 10**9
"""A file whose time lies this near to those of the others was written by the same copy."""
_MOST_TELLING = (
    State.DAMAGED,
    State.DOUBTFUL,
    State.REPLACED,
    State.INTACT,
    State.EDITED,
    State.FAILED,
)
_NEAREST_FIRST = (
    State.INTACT,
    State.DAMAGED,
    State.DOUBTFUL,
    State.EDITED,
    State.REPLACED,
    State.FAILED,
    State.GONE,
)
_NOT_COMPARED = -1, 0
"""The distance of a file that is taken to have something in common with its record."""


@dataclass(frozen=True)
class Ruling:
    """Attributes:
    pairs: What has become of each record that was not plainly unchanged. One may have several.
    held: Files that may get no new parity, by identity, each with a pair that says why.
    sources: What is left of each of those records' content.
    renamed: The new paths of folders.
    evidence: Folders that have lost their times and hold a doubt, and files that a doubted one
        may be a copy of.
    copies: For files that have just what some record has, and are not its file, that record.
    contents: Of the records that files were looked for.
    """

    pairs: Sequence[Pair] = ()
    held: Mapping[Hashable, Pair] = field(default_factory=dict)
    sources: Mapping[Record, Source] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)
    evidence: frozenset[str] = frozenset()
    copies: Mapping[str, Record] = field(default_factory=dict)
    contents: Mapping[Record, Content] = field(default_factory=dict)

    @cached_property
    def arrived(self) -> set[str]:
        """The files that are known to some parity by another name."""
        return {pair.seen.path for pair in self.pairs if pair.moved}

    def is_evidence(self, path: str) -> bool:
        """Whether a file's old time must stay on record, since a doubt rests on that."""
        return bool(self.evidence) and not self.evidence.isdisjoint((path, *folders_above(path)))


def rule_on(
    case: Case, equals: Equals, likely: Sequence[Pair], contents: Mapping[Record, Content]
) -> Ruling:
    """Every pair that differs has its finding by now, and so has each that is `likely`."""
    own = _by_path(map(_as_found, case.having(State.DIFFERS)))
    named = list(chain.from_iterable(own.values()))
    arrivals = list(equals.moves)
    for path, candidates in _by_path(map(_as_found, likely)).items():
        arrivals += _nearest(candidates, own.get(path, []), contents)
    pairs, copied = _without_copies(case, equals, named, arrivals)
    pairs += _left_by_name(case, named, pairs, copied)
    pairs = _sharing_journals(pairs)
    untimed = _doubt_lost_times(case, pairs)
    pairs = [_after_a_move(case, pair) for pair in pairs]
    pairs += list(_other_names(case.new, pairs))
    held = {pair.seen.identity: pair for pair in reversed(pairs) if pair.holds}
    sources = sources_for(case, equals, [*named, *likely], pairs)
    renamed = renamed_folders(case, (pair for pair in pairs if pair.moved))
    originals = (copied[p.seen.path].path for p in held.values() if p.seen.path in copied)
    return Ruling(pairs, held, sources, renamed, untimed.union(originals), copied, contents)


def _without_copies(
    case: Case, equals: Equals, named: list[Pair], arrivals: list[Pair]
) -> tuple[list[Pair], dict[str, Record]]:
    """The arrivals that are moves; and for each file that is a copy, its original.

    A record whose own file is intact, or only damaged, has not moved.
    """
    copied = {pair.seen.path: pair.record for pair in equals.copies}
    spoken_for = copied.keys() | {pair.seen.path for pair in arrivals}
    staying = {pair.record for pair in case.having(State.INTACT)}
    staying.update(pair.record for pair in named if pair.holds and pair.seen.path not in spoken_for)
    moves, protected = [], {pair.seen.path for pair in named}
    for pair in arrivals:
        if pair.record in staying and (pair.state == State.INTACT or pair.seen.path in protected):
            copied[pair.seen.path] = pair.record
        else:
            moves.append(pair)
    return moves, copied


def _left_by_name(
    case: Case, named: list[Pair], moves: list[Pair], copied: Mapping[str, Record]
) -> list[Pair]:
    """What the `moves` leave of the pairs that only a name has made."""
    arrived = {pair.seen.path: pair.record for pair in moves}
    placed = {pair.record for pair in moves if not is_unsure(pair)}
    sound = {p.seen.identity: p.record for p in (*case.pairs, *moves) if p.state == State.INTACT}
    pairs = []
    for pair in named:
        if pair.seen.path not in arrived or pair.state == State.INTACT:
            pairs.append(_contested(pair, copied, sound))
        elif pair.record not in placed:
            message = f"was replaced by {arrived[pair.seen.path].shown}"
            pairs.append(_modified(pair, State.REPLACED, message, Reason.REPLACED))
    return pairs + [p for p in case.having(State.GONE, State.FAILED) if p.record not in placed]


def _sharing_journals(pairs: list[Pair]) -> list[Pair]:
    """A journal goes by one name of its file, and the others see only a half-written file."""
    linked = (pair for pair in pairs if pair.holds and pair.seen.inode)
    halves = {pair.seen.inode: pair.finding for pair in linked if is_half_repaired(pair)}
    return [
        pair._replace(state=State.DAMAGED, finding=halves[pair.seen.inode])
        if pair.state in (State.DOUBTFUL, State.EDITED) and pair.seen.inode in halves
        else pair
        for pair in pairs
    ]


def _after_a_move(case: Case, pair: Pair) -> Pair:
    """Force settles a doubt about a moved file; but only if naming the file finds its parity."""
    if pair.state == State.DAMAGED and pair.moved and pair.seen.path in case.forced:
        return pair._replace(rule=Rule.FORCED)
    if pair.state != State.DOUBTFUL or not pair.moved or is_unsure(pair):
        return pair
    assert pair.finding
    path, record, outcome = pair.seen.path, pair.record, pair.outcome
    if path in case.forced:
        outcome = Outcome(outcome.path, Status.REPAIRABLE, outcome.report)
        finding = replace(pair.finding, outcome=outcome, verdict=Verdict.ROT)
        return pair._replace(state=State.DAMAGED, finding=finding, rule=Rule.FORCED)
    if record.layer == SIDECARS:
        is_near = os.path.dirname(path) == os.path.dirname(record.path)
    else:
        is_near = record.layer not in case.homes or case.homes[record.layer] in folders_above(path)
    if is_near:
        return pair
    outcome = replace(outcome, reason=Reason.MOVED_IN_DOUBT)
    return pair._replace(finding=replace(pair.finding, outcome=outcome))


def sources_for(
    case: Case, equals: Equals, compared: Iterable[Pair], ruled: Iterable[Pair] = ()
) -> dict[Record, Source]:
    """For each record that lacks an intact file of its name, what helps most to get it back."""
    loose = case.having(State.DIFFERS, State.GONE, State.FAILED)
    sources = {pair.record: Source(None) for pair in loose}
    # What an edit has left of a file still helps, and so does an edited copy.
    helpers = sorted((p for p in compared if _distance(p)[0] < 0), key=_distance, reverse=True)
    damaged = [pair for pair in ruled if pair.state == State.DAMAGED]
    sources |= {pair.record: Source(pair.file) for pair in (*helpers, *reversed(damaged))}
    sources |= {record: Source(file, exact=True) for record, file in equals.twins.items()}
    exact = (pair for pair in (*equals.moves, *ruled) if pair.state == State.INTACT)
    sources |= {pair.record: Source(pair.file, exact=True) for pair in exact}
    return {pair.record: sources[pair.record] for pair in loose}


def main_pair(pairs: Sequence[Pair]) -> Pair:
    """Of the pairs that one file is in, that which says most about it."""
    return min(pairs, key=lambda pair: _MOST_TELLING.index(pair.state))


def nearest_pair(pairs: Sequence[Pair]) -> Pair:
    """Of the pairs that one record is in, that whose file is most like what it was."""
    return min(pairs, key=lambda pair: (_NEAREST_FIRST.index(pair.state), pair.moved))


def said_of(pair: Pair, others: Sequence[Pair]) -> Outcome:
    """The outcome of a pair that nothing is done about, with where its file came from."""
    clean = Outcome(pair.record.shown, Status.CLEAN, Report(payload_bytes=pair.record.size))
    outcome = deepcopy(pair.outcome) if pair.finding else clean
    outcome.path = pair.file.shown if pair.file else pair.record.shown
    moved = next((one for one in (pair, *others) if one.moved and not is_unsure(one)), None)
    if moved and pair.state == State.REPLACED:
        outcome.extras["moved_from"] = moved.record.shown
    elif moved:
        note_move(outcome, moved.record)
    return outcome


def note_move(outcome: Outcome, origin: Record) -> None:
    outcome.note_move(origin.shown)
    if outcome.status == Status.REPAIRABLE:
        outcome.reason = outcome.reason or Reason.MOVED_AND_DAMAGED


def unsure(pair: Pair) -> Pair:
    message = f"seems to be {pair.record.shown}, or a file much like it, moved and damaged"
    return _modified(pair, State.DOUBTFUL, message, Reason.ORIGIN_UNSURE)


def in_doubt(pair: Pair) -> Pair:
    """For a moved file with a new time that is not to be mended unasked."""
    message = "differs only by stray flipped bits or blank blocks, which may be damage"
    is_so = pair.state == State.DOUBTFUL
    return pair if is_so else _modified(pair, State.DOUBTFUL, message, Reason.FLIPPED_BITS)


def disputed(file: Seen, report: Report) -> Outcome:
    """For a file that differs from one parity after another has mended it."""
    message = "differs from this parity, but was just mended by other parity"
    return Outcome(file.shown, Status.MODIFIED, report, message, reason=Reason.DISPUTED)


def is_unsure(pair: Pair) -> bool:
    return pair.finding is not None and pair.outcome.reason == Reason.ORIGIN_UNSURE


def _by_path(pairs: Iterable[Pair]) -> dict[str, list[Pair]]:
    groups = defaultdict(list)
    for pair in pairs:
        groups[pair.seen.path].append(pair)
    return dict(groups)


def _as_found(pair: Pair) -> Pair:
    """What the one record makes of the file."""
    finding = pair.finding
    if pair.state != State.DIFFERS or finding is None:
        return pair
    if finding.is_sound:
        return pair._replace(state=State.INTACT)
    if finding.outcome.status == Status.MODIFIED:
        plain = finding.verdict == Verdict.EDIT and finding.outcome.reason == Reason.EDITED
        return pair._replace(state=State.EDITED if plain else State.DOUBTFUL)
    damaged = finding.verdict in (Verdict.SAME, Verdict.ROT)
    return pair._replace(state=State.DAMAGED if damaged else State.FAILED)


def _distance(pair: Pair) -> tuple[int, int]:
    return (pair.finding and pair.finding.distance) or _NOT_COMPARED


def _nearest(
    candidates: list[Pair], own: list[Pair], contents: Mapping[Record, Content]
) -> Iterator[Pair]:
    """In each layer the record that a file is nearest to, if that is nearer than its own."""
    layers = defaultdict(list)
    is_stub = any(p.state == State.DOUBTFUL and p.seen.size < FULL_SECTOR for p in own)
    for pair in candidates:
        # What is left of a stub may be just a header, and too little for its own record to see.
        if not (is_stub and pair.state == State.DOUBTFUL):
            layers[pair.record.layer].append(pair)
    for tried in layers.values():
        fitting = [pair for pair in tried if pair.holds or pair.state == State.INTACT]
        if sure := [p for p in fitting if p.state == State.INTACT or is_half_repaired(p)]:
            yield sure[0]
        elif doubted := [pair for pair in fitting if is_unsure(pair)]:
            yield from doubted
        elif fitting and all(min(map(_distance, fitting)) < _distance(pair) for pair in own):
            nearest = min(fitting, key=_distance)
            content = contents.get(nearest.record, nearest.record)
            tied = [p for p in fitting if _distance(p) == _distance(nearest)] + tried[MOST_TRIES:]
            others = [pair for pair in tied if contents.get(pair.record, pair.record) != content]
            yield from map(unsure, [nearest, *others]) if others else [nearest]


def is_half_repaired(pair: Pair) -> bool:
    return pair.outcome.reason == Reason.REPAIR_INTERRUPTED


def _contested(pair: Pair, copied: Mapping[str, Record], sound: Mapping[Hashable, Record]) -> Pair:
    """What one record calls damage is none for sure if another has just that content."""
    if pair.state != State.DAMAGED or pair.rule == Rule.FORCED or is_half_repaired(pair):
        return pair
    if voucher := sound.get(pair.seen.identity):
        other = "its other parity" if voucher.path == pair.seen.path else f"that of {voucher.shown}"
        message = f"differs from this parity, but is intact by {other}"
        return _modified(pair, State.DOUBTFUL, message, Reason.DISPUTED)
    if original := copied.get(pair.seen.path):
        message = f"now holds what {original.shown} was protected with, or nearly"
        return _modified(pair, State.DOUBTFUL, message, Reason.COPIED_OVER)
    return pair


def _modified(pair: Pair, state: State, message: str, reason: Reason) -> Pair:
    report = Report(pair.outcome.report.code if pair.finding else None, pair.record.size)
    outcome = Outcome(pair.seen.shown, Status.MODIFIED, report, message, reason=reason)
    distance = pair.finding.distance if pair.finding else None
    return pair._replace(state=state, finding=Finding(outcome, distance=distance))


def _doubt_lost_times(case: Case, pairs: list[Pair]) -> frozenset[str]:
    """After a copy that lost its times, a new time proves no edit. Changes `pairs`."""
    moved = (pair for pair in pairs if pair.state == State.INTACT and not pair.has_old_time)
    retimed = case.retimed | {pair.seen.path: pair.seen.mtime_ns for pair in moved}
    changed = {p.seen.path for p in pairs if p.file and p.state != State.INTACT} - retimed.keys()
    if not changed or len(retimed) < _LEAST_RETIMED:
        return frozenset()
    times, others = defaultdict(list), Counter(chain.from_iterable(map(folders_above, changed)))
    for path, time in retimed.items():
        for folder in filter(others.__contains__, folders_above(path)):
            times[folder].append(time)
    for folder, count in case.steady.items():
        others.update(dict.fromkeys((folder, *folders_above(folder)), count))
    spans = {
        folder: range(min(found) - _COPY_MARGIN_NS, max(found) + _COPY_MARGIN_NS)
        for folder, found in times.items()
        if len(found) >= max(_LEAST_RETIMED, _RETIMED_FOR_EACH_OTHER * others[folder])
    }
    untimed: set[str] = set()
    for number, pair in enumerate(pairs):
        if pair.state == State.EDITED and not pair.has_old_time:
            above = [
                f for f in folders_above(pair.seen.path) if pair.seen.mtime_ns in spans.get(f, ())
            ]
            if above:
                message = (
                    "differs, among files that a copy has all given new times, which may be damage"
                )
                pairs[number] = _modified(pair, State.DOUBTFUL, message, Reason.TIMES_LOST)
            untimed.update(above)
    return frozenset(untimed)


def _other_names(new: Iterable[Seen], pairs: Sequence[Pair]) -> Iterator[Pair]:
    """A new hard link to a file is just as damaged."""
    held = {pair.seen.inode: pair for pair in pairs if pair.holds and pair.seen.inode}
    paired = {pair.seen.path for pair in pairs if pair.file} if held else set()
    for file in new:
        if file.inode in held and file.path not in paired:
            paired.add(file.path)
            yield held[file.inode]._replace(file=file, by_likeness=True)
