"""What a ruling means for the members of one set, its folders and links included."""

from __future__ import annotations

import errno
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, compress

from eccstream.match.ruling import Ruling, main_pair, nearest_pair, said_of
from eccstream.match.terms import Pair, State, relocated
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.report import Report
from eccstream.scrub.gathering import Gathering
from eccstream.sets.look import NOWHERE
from eccstream.sets.manifest import TOP, Kind
from eccstream.sets.tending import Want


class Members:
    """Attributes:
    pairs: Of its files that are not plainly unchanged.
    new: The entries that have no member's name, by path.
    entries: For links, and for folders that were renamed, the entry that each is now.
    relinked: The pairs of links that lead elsewhere now.
    """

    def __init__(self, gathered: Gathering, ruling: Ruling, path: str, pairs: list[Pair]) -> None:
        self.gathered, self.ruling, self.pairs = gathered, ruling, pairs
        self.target, self.look = gathered.reach.sets[path], (look := gathered.sets[path])
        self.place, manifest, listing = look.place, look.manifest, look.listing
        parity = gathered.set_parity(path)
        sources = {pair.record.member: ruling.sources[pair.record] for pair in pairs}
        self.parity = replace(parity, sources={**parity.sources, **sources})
        self.new = {listing.path(entry): entry for entry in look.new()}
        self.entries = {m: e for m in manifest.targets if (e := look.places[m]) != NOWHERE}
        self._gone = [pair for pair in pairs if pair.state == State.GONE]
        for member in look.gone():
            if manifest.kinds[member] != Kind.FILE and not look.error_of(member):
                self._follow(look.pair(member, State.GONE))
        self._gone.sort(key=lambda pair: pair.record.member)
        self.relinked = [
            look.pair(member, State.EDITED)
            for member, entry in self.entries.items()
            if manifest.targets.get(member) != listing.targets.get(entry)
        ]

    def _follow(self, pair: Pair) -> None:
        """Folders and links have no content to be known by, and go along with a renamed folder."""
        look, member = self.look, pair.record.member
        path = relocated(pair.record.path, self.ruling.renamed)
        inside = self.place.inside(path)
        entry = self.new.get(inside or "", NOWHERE)
        if entry != NOWHERE and look.listing.kinds[entry] == look.manifest.kinds[member]:
            self.entries[member] = entry
        elif inside is not None or path == pair.record.path:  # else it has left the set's folder
            self._gone.append(pair)

    def wants(self, state: State, *, selected: bool | None = True) -> list[Want]:
        """Those that the command is about, those that it is not, or with None all."""
        pairs = self._gone if state == State.GONE else [p for p in self.pairs if p.state == state]
        return [self.want(pair) for pair in pairs if selected in (None, self.is_selected(pair))]

    def want(self, pair: Pair) -> Want:
        path = pair.file.path if pair.file else relocated(pair.record.path, self.ruling.renamed)
        inside = self.place.inside(path) if path != pair.record.path else None
        if inside and not pair.file:
            pair = pair._replace(record=pair.record._replace(shown=self.place.show(inside)))
        return Want(pair, inside or self.look.path_of(pair.record.member))

    def is_selected(self, pair: Pair) -> bool:
        """Under its old name or its new."""
        selection = self.look.selection
        if self.look.marks[pair.record.member]:
            return True
        return bool(selection.only) and selection.covers(self.want(pair).inside)

    @cached_property
    def by_member(self) -> dict[int, Pair]:
        groups = defaultdict(list)
        for pair in (*self.pairs, *self._gone):
            groups[pair.record.member].append(pair)
        return {member: nearest_pair(pairs) for member, pairs in groups.items()}

    def unfinished(self) -> list[Want]:
        """The folders that a killed repair has left without their modes and times."""
        look, listing = self.look, self.look.listing
        folders = (entry for entry in listing.interrupted if listing.kinds[entry] == Kind.FOLDER)
        members = {look.claims[entry]: entry for entry in folders}
        members |= {m: e for m, e in self.entries.items() if e in listing.interrupted}
        return [
            Want(look.pair(member, State.DIFFERS), listing.path(entry))
            for member, entry in members.items()
            if member != NOWHERE and (member == TOP or look.marks[member] or look.selection.only)
        ]

    def lacking(self, *states: State) -> set[int]:
        """The members that no file is left of, in any of these `states`, or in any at all."""
        sound = {p.record.member for p in self.pairs if p.state in (State.INTACT, State.DAMAGED)}
        return {p.record.member for p in self.pairs if not states or p.state in states} - sound

    def absences(self) -> list[tuple[str, int]]:
        """What takes up parity and has no line of its own, each with its size, the largest first.

        Those are folders of which no file is left, and lost files that the command is not about.
        """
        manifest, lost = self.look.manifest, self.lacking(State.GONE, State.FAILED)
        kept = (member for member in manifest.files() if member not in lost) if lost else ()
        inhabited = {TOP}
        for member in kept:
            while (member := manifest.parents[member]) not in inhabited:
                inhabited.add(member)
        sizes = Counter[int]()
        for member in lost:
            above = member
            while manifest.parents[above] not in inhabited:
                above = manifest.parents[above]
            if above != member or not self.is_selected(self.by_member[member]):
                sizes[above] += manifest.sizes[member]
        shown = self.place.show
        return [(shown(self.look.path_of(one)), size) for one, size in sizes.most_common() if size]

    def reports(self) -> Iterator[Outcome]:
        """For the members that are there, and that a repair does not write."""
        look, listing, by_path = self.look, self.look.listing, defaultdict(list)
        for pair in filter(self.is_selected, self.pairs):
            if pair.file:
                by_path[pair.file.path].append(pair)
            elif pair.state == State.FAILED:
                yield pair.outcome
        for pairs in by_path.values():
            if (pair := main_pair(pairs)).state != State.DAMAGED:
                outcome = said_of(pair, pairs)
                outcome.report.code = str(look.spread.spec) if look.spread else None
                yield outcome
        for pair in filter(self.is_selected, self.relinked):
            yield Outcome(pair.record.shown, Status.MODIFIED, message="the link leads elsewhere")
        for entry, error in listing.errors.items():
            is_member = look.claims[entry] != NOWHERE
            if is_member and listing.kinds[entry] != Kind.FILE and look.entry_marks[entry]:
                yield Outcome.of_error(self.place.show(listing.path(entry)), error)

    @cached_property
    def strangers(self) -> dict[str, int]:
        """The new entries that the command is about, and that no parity knows by another name."""
        taken = {want.inside for want in self.wants(State.GONE, selected=None)} if self.new else ()
        return {
            inside: entry
            for inside, entry in self.new.items()
            if self.look.entry_marks[entry]
            and not (inside in taken or self.place.full(inside) in self.ruling.arrived)
        }

    def new_files(self) -> Iterator[Outcome]:
        """But for those that were named, which another parity may know."""
        listing = self.look.listing
        for inside, entry in self.strangers.items():
            if listing.kinds[entry] != Kind.FILE and entry in listing.errors:
                yield Outcome.of_error(self.place.show(inside), listing.errors[entry])
            elif listing.kinds[entry] == Kind.FILE and inside not in self.look.selection.only:
                yield self._not_in_set(inside, Reason.NEW_MEMBER)

    def _not_in_set(self, inside: str, reason: Reason) -> Outcome:
        shown, report = self.place.show(inside), Report()
        report.payload_bytes = self.look.listing.sizes[self.new[inside]]
        return Outcome(shown, Status.UNPROTECTED, report, "is not in the set", reason=reason)

    def named_strangers(self) -> set[str]:
        named = self.look.selection.only & self.strangers.keys()
        return {way for way in named if self.look.listing.kinds[self.new[way]] == Kind.FILE}

    @cached_property
    def unknown(self) -> set[str]:
        """The paths that were named, and are neither members nor listed."""
        look, unknown = self.look, set(self.look.selection.only)
        if unknown:
            for entries, marks in (look.manifest, look.marks), (look.listing, look.entry_marks):
                unknown.difference_update(map(entries.path, compress(range(len(marks)), marks)))
            unknown.difference_update(want.inside for want in self.wants(State.GONE))
        return unknown

    def said_of_unknown(self, inside: str) -> Outcome:
        shown = self.place.show(inside)
        if inside in self.new:
            return self._not_in_set(inside, Reason.NOT_A_MEMBER)
        if inside in self.look.present:
            message, reason = "is left out of its folder's set", Reason.NO_SIDECAR
            return Outcome(shown, Status.UNPROTECTED, message=message, reason=reason)
        return Outcome(shown, Status.ERROR, message=os.strerror(errno.ENOENT))

    def is_named_and_gone(self, want: Want) -> bool:
        """Whether the user named it, or a folder above it that is gone too."""
        ways = {*_way_to(want.inside), *_way_to(self.look.path_of(want.pair.record.member))}
        return bool((ways & self.look.selection.only) - self.look.present)

    def name_taken(self, want: Want) -> Outcome | None:
        """The outcome of a member that is gone, if something of another kind has its place."""
        kinds, reason = self.look.listing.kinds, Reason.NAME_TAKEN
        if want.inside in self.new:
            return absent(want, "something else has its name", reason, Status.MODIFIED)
        above = (self.new[way] for way in _way_to(want.inside) if way in self.new)
        if any(kinds[entry] != Kind.FOLDER for entry in above):
            return absent(want, "something else has the name of its folder", reason)
        return None


def absent(want: Want, message: str, reason: Reason, status: Status = Status.MISSING) -> Outcome:
    record = want.pair.record
    return Outcome(record.shown, status, Report(payload_bytes=record.size), message, reason=reason)


def in_order(wants: Sequence[Want]) -> list[Want]:
    return sorted(wants, key=lambda want: want.pair.record.member)


def _way_to(inside: str) -> list[str]:
    """The folders above a path, from the top down, and then the path itself."""
    return list(accumulate(inside.split("/"), "{}/{}".format)) if inside else []
