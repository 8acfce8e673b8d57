"""The first look at a set's folder: pair members with files by name, and see which differ."""

from __future__ import annotations

import os
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, nullcontext
from enum import Enum, auto
from functools import cached_property
from itertools import compress
from operator import call

from eccstream.disk.names import match_names
from eccstream.disk.overlap import write_behind
from eccstream.disk.patterns import Patterns
from eccstream.disk.reading import Progress, is_unreadable, stamp_of
from eccstream.errors import EccError
from eccstream.match.terms import Case, Pair, Record, Source, State
from eccstream.outcome import Outcome
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason, because
from eccstream.repair.assess import Checking
from eccstream.repair.driver import Finding
from eccstream.repair.judgement import Rule, same_time
from eccstream.sets.files import Files
from eccstream.sets.listing import Listing
from eccstream.sets.manifest import TOP, Kind, Manifest
from eccstream.sets.place import Place, open_set
from eccstream.sets.selection import Selection

NOWHERE = -1


class Reading(Enum):
    """Which members a look reads."""

    ALL = auto()
    """And the set itself, if the command is about all of it."""
    ALL_IF_CHANGED = auto()
    NONE = auto()


class SetLook:
    """Pairs the *members* of a manifest with the *entries* of a listing. It can be pickled.

    Attributes:
        spread, stamp: Of the set; None if there is none yet, or it is to be ignored.
        places: For each member, the entry that has its name, or NOWHERE.
        claims: For each entry, the member whose name it has, or NOWHERE if it is new.
        present: Those of the paths that were named that are there, listed or not.
        own_damage: Whether the set itself needs mending.
        is_partial: Only what was named is listed, and that is intact.
    """

    def __init__(
        self, place: Place, selection: Selection, manifest: Manifest, listing: Listing
    ) -> None:
        self.place, self.selection = place, selection
        self.manifest, self.listing = manifest, listing
        self.spread: Spread | None = None
        self.stamp: tuple[int, int] | None = None
        self.stored_bytes = 0
        self.present = {way for way in selection.only if os.path.lexists(place.full(way))}
        self.own_damage = self.is_partial = False
        self.places = array("i", [NOWHERE]) * len(manifest)
        self.claims = array("i", [NOWHERE]) * len(listing)
        self._respelled: list[int] = []
        if (manifest.names, manifest.parents, manifest.kinds) == (
            listing.names, listing.parents, listing.kinds,
        ):  # fmt: skip
            self.places = self.claims = array("i", range(len(manifest)))
        elif len(manifest) and len(listing):
            self._pair_by_name()

    def read(self, files: Files, members: Iterable[int], progress: Progress) -> None:
        """Digest those that are there in their old size, each in one pass from front to back."""
        manifest, listing = self.manifest, self.listing
        for member in members:
            entry, size = self.places[member], manifest.sizes[member]
            if entry == NOWHERE or manifest.kinds[member] != Kind.FILE:
                continue
            if listing.sizes[entry] == size and not listing.known_digest(entry):
                try:
                    found = files.digest(
                        listing.path(entry), size, listing.mtime_ns(entry), progress
                    )
                    listing.set_digest(entry, found)
                except OSError as error:
                    listing.fail(entry, error)
        vars(self).pop("states", None)

    @cached_property
    def states(self) -> dict[int, State]:
        """Of each file member that is not intact by its digest."""
        manifest, listing, states = self.manifest, self.listing, {}
        for member in self.selected() if self.is_partial else manifest.files():
            entry = self.places[member]
            if manifest.kinds[member] != Kind.FILE:
                continue
            if self.error_of(member):
                states[member] = State.FAILED
            elif entry == NOWHERE:
                states[member] = State.GONE
            elif entry in listing.interrupted or entry in listing.errors:
                states[member] = State.DIFFERS
            elif (digest := listing.known_digest(entry)) != manifest.digest(member):
                same_size = listing.sizes[entry] == manifest.sizes[member]
                unread = not digest and same_size and self._has_old_time(member)
                states[member] = State.UNREAD if unread else State.DIFFERS
        return states

    def expect_recorded(self) -> None:
        """Give unread files their recorded digests, which the writer of a new set checks."""
        for member, state in self.states.items():
            if state == State.UNREAD:
                self.listing.set_digest(self.places[member], self.manifest.digest(member))

    def is_loose(self) -> bool:
        """Whether any file is new, or any member is not as it was."""
        return any(state != State.UNREAD for state in self.states.values()) or any(self.new())

    def is_unchanged(self, by_times: bool = True) -> bool:
        """By names, sizes, modes and the files' times. A folder's time changes with any repair."""
        old, now = self.manifest, self.listing
        columns = ("names", "parents", "kinds", "sizes", "modes", "targets", "excludes")
        return (
            not (now.errors or now.interrupted)
            and all(getattr(old, column) == getattr(now, column) for column in columns)
            and (not by_times or all(map(self._has_old_time, old.files())))
        )

    @cached_property
    def marks(self) -> bytearray:
        """For each member, whether the command is about it."""
        return self.selection.marks(self.manifest)

    @cached_property
    def entry_marks(self) -> bytearray:
        return self.selection.marks(self.listing)

    def selected(self) -> Iterator[int]:
        for member, entry in enumerate(self.places):
            if self.marks[member] or (entry != NOWHERE and self.entry_marks[entry]):
                yield member

    def gone(self) -> Iterator[int]:
        return iter(()) if self.is_partial else _unpaired(self.places)

    def new(self) -> Iterator[int]:
        return _unpaired(self.claims)

    def error_of(self, member: int) -> OSError | None:
        """Why nothing can be said of a member. A bad block is no such error, but damage."""
        if not self.listing.errors:
            return None
        while member != TOP and self.places[member] == NOWHERE:
            member = self.manifest.parents[member]
        error = self.listing.errors.get(self.places[member])
        is_damage = error and self.manifest.kinds[member] == Kind.FILE and is_unreadable(error)
        return None if is_damage else error

    def path_of(self, member: int) -> str:
        """Where a member belongs, spelled as the folder now has it."""
        names = []
        while member != TOP and self.places[member] == NOWHERE:
            names.append(self.manifest.names[member])
            member = self.manifest.parents[member]
        above = self.listing.path(self.places[member]) if member != TOP else ""
        return "/".join(filter(None, [above, *reversed(names)]))

    def pair(self, member: int, state: State, rule: Rule = Rule.EDITABLE) -> Pair:
        place, manifest, inside = self.place, self.manifest, self.path_of(member)
        where = place.full(inside), place.show(inside)
        size, mtime_ns = manifest.sizes[member], manifest.mtime_ns(member)
        entry = self.places[member]
        record = Record(place.path, member, place.path, *where, size, mtime_ns)
        if error := self.error_of(member):
            return Pair(record, None, State.FAILED, Finding(Outcome.of_error(record.shown, error)))
        file = None if entry == NOWHERE else self.listing.seen(entry, place)
        return Pair(record, file, state, rule=rule)

    def add_to(self, case: Case, rule: Rule, *, with_new: bool) -> None:
        """`rule` is for the members that the command is about."""
        manifest, listing, place = self.manifest, self.listing, self.place
        case.homes[place.path] = place.folder
        for member, state in self.states.items():
            if state != State.UNREAD:
                its_rule = rule if self.marks[member] else Rule.EDITABLE
                case.pairs.append(self.pair(member, state, its_rule))
        for entry in self.new():
            if listing.kinds[entry] == Kind.FILE and with_new:
                case.new.append(seen := listing.seen(entry, place))
                if rule == Rule.FORCED and self.entry_marks[entry]:
                    case.forced.add(seen.path)
            elif listing.kinds[entry] == Kind.FOLDER:
                case.new_folders.add(place.full(listing.path(entry)))
        folders = (member for member in self.gone() if manifest.kinds[member] == Kind.FOLDER)
        case.gone_folders.update(place.full(self.path_of(member)) for member in folders)

    def retimed(self) -> dict[str, int]:
        """The new times of the members that are otherwise as they were, by path."""
        listing = self.listing
        entries = (entry for member, entry in self._unchanged() if not self._has_old_time(member))
        return {self.place.full(listing.path(e)): listing.mtime_ns(e) for e in entries}

    def add_times_to(self, case: Case) -> None:
        listing = self.listing
        case.retimed |= self.retimed()
        steady = (listing.parents[e] for m, e in self._unchanged() if self._has_old_time(m))
        for folder, count in Counter(steady).items():
            path = self.place.full(listing.path(folder))
            case.steady[path] = max(case.steady[path], count)

    def unchanged_pairs(self, wanted: Callable[[int, int], bool]) -> Iterator[Pair]:
        """Those that are intact or unread, and `wanted` by their file's size and time."""
        for member, entry in self._unchanged():
            if wanted(self.listing.sizes[entry], self.listing.mtime_ns(entry)):
                yield self.pair(member, self.states.get(member, State.INTACT))

    def respelled_sources(self) -> dict[int, Source]:
        """For members that are intact, under a name that differs in its case or its accents."""
        return {
            member: Source(self.listing.seen(entry, self.place), exact=True)
            for member, entry in (self._unchanged() if self._respelled else ())
            if self.listing.path(entry) != self.manifest.path(member)
        }

    def _unchanged(self) -> Iterator[tuple[int, int]]:
        for member in self.manifest.files():
            entry = self.places[member]
            if entry != NOWHERE and self.states.get(member, State.UNREAD) == State.UNREAD:
                yield member, entry

    def _has_old_time(self, member: int) -> bool:
        recorded, now = self.manifest.mtime_ns(member), self.listing.mtime_ns(self.places[member])
        return recorded == now or same_time(recorded, now)

    def _pair_by_name(self) -> None:
        manifest, listing = self.manifest, self.listing
        members_in, entries_in, waiting = _children(manifest), _children(listing), [TOP]
        self.places[TOP] = self.claims[TOP] = TOP
        while waiting:
            folder = waiting.pop()
            members = {manifest.names[m]: m for m in members_in.get(folder, ())}
            entries = {listing.names[e]: e for e in entries_in.get(self.places[folder], ())}
            for recorded, present in match_names(members, entries).items():
                member, entry = members[recorded], entries[present]
                if manifest.kinds[member] == listing.kinds[entry]:
                    self.places[member], self.claims[entry] = entry, member
                    self._respelled += [member] * (recorded != present)
                    waiting += [member] * (manifest.kinds[member] == Kind.FOLDER)


def look_at_folder(place: Place, selection: Selection) -> SetLook:
    """As if it had no set."""
    with Files(place) as files:
        listing = Listing(files.folder, selection.excludes, left_out=selection.left_out)
    look = SetLook(place, Selection(), Manifest(), listing)
    look.stamp = stamp_of(os.lstat(place.path)) if os.path.lexists(place.path) else None
    return look


def look_at_set(
    place: Place,
    selection: Selection,
    reading: Reading,
    checking: Checking,
    progress: Progress,
    find_folder: Callable[[Place, Manifest], Place] = lambda place, _: place,
) -> SetLook:
    """For an update, the patterns of the `selection` also leave files out of the listing."""
    cached = checking.cached
    with (
        open_set(place.path, cached=cached, copies=checking.copies) as (file, stored),
        ExitStack() as stack,
    ):
        if stored.header.part:
            cause = "is one part of a guarded folder's parity, and no whole set"
            raise because(Reason.GUARDED, EccError(cause))
        place = find_folder(place, stored.manifest)
        files = stack.enter_context(Files(place, cached=cached))
        manifest, patterns = stored.manifest, _recorded_patterns(stored.manifest)
        if reading == Reading.ALL_IF_CHANGED:
            patterns = Patterns(patterns.origins | selection.excludes.origins)
        members = map(manifest.path, manifest.files()) if selection.left_out else ()
        left_out = selection.left_out.difference(members)

        def listed(part: Selection | None = None) -> SetLook:
            look = SetLook(
                place, selection, manifest, Listing(files.folder, patterns, part, left_out)
            )
            look.spread, look.stamp = stored.spread, stamp_of(file.stat)
            look.stored_bytes, look.is_partial = file.size, part is not None
            return look

        # Where members were named and are intact, nothing else is listed or read.
        if selection.only and reading == Reading.ALL:
            look = listed(selection)
            look.read(files, look.selected(), progress)
            places = (look.places[member] for member in look.selected())
            is_there = look.present == selection.only and NOWHERE not in places
            if is_there and not (look.states or any(look.entry_marks[e] for e in look.new())):
                return look
        own = reading == Reading.ALL and not selection.only
        # From a disk, two readers at once would only make it seek.
        with write_behind() if own and cached else nullcontext(call) as meanwhile:
            meanwhile(stored.check if own else lambda: None)
            look = listed()
            if reading == Reading.ALL or (reading != Reading.NONE and not look.is_unchanged()):
                look.read(files, range(len(manifest)), progress)
        if own:
            end = stored.check()
            look.own_damage = bool(end.loss or end.report.damaged or stored.half_repaired)
        return look


def _recorded_patterns(manifest: Manifest) -> Patterns:
    """Version 1.1 recorded patterns that begin with `/`, and took in what they now match."""
    anchored = Patterns(pattern for pattern in manifest.excludes if pattern.startswith("/"))
    for member in range(TOP + 1, len(manifest)) if anchored else ():
        anchored.match("", manifest.path(member))
    return Patterns(pattern for pattern in manifest.excludes if pattern not in anchored.used)


def _unpaired(partners: array[int]) -> Iterator[int]:
    return compress(range(len(partners)), map(NOWHERE.__eq__, partners))


def _children(manifest: Manifest) -> dict[int, array[int]]:
    children: dict[int, array[int]] = defaultdict(lambda: array("I"))
    for entry in range(1, len(manifest)):
        children[manifest.parents[entry]].append(entry)
    return children
