"""Read a folder against its set, and work out in memory what its members should hold."""

from __future__ import annotations

import os
from array import array
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, nullcontext, suppress
from functools import cached_property
from itertools import compress
from operator import call
from typing import NamedTuple

from eccstream.disk.folder import Folder
from eccstream.disk.overlap import write_behind
from eccstream.disk.reading import Progress, RandomAccess, is_unreadable, no_progress
from eccstream.parity.body import Body
from eccstream.parity.findings import Findings
from eccstream.parity.lone_flips import guess_lone_flips
from eccstream.parity.rebuild import Mended, rebuild
from eccstream.parity.sectors import Fault, Part
from eccstream.repair.judgement import same_time
from eccstream.sets.census import Census
from eccstream.sets.joined import NOWHERE, JoinedFiles
from eccstream.sets.likeness import find_damaged_moves, guess_by_size
from eccstream.sets.listing import Listing
from eccstream.sets.manifest import TOP, Kind
from eccstream.sets.request import Request
from eccstream.sets.rivals import Rivals
from eccstream.sets.stored import StoredSet
from eccstream.stripes.code import stripe_code
from eccstream.stripes.load import stripe_load
from eccstream.stripes.repair import Health

_SPARE_CHECKS = 40
"""With this many checks to spare, a stripe's losses cannot be solved once in 2**40 times."""


class Compared(NamedTuple):
    """`rewritten` says that the size or readable bytes differ, which an edit could explain."""

    resyncs: int = 0
    rewritten: bool = True
    only_added_to: bool = False


class Survey(ExitStack):
    """Nothing is written. Close it when done.

    Attributes:
        folder: None if the folder itself is gone.
        compared: The members that were compared with the set sector by sector.
        edited: The files that have been judged so.
        mended_inodes: Files with several names that were repaired since, under one of them.
    """

    def __init__(self, request: Request, stored: StoredSet, listing: Listing) -> None:
        super().__init__()
        self.request, self.stored, self.listing = request, stored, listing
        self.manifest, self.folder = stored.manifest, listing.folder
        self.census = Census(self.manifest, listing)
        self.rivals = Rivals(request, self.census)
        self.compared: dict[int, Compared] = {}
        self.edited: set[int] = set()
        self.mended_inodes: set[int] = set()
        self._mended: Mended | None = None
        self._marks = request.selection.marks(self.manifest)
        self._entry_marks = request.selection.marks(listing)

    def read(self, progress: Progress, *, eager: bool = False) -> None:
        """Read each file once, and find those that moved. For `eager`, see `find_damaged_moves`."""
        census = self.census
        census.read(range(len(self.manifest)), progress)
        if not census.is_whole():
            census.find_by_content(no_progress)
            census.follow_moved_folders(no_progress)
            if find_damaged_moves(census, self.stored, eager):
                census.follow_moved_folders(no_progress)
                census.lookalikes = {m: e for m, e in census.lookalikes.items() if census.is_new(e)}
            # A wrong guess costs time, so it is made only where the member would else be given up.
            if NOWHERE in census.claims and (eager or self._are_too_many(census.gone())):
                guess_by_size(census)

    def selected(self) -> Iterator[int]:
        """The members that the command is about, under their old names or their new."""
        for member, entry in enumerate(self.census.places):
            if self._marks[member] or (entry != NOWHERE and self._entry_marks[entry]):
                yield member

    def new_files(self) -> Iterator[int]:
        kinds, taken = self.listing.kinds, set(self.census.displaced.values())
        for entry in self.census.new():
            notable = kinds[entry] == Kind.FILE or entry in self.listing.errors
            if notable and self._entry_marks[entry] and entry not in taken:
                yield entry

    def unknown_paths(self) -> list[str]:
        """Those that were named, and are neither members nor listed."""
        only = self.request.selection.only
        known = {
            listed.path(entry)
            for listed, marks in ((self.manifest, self._marks), (self.listing, self._entry_marks))
            for entry in (compress(range(len(marks)), marks) if only else ())
        }
        return sorted(only - known)

    def is_intact(self, member: int) -> bool:
        return self.census.places[member] != NOWHERE and member not in self.census.differing

    def has_moved(self, member: int) -> bool:
        """Whether it, or a folder above it, was found under another name."""
        moved = self.census.moved
        while moved and member != TOP and member not in moved:
            member = self.manifest.parents[member]
        return member in moved

    def error_of(self, member: int) -> OSError | None:
        """Why nothing can be said of a member. A bad block is no such error, but damage."""
        nearest = member
        while nearest != TOP and self.census.places[nearest] == NOWHERE:
            nearest = self.manifest.parents[nearest]
        error = self.listing.errors.get(self.census.places[nearest])
        is_damage = error and self.manifest.kinds[nearest] == Kind.FILE and is_unreadable(error)
        return None if is_damage else error

    def path_of(self, member: int) -> str:
        """Where a member is; or if it is gone, where it belongs."""
        names = []
        while member != TOP and self.census.places[member] == NOWHERE:
            names.append(self.manifest.names[member])
            member = self.manifest.parents[member]
        above = self.listing.path(self.census.places[member]) if member != TOP else ""
        return "/".join(filter(None, [above, *reversed(names)]))

    def may_be_damaged(self, member: int) -> bool:
        """Whether a file that differs needs comparing. One that grew with a new time was edited."""
        entry, listing = self.census.places[member], self.listing
        if self.request.force or entry in listing.journalled:
            return True
        return member not in self.census.overwritten and (
            listing.sizes[entry] <= self.manifest.sizes[member]
            or same_time(self.manifest.mtime_ns(member), listing.mtime_ns(entry))
        )

    @cached_property
    def _findings(self) -> Findings:
        return self.enter_context(Findings(self.stored.spread))

    @cached_property
    def joined(self) -> JoinedFiles:
        """The members as they are, with their slips undone. This notes all that they lack."""
        census, offsets, body = self.census, self.stored.offsets, self.stored.body()
        sources = array("i", census.places)
        for member in sorted({*census.gone(), *census.differing}):
            twin = census.twins.get(member, NOWHERE)
            # What an edit has left of a file still helps the others, if there is nothing better.
            worth_it = member in census.differing and (
                twin == NOWHERE or self.may_be_damaged(member)
            )
            if sources[member] == NOWHERE and member in census.lookalikes:
                sources[member], worth_it = census.lookalikes[member], True
            if not (worth_it and self._compare(member, sources[member], body)):
                sources[member] = twin
            if sources[member] == NOWHERE:
                self._findings.gone(offsets[member], self.manifest.sizes[member])
        return JoinedFiles(self.manifest, offsets, self.listing, sources, self._findings)

    def _compare(self, member: int, entry: int, body: Body) -> bool:
        """False if the file cannot be had any more. Its own outcome then says why."""
        size = self.manifest.sizes[member]
        with ExitStack() as stack:
            try:
                file = stack.enter_context(self.listing.open(entry))
            except OSError:
                return False
            found = self._findings.inspect(file, self.stored.offsets[member], size, body)
        faulty = found.counts.sum() - found.counts[Fault.NONE]
        only_unreadable = 0 < faulty == found.counts[Fault.UNREADABLE]
        rewritten = file.size != size or found.resyncs > 0 or not only_unreadable
        self.compared[member] = Compared(found.resyncs, rewritten, only_added_to=not faulty)
        return True

    def comparison(self, member: int) -> Compared:
        """All that differ are compared at the first call, in one pass over the set's CRCs."""
        if self.may_be_damaged(member):
            _ = self.joined
        return self.compared.get(member, Compared())

    def mend(self) -> Mended:
        """The first call reads the bands that hold damage once more, and solves them."""
        if self._mended is None:
            body = self.stored.body()
            self._mended = self.enter_context(rebuild(self.joined, self._findings, body))
        return self._mended

    def read_mended(self, offset: int, size: int) -> Part:
        part = self.mend().read(offset, size)
        if not (part.health == Health.LOST).any():
            return part
        faults = self._findings.faults(offset // part.sector_size, len(part.health))
        return guess_lone_flips(part, *faults)

    @cached_property
    def foreseen_load(self) -> float | None:
        """The share of the parity that the losses take, if it is certain that they can be mended.

        That needs no second read where the set is sound and only whole files are lost.
        """
        census, spread = self.census, self.stored.spread
        whole_files = not (census.lookalikes or any(map(self.may_be_damaged, census.differing)))
        if self.request.deep or not whole_files or self.stored.check().loss:
            return None
        code, worst = (
            stripe_code(spread.spec),
            self._worst_stripe([*census.gone(), *census.differing]),
        )
        certain = worst <= max(code.sure_erasures, code.redundancy - _SPARE_CHECKS)
        return stripe_load(code, worst, 0, spread.sector_size) if certain else None

    def load_of(self, lost: Iterable[int]) -> float:
        """The share of the parity that it takes to do without these members."""
        spread = self.stored.spread
        return stripe_load(
            stripe_code(spread.spec), self._worst_stripe(lost), 0, spread.sector_size
        )

    def _are_too_many(self, lost: Iterable[int]) -> bool:
        return self._worst_stripe(lost) > self.stored.spread.spec.redundancy

    def _worst_stripe(self, lost: Iterable[int]) -> int:
        offsets, twins = self.stored.offsets, self.census.twins
        return self.stored.spread.worst_stripe(
            (offsets[m], offsets[m + 1]) for m in lost if m not in twins
        )

    @property
    def data(self) -> RandomAccess:
        """All members end to end, as they should be."""
        return self.joined if self.census.is_whole() else self.mend()

    @property
    def capacity_used(self) -> float:
        return self._mended.capacity_used if self._mended else 0.0


def open_folder(stack: ExitStack, request: Request) -> Folder | None:
    """None if it is gone, or if a link has taken its place or that of a folder above it."""
    if os.path.realpath(request.folder) == request.folder:
        with suppress(FileNotFoundError, NotADirectoryError):
            return stack.enter_context(Folder(request.folder, cached=request.cached))
    return None


def survey_folder(
    stack: ExitStack, request: Request, stored: StoredSet, progress: Progress
) -> Survey:
    """Where members were named and are intact, nothing else is listed or read."""
    folder, excludes = open_folder(stack, request), stored.manifest.excludes
    if request.selection.only:
        listing = Listing(folder, excludes, request.is_store, request.selection)
        survey = stack.enter_context(Survey(request, stored, listing))
        survey.census.read(survey.selected(), progress)
        if all(map(survey.is_intact, survey.selected())) and next(survey.new_files(), None) is None:
            return survey
    # From a disk, two readers at once would only make it seek.
    with write_behind() if request.cached else nullcontext(call) as meanwhile:
        meanwhile(stored.check)
        listing = Listing(folder, excludes, request.is_store)
        survey = stack.enter_context(Survey(request, stored, listing))
        survey.read(progress)
    return survey
