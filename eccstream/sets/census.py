"""Find each member of a set in the folder as it is now: by name, or else by content."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import compress

from eccstream.disk.names import match_names
from eccstream.disk.reading import Progress, file_chunks
from eccstream.sets.joined import NOWHERE
from eccstream.sets.listing import Listing
from eccstream.sets.manifest import TOP, Kind, Manifest

_Content = tuple[int, bytes]
"""A size and a digest."""


class Census:
    """Pairs the *members* of a manifest with the *entries* of a listing.

    Attributes:
        places: For each member, the entry that is that member now, or NOWHERE.
        claims: For each entry, the member that it is, or NOWHERE if it is new.
        moved: Members that were found under another name. What lies below them moved with them.
        displaced: Members whose name is taken by something else, and the entry that took it.
        differing: Files that have a place, but not their recorded content or none that is known.
        overwritten: Those of them that now hold what another member held.
        twins: For a file that is gone or differs, another entry that has its recorded content.
        lookalikes: For a file that is gone, a new entry that may be a damaged copy.
        strayed: Files that were found by that likeness alone, and are known to differ by rot.
    """

    def __init__(self, manifest: Manifest, listing: Listing) -> None:
        """Pair by name. No file is read."""
        self.manifest, self.listing = manifest, listing
        self.places = array("i", [NOWHERE]) * len(manifest)
        self.claims = array("i", [NOWHERE]) * len(listing)
        self.moved: set[int] = set()
        self.displaced: dict[int, int] = {}
        self.differing: set[int] = set()
        self.overwritten: set[int] = set()
        self.twins: dict[int, int] = {}
        self.lookalikes: dict[int, int] = {}
        self.strayed: set[int] = set()
        self._members_in, self._entries_in = _children(manifest), _children(listing)
        if len(listing):
            self._pair_folders(TOP, TOP)

    def gone(self) -> Iterator[int]:
        return _unpaired(self.places)

    def new(self) -> Iterator[int]:
        return _unpaired(self.claims)

    def is_whole(self) -> bool:
        return not self.differing and NOWHERE not in self.places

    def is_new(self, entry: int) -> bool:
        return self.claims[entry] == NOWHERE

    def read(self, members: Iterable[int], progress: Progress) -> None:
        """Compare files with their digests, each in one pass from front to back."""
        manifest, listing = self.manifest, self.listing
        for member in members:
            entry = self.places[member]
            if entry == NOWHERE or manifest.kinds[member] != Kind.FILE:
                continue
            same_size = listing.sizes[entry] == manifest.sizes[member]
            if same_size and listing.read_digest(entry, progress) == manifest.digest(member):
                self.differing.discard(member)
            else:
                self.differing.add(member)

    def find_by_content(self, progress: Progress) -> None:
        """Look for the files that are gone or differ among all files of their sizes."""
        manifest, listing = self.manifest, self.listing
        wanted = [member for member in sorted({*self.gone(), *self.differing})
                  if manifest.sizes[member]]  # fmt: skip
        overwritten = self._displace_overwritten(progress)
        sizes = {manifest.sizes[member] for member in wanted}
        holders: dict[_Content, list[int]] = defaultdict(list)
        for entry in listing.files() if sizes else ():
            if listing.sizes[entry] in sizes and (digest := listing.read_digest(entry, progress)):
                holders[listing.sizes[entry], digest].append(entry)
        seekers: dict[_Content, list[int]] = defaultdict(list)
        for member in wanted:
            if (content := (manifest.sizes[member], manifest.digest(member))) in holders:
                self.twins[member] = holders[content][0]
                seekers[content].append(member)
        # A file that differs under its own name has not moved, though someone has a copy of it.
        for content, members in seekers.items():
            self._share_out(members, holders[content])
        self.leave_overwritten(overwritten)

    def displace(self, member: int) -> None:
        """Part a member from the file of its name, which holds another member's content."""
        entry = self.displaced[member] = self.places[member]
        self.places[member] = self.claims[entry] = NOWHERE
        self.differing.remove(member)
        self.overwritten.discard(member)

    def leave_overwritten(self, overwritten: dict[int, int]) -> None:
        """Pair displaced members with their entries again, where neither has found another."""
        for member, entry in overwritten.items():
            if self.places[member] == NOWHERE and self.is_new(entry):
                self._pair(member, entry)
                self.differing.add(member)
                self.overwritten.add(member)

    def adopt(self, member: int, entry: int) -> None:
        """Take a new entry for a member that was gone."""
        self._pair(member, entry)
        self.moved.add(member)

    def follow_moved_folders(self, progress: Progress) -> None:
        """A new folder with most of the files of one that is gone is that one, renamed.

        Its other members are then found by name: the empty, the edited and the damaged.
        """
        manifest, listing = self.manifest, self.listing
        votes: Counter[tuple[int, int]] = Counter()
        for moved in self.moved:
            member, entry = manifest.parents[moved], listing.parents[self.places[moved]]
            while self.places[member] == self.claims[entry] == NOWHERE:
                votes[member, entry] += 1
                member, entry = manifest.parents[member], listing.parents[entry]
        if votes:
            gone, files_below = list(self.gone()), _files_below(manifest)
            for (member, entry), count in sorted(votes.items()):
                free = self.places[member] == self.claims[entry] == NOWHERE
                if free and 2 * count > files_below[member]:
                    self._pair_folders(member, entry)
                    self.moved.add(member)
            self.read(gone, progress)
        self._find_empty_files()

    def _pair(self, member: int, entry: int) -> None:
        self.places[member], self.claims[entry] = entry, member
        self.displaced.pop(member, None)

    def _pair_folders(self, folder_member: int, folder_entry: int) -> None:
        self._pair(folder_member, folder_entry)
        waiting = [folder_member]
        while waiting:
            folder = waiting.pop()
            for member, entry in self._namesakes(folder):
                if self.claims[entry] != NOWHERE or not self._same_kind(member, entry):
                    self.displaced[member] = entry
                    continue
                self._pair(member, entry)
                if self.manifest.kinds[member] == Kind.FOLDER:
                    waiting.append(member)

    def _same_kind(self, member: int, entry: int) -> bool:
        return self.manifest.kinds[member] == self.listing.kinds[entry]

    def _namesakes(self, folder: int) -> Iterator[tuple[int, int]]:
        """Members of a folder that have no place yet, with the entries that go by their names."""
        members = {self.manifest.names[m]: m for m in self._members_in.get(folder, ())}
        entries = {self.listing.names[e]: e for e in self._entries_in.get(self.places[folder], ())}
        for recorded, present in match_names(members, entries).items():
            if self.places[members[recorded]] == NOWHERE:
                yield members[recorded], entries[present]

    def _displace_overwritten(self, progress: Progress) -> dict[int, int]:
        """A file with another member's content was moved or copied there, whatever its time."""
        manifest, listing = self.manifest, self.listing
        sizes = {listing.sizes[self.places[member]] for member in self.differing} - {0}
        recorded = {(manifest.sizes[member], manifest.digest(member))
                    for member in manifest.files() if manifest.sizes[member] in sizes}  # fmt: skip
        known_sizes = {size for size, _ in recorded}
        overwritten = {}
        for member in list(self.differing):
            entry = self.places[member]
            size = listing.sizes[entry]
            vouched = (
                size in known_sizes and (size, listing.read_digest(entry, progress)) in recorded
            )
            if vouched and not self._is_blank(entry):
                self.displace(member)
                overwritten[member] = entry
        return overwritten

    def _is_blank(self, entry: int) -> bool:
        """Whether a file is one byte repeated. A wiped file may equal another member by chance."""
        values: set[int] = set()
        with suppress(OSError), self.listing.open(entry) as file:
            for chunk in file_chunks(file):
                values.add(chunk[0])
                if len(values) > 1 or chunk.tobytes().strip(chunk[:1].tobytes()):
                    return False
        return True

    def _share_out(self, members: list[int], entries: list[int]) -> None:
        """Give files of one content to the members that lack a place, namesakes first."""
        free: dict[str, list[int]] = defaultdict(list)
        for entry in reversed(entries):
            if self.claims[entry] == NOWHERE:
                free[self.listing.names[entry]].append(entry)
        for member in members:
            if self.places[member] == NOWHERE and (same := free[self.manifest.names[member]]):
                self.adopt(member, same.pop())
        homeless = (member for member in members if self.places[member] == NOWHERE)
        rest = sorted(entry for same in free.values() for entry in same)
        for member, entry in zip(homeless, rest, strict=False):
            self.adopt(member, entry)

    def _find_empty_files(self) -> None:
        """They have no content to be known by, so they must have kept their exact time."""
        manifest, listing = self.manifest, self.listing
        gone: dict[int, list[int]] = defaultdict(list)
        for member in self.gone():
            if manifest.kinds[member] == Kind.FILE and not manifest.sizes[member]:
                gone[manifest.mtime_ns(member)].append(member)
        for entry in self.new() if gone else ():
            is_empty = listing.kinds[entry] == Kind.FILE and not listing.sizes[entry]
            if is_empty and (members := gone[listing.mtime_ns(entry)]):
                self.adopt(members.pop(), entry)


def _unpaired(partners: array[int]) -> Iterator[int]:
    return compress(range(len(partners)), map(NOWHERE.__eq__, partners))


def _children(manifest: Manifest) -> dict[int, array[int]]:
    children: dict[int, array[int]] = defaultdict(lambda: array("I"))
    for entry in range(1, len(manifest)):
        children[manifest.parents[entry]].append(entry)
    return children


def _files_below(manifest: Manifest) -> list[int]:
    """For each folder, how many files with any content lie below it."""
    counts = [int(size > 0) for size in manifest.sizes]
    for entry in range(len(manifest) - 1, TOP, -1):
        counts[manifest.parents[entry]] += counts[entry]
    return counts
