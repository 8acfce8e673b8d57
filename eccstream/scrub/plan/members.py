"""What a ruling means for the members of one set, its folders and links included."""

from __future__ import annotations

import errno
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, compress

from eccstream.codes.spec import CodeSpec
from eccstream.match.ruling import Ruling, main_pair, said_of
from eccstream.match.terms import Pair, State, relocated
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.report import Report
from eccstream.sets.compose import Entry
from eccstream.sets.look import NOWHERE, SetLook
from eccstream.sets.manifest import TOP, Kind
from eccstream.sets.parity import SetParity
from eccstream.sets.protect import Acceptance
from eccstream.sets.tending import Want


class Members:
    """Attributes:
    pairs: Of its files that are not plainly unchanged.
    relinked: Of its links that lead elsewhere now.
    """

    def __init__(self, look: SetLook, pairs: Sequence[Pair], ruling: Ruling) -> None:
        self.look, self.pairs, self._place = look, pairs, look.place
        self._renamed, manifest, listing = ruling.renamed, look.manifest, look.listing
        self._found = {pair.seen.path for pair in ruling.pairs if pair.file and pair.moved}
        self._new = {listing.path(entry): entry for entry in look.new()}
        self._entries = {m: e for m in manifest.targets if (e := look.places[m]) != NOWHERE}
        self._gone = [pair for pair in pairs if pair.state == State.GONE]
        # Folders and links have no content to be known by, and go along with a renamed folder.
        for member in look.gone():
            if manifest.kinds[member] != Kind.FILE and not look.error_of(member):
                pair = look.pair(member, State.GONE)
                inside = self._place.inside(relocated(pair.record.path, self._renamed))
                entry = self._new.get(inside or "", NOWHERE)
                if entry != NOWHERE and listing.kinds[entry] == manifest.kinds[member]:
                    self._entries[member] = entry
                elif inside is not None or pair.record.path not in self._moved_out:
                    self._gone.append(pair)
        self.relinked = [
            look.pair(member, State.EDITED)
            for member, entry in self._entries.items()
            if manifest.targets.get(member) != listing.targets.get(entry)
        ]

    @cached_property
    def _moved_out(self) -> set[str]:
        """The paths of members that have left the set's folder along with their own."""
        paths = (self._place.full(self.look.path_of(member)) for member in self.look.gone())
        return {path for path in paths if relocated(path, self._renamed) != path}

    def wants(self, state: State) -> list[Want]:
        return [self._want(p) for p in self.pairs if p.state == state and self._is_selected(p)]

    def unselected(self, state: State) -> list[Want]:
        return [self._want(p) for p in self.pairs if p.state == state and not self._is_selected(p)]

    def gone(self, *, selected: bool = True) -> list[Want]:
        pairs = sorted(self._gone, key=lambda pair: pair.record.member)
        return [self._want(pair) for pair in pairs if not selected or self._is_selected(pair)]

    def unfinished(self) -> list[Want]:
        """The folders that a killed repair has left without their modes and times."""
        look, listing = self.look, self.look.listing
        members = {
            look.claims[e]: e for e in listing.interrupted if listing.kinds[e] == Kind.FOLDER
        }
        members |= {m: e for m, e in self._entries.items() if e in listing.interrupted}
        return [
            Want(look.pair(member, State.DIFFERS), listing.path(entry))
            for member, entry in members.items()
            if member != NOWHERE
            and (member == TOP or look.marks[member] or look.selection.on_the_way)
        ]

    def lacking(self, *states: State) -> set[int]:
        """The members that no file is left of, in any of these `states`, or in any at all."""
        sound = {
            pair.record.member for pair in self.pairs if pair.state in (State.INTACT, State.DAMAGED)
        }
        return {p.record.member for p in self.pairs if not states or p.state in states} - sound

    def reports(self) -> Iterator[Outcome]:
        """For the members that are there, and that a repair does not write."""
        look, by_path = self.look, defaultdict(list)
        for pair in filter(self._is_selected, self.pairs):
            if pair.file:
                by_path[pair.file.path].append(pair)
            elif pair.state == State.FAILED:
                yield pair.outcome
        for pairs in by_path.values():
            if (pair := main_pair(pairs)).state != State.DAMAGED:
                outcome = said_of(pair, pairs)
                outcome.report.code = str(look.spread.spec) if look.spread else None
                yield outcome
        for pair in filter(self._is_selected, self.relinked):
            yield Outcome(pair.record.shown, Status.MODIFIED, message="the link leads elsewhere")
        for entry, error in look.listing.errors.items():
            member = look.claims[entry]
            if (
                look.listing.kinds[entry] != Kind.FILE
                and look.entry_marks[entry]
                and member != NOWHERE
            ):
                yield Outcome.of_error(self._place.show(look.listing.path(entry)), error)

    def new_files(self) -> Iterator[Outcome]:
        look, listing = self.look, self.look.listing
        taken = {want.inside for want in self.gone(selected=False)} if self._new else set()
        for inside, entry in self._new.items():
            path = self._place.show(inside)
            if (
                not look.entry_marks[entry]
                or inside in taken
                or self._place.full(inside) in self._found
            ):
                continue
            if listing.kinds[entry] == Kind.FILE:
                reason = Reason.NOT_A_MEMBER if inside in look.selection.only else Reason.NEW_MEMBER
                report = Report(payload_bytes=listing.sizes[entry])
                yield Outcome(path, Status.UNPROTECTED, report, "is not in the set", reason=reason)
            elif entry in listing.errors:
                yield Outcome.of_error(path, listing.errors[entry])
        yield from self.unknown_paths()

    def unknown_paths(self) -> Iterator[Outcome]:
        """For those that were named, and are neither members nor listed."""
        look = self.look
        listed = (look.manifest, look.marks), (look.listing, look.entry_marks)
        known = {
            entries.path(entry)
            for entries, marks in (listed if look.selection.only else ())
            for entry in compress(range(len(marks)), marks)
        }
        known.update(want.inside for want in (self.gone() if look.selection.only else ()))
        for inside in sorted(look.selection.only - known):
            outcome = Outcome(
                self._place.show(inside), Status.ERROR, message=os.strerror(errno.ENOENT)
            )
            if inside in look.present:
                outcome.status, outcome.reason = Status.UNPROTECTED, Reason.NO_SIDECAR
                outcome.message = "is left out of its folder's set"
            yield outcome

    def is_named_and_gone(self, want: Want) -> bool:
        """Whether the user named it, or a folder above it that is gone too."""
        ways = {
            way
            for path in (want.inside, self.look.path_of(want.pair.record.member))
            for way in _way_to(path)
        }
        return any(way not in self.look.present for way in ways & self.look.selection.only)

    def name_taken(self, want: Want) -> Outcome | None:
        """The outcome of a member that is gone, if something of another kind has its place."""
        *above, _ = _way_to(want.inside) or [""]
        kinds, shown = self.look.listing.kinds, want.pair.record.shown
        report = Report(payload_bytes=want.pair.record.size)
        if want.inside in self._new:
            return Outcome(
                shown,
                Status.MODIFIED,
                report,
                "something else has its name",
                reason=Reason.NAME_TAKEN,
            )
        if any(way in self._new and kinds[self._new[way]] != Kind.FOLDER for way in above):
            message = "something else has the name of its folder"
            return Outcome(shown, Status.MISSING, report, message, reason=Reason.NAME_TAKEN)
        return None

    def all_to_copy(self) -> Iterator[Want]:
        """Under their recorded names. What has been edited is left out."""
        look, by_member = self.look, self._by_member()
        gone, relinked = ({p.record.member for p in pairs} for pairs in (self._gone, self.relinked))
        members = {*look.selected(), *(p.record.member for p in self.pairs if self._is_selected(p))}
        for member in sorted(members - relinked):
            pair = by_member.get(member) or look.pair(
                member, State.GONE if member in gone else State.INTACT
            )
            if pair.state == State.REPLACED:
                pair = pair._replace(file=None, state=State.GONE)
            if pair.state in (State.INTACT, State.DAMAGED, State.GONE):
                yield Want(pair, look.manifest.path(member))

    def accepted(self, parity: SetParity, spec: CodeSpec | None) -> Acceptance | None:
        """The set with what was named as it is now. None if that is how the set has it."""
        look, manifest, listing = self.look, self.look.manifest, self.look.listing
        named = {listing.path(e): e for e in compress(range(len(listing)), look.entry_marks)}
        is_news = any(map(self._is_selected, (*self.pairs, *self._gone, *self.relinked)))
        if look.is_partial or not (is_news or named.keys() & self._new.keys()):
            return None
        by_member, gone = (
            self._by_member(),
            {want.pair.record.member: want for want in self.gone(selected=False)},
        )
        entries, carried, edits = {}, {}, {}
        for member in range(len(manifest)):
            pair, inside = by_member.get(member), look.path_of(member)
            if member in gone:
                pair, inside = gone[member]
            elif member in self._entries:
                inside = listing.path(self._entries[member])
            elif pair and pair.file:
                inside = self._place.inside(pair.file.path) or inside
            if inside in named or (member in gone and pair and self._is_selected(pair)):
                continue
            if pair and pair.state == State.REPLACED:
                continue
            entries[inside] = Entry(manifest, member)
            if pair and pair.state != State.INTACT:
                carried[inside] = pair
                if pair.state == State.EDITED:
                    edits[inside] = Entry(listing, self._new.get(inside, look.places[member]))
        entries |= {inside: Entry(listing, entry) for inside, entry in named.items()}
        return Acceptance(parity, listing, entries, carried, edits, spec)

    def _by_member(self) -> dict[int, Pair]:
        """Of several files, a member is the one that is nearest to what it was."""
        order = (
            State.INTACT,
            State.DAMAGED,
            State.DOUBTFUL,
            State.EDITED,
            State.REPLACED,
            State.FAILED,
            State.GONE,
        )
        ranked = sorted(
            self.pairs, key=lambda pair: (order.index(pair.state), pair.moved), reverse=True
        )
        return {pair.record.member: pair for pair in ranked}

    def _want(self, pair: Pair) -> Want:
        path = pair.file.path if pair.file else relocated(pair.record.path, self._renamed)
        inside = self._place.inside(path) if path != pair.record.path else None
        if inside and not pair.file:
            pair = pair._replace(record=pair.record._replace(shown=self._place.show(inside)))
        return Want(pair, inside or self.look.path_of(pair.record.member))

    def _is_selected(self, pair: Pair) -> bool:
        """Under its old name or its new."""
        selection = self.look.selection
        if self.look.marks[pair.record.member]:
            return True
        return bool(selection.only) and selection.covers(self._want(pair).inside)


def _way_to(inside: str) -> list[str]:
    """The folders above a path, from the top down, and then the path itself."""
    return list(accumulate(inside.split("/"), "{}/{}".format)) if inside else []
