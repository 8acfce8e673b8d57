"""A guarded folder as one run sees it: its files beside the ledger, and what its parts can read."""

from __future__ import annotations

import errno
import os
import time
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

from eccstream.disk.patterns import Patterns
from eccstream.disk.reading import Progress, is_unreadable
from eccstream.guard.ledger import NO_PART, Fate, Held, Ledger, Row, Ruined, storable
from eccstream.guard.parts import Part, digest_of, read_part
from eccstream.guard.settings import Settings
from eccstream.guard.store import GuardStore
from eccstream.match.terms import Record, Seen, Source
from eccstream.repair.assess import Checking
from eccstream.scrub.meter import Meter
from eccstream.scrub.workers import Workers
from eccstream.sets.files import Files
from eccstream.sets.listing import Listing
from eccstream.sets.manifest import TOP, Kind
from eccstream.sets.parity import SetParity
from eccstream.sets.place import Place
from eccstream.sets.selection import Selection

_SQLITE_COMPANIONS = "-wal", "-shm", "-journal"
"""They change with their database, partly without a new time, and an old one would ruin it."""
_FRUGAL_FROM = 32 << 20
"""A smaller part is read in less time than the command takes to start."""
_BATCH_BYTES, _BATCH_FILES = 64 << 20, 2048
"""What is read between two looks at the clock, and is lost if the run is killed."""


def list_folder(place: Place, settings: Settings) -> Listing:
    patterns = Patterns.as_typed(settings.exclude).below(place.folder)
    with Files(place) as files:
        listing = Listing(files.folder, patterns)
    if TOP in listing.errors or not len(listing):
        cause = listing.errors.get(TOP) or FileNotFoundError(
            errno.ENOENT, os.strerror(errno.ENOENT)
        )
        raise OSError(cause.errno, cause.strerror, place.shown)
    return listing


@dataclass
class Changes:
    """How the folder differs from the ledger, going by names, sizes and times.

    Attributes:
        entries: Of the listing, by path.
        ids: For each entry, the id of its row if it has one and seems unchanged; else 0.
        changed, gone: Living rows.
        unknown: Those below a folder that could not be listed.
        new: Entries without a row, and of the folders only the empty ones.
    """

    listing: Listing
    entries: dict[str, int]
    ids: array[int]
    changed: list[Row] = field(default_factory=list)
    gone: list[Row] = field(default_factory=list)
    unknown: list[Row] = field(default_factory=list)
    new: list[int] = field(default_factory=list)

    @cached_property
    def by_path(self) -> dict[str, Row]:
        return {row.path: row for row in self.changed}


def find_changes(listing: Listing, ledger: Ledger) -> Changes:
    entries = {listing.path(entry): entry for entry in range(TOP + 1, len(listing))}
    for path in [path for path in entries if _is_companion(path, listing, entries)]:
        del entries[path]
    if entries.get("lost+found") in listing.errors:  # every ext4 disk has one, for root alone
        del entries["lost+found"]
    changes = Changes(listing, entries, array("q", [0]) * len(listing))
    claimed, unlike, remoded = bytearray(len(listing)), [], []
    for number, path, kind, mode, size, mtime_ns in ledger.glance():
        entry = entries.get(path, TOP)
        if entry == TOP or listing.kinds[entry] != kind or claimed[entry]:
            unlike.append((number, False))
            continue
        claimed[entry] = True
        if kind == Kind.LINK or (
            kind == Kind.FILE
            and (
                (size, mtime_ns) != (listing.sizes[entry], storable(listing.mtime_ns(entry)))
                or entry in listing.interrupted
            )
        ):
            unlike.append((number, True))
            continue
        changes.ids[entry] = number
        if mode != listing.modes[entry]:
            remoded.append((number, listing.modes[entry]))
    ledger.put([ledger.row(number)._replace(mode=mode) for number, mode in remoded])
    unlisted = tuple(f"{listing.path(entry)}/" for entry in listing.errors)
    for number, is_there in unlike:
        row = ledger.row(number)
        if not is_there:
            (changes.unknown if row.path.startswith(unlisted) else changes.gone).append(row)
        elif row.kind == Kind.LINK and row.digest == digest_of(listing, entries[row.path]):
            changes.ids[entries[row.path]] = number
        else:
            changes.changed.append(row)
    parents = set(listing.parents)
    changes.new = [
        e for e in entries.values() if not (claimed[e] or e in parents or e in listing.errors)
    ]
    return changes


def _is_companion(path: str, listing: Listing, entries: Mapping[str, int]) -> bool:
    is_named_so = path.endswith(_SQLITE_COMPANIONS)
    return is_named_so and listing.kinds[entries.get(path.rpartition("-")[0], TOP)] == Kind.FILE


class GuardedFolder:
    """Attributes:
    held: The files that need their owner, by path.
    verified: The ids of the rows whose files this run has read, and found intact.
    rebuilt: Those that it has found intact in writing their new part, perhaps from the cache.
    unsound: For those whose files it has found otherwise, the digest; or why there is none.
    """

    def __init__(
        self,
        store: GuardStore,
        ledger: Ledger,
        settings: Settings,
        checking: Checking,
        workers: Workers,
        meter: Meter,
        listing: Listing | None = None,
    ) -> None:
        self.store, self.ledger, self.settings, self.checking = store, ledger, settings, checking
        self.place, self.workers, self.meter, self.now = store.place, workers, meter, time.time()
        self.held: dict[str, Held] = ledger.held()
        self.verified: set[int] = set()
        self.rebuilt: set[int] = set()
        self.bytes_read = 0
        self.unsound: dict[int, bytes | OSError] = {}
        self._latest: tuple[int, Part | None] = NO_PART, None
        self.changes = find_changes(listing or list_folder(self.place, settings), ledger)

    @property
    def listing(self) -> Listing:
        return self.changes.listing

    def look_again(self, *, relist: bool) -> None:
        """After the ledger has changed; and with `relist`, the files too."""
        listing = list_folder(self.place, self.settings) if relist else self.listing
        self.changes = find_changes(listing, self.ledger)

    def seen(self, path: str) -> Seen | None:
        """The file at a path in the folder."""
        entry = self.changes.entries.get(path, TOP)
        return (
            self.listing.seen(entry, self.place) if self.listing.kinds[entry] == Kind.FILE else None
        )

    def row_at(self, path: str) -> Row | None:
        """The living row of a file that is there."""
        if number := self.changes.ids[self.changes.entries.get(path, TOP)]:
            return self.ledger.row(number)
        return self.changes.by_path.get(path)

    def take_as_mended(self, rows: Iterable[Row]) -> None:
        """Their files have their old content again, and perhaps another size or time."""
        self.look_again(relist=True)
        mended = [self.ledger.row(number) for number in {row.id for row in rows}]
        for row in mended:
            if (
                row.path not in self.held
                and (seen := self.seen(row.path))
                and seen.size == row.size
            ):
                self.unsound.pop(row.id, None)
                self.verified.add(row.id)
                self.ledger.put(
                    [row._replace(mtime_ns=seen.mtime_ns, checked=time.time(), fresh=0)]
                )
        self.look_again(relist=False)

    def is_trusted(self, row: Row) -> bool:
        """Whether nothing that is known speaks against its file."""
        unchanged = self.changes.ids[self.changes.entries.get(row.path, TOP)] == row.id
        return unchanged and row.id not in self.unsound and row.path not in self.held

    def is_left_out(self, path: str) -> bool:
        is_excluded = not Selection(excludes=self.listing.patterns).covers(path)
        return is_excluded or _is_companion(path, self.listing, self.changes.entries)

    def hold(self, held: Held) -> None:
        self.held[held.path] = held
        self.ledger.hold(held)

    def release(self, path: str) -> None:
        if self.held.pop(path, None):
            self.ledger.release(path)

    def read(self, rows: Iterable[Row], deadline: float = float("inf")) -> None:
        """Compare files with their digests. What is intact is recorded batch by batch."""
        files = [
            (row, self.seen(row.path))
            for row in rows
            if row.id not in self.verified and row.id not in self.unsound
        ]
        self.unsound |= {row.id: b"" for row, seen in files if seen and seen.size != row.size}
        items = [(row, seen) for row, seen in files if seen and seen.size == row.size]
        batches = list(_batches(items))
        work = partial(_digests, self.place, self.checking.cached, deadline)
        with self.meter.phase("checking", sum(row.size for row, _ in items)) as progress:
            results = self.workers.map(
                work, batches, lambda batch: sum(row.size for row, _ in batch), progress
            )
            for batch, digests in zip(batches, results, strict=True):
                found = {row.id: digest for (row, _), digest in zip(batch, digests, strict=False)}
                intact = [row.id for row, _ in batch if found.get(row.id) == row.digest]
                self.verified.update(intact)
                self.bytes_read += sum(row.size for row, _ in batch[: len(digests)])
                self.unsound |= {number: found[number] for number in found.keys() - intact}
                self.ledger.mark_checked(intact, time.time())
                self.ledger.commit()

    def error_of(self, row: Row) -> OSError | None:
        """Why nothing can be said of its file. A bad block is no such error, but damage."""
        found = self.unsound.get(row.id)
        return found if isinstance(found, OSError) and not is_unreadable(found) else None

    def part(self, number: int) -> Part | None:
        """None if it has been lost."""
        if self._latest[0] != number:
            known = self.ledger.parts().get(number)
            self._latest = number, read_part(self.store, known.name) if known else None
        return self._latest[1]

    def parity(self, number: int, known: Mapping[Record, Source] | None = None) -> SetParity:
        """The part, with where its members' content is now. What a ruling `known` comes first."""
        part = self.ledger.parts()[number]
        place, sources = self.store.part_place(part.name), dict(self._sources(number)[0])
        for record, source in (known or {}).items():
            if record.parity == place.path and (
                source.exact or not sources.get(record.member, source).exact
            ):
                sources[record.member] = source
        return SetParity(place, self.checking, None, sources, part.spread.size >= _FRUGAL_FROM)

    def relied_on(self, numbers: Iterable[int]) -> list[Row]:
        """The files that solving these parts reads, and takes for intact."""
        return [row for number in numbers for row in self._sources(number)[1]]

    def _sources(self, number: int) -> tuple[dict[int, Source], list[Row]]:
        if (part := self.part(number)) is None:
            return {}, []
        manifest, rows = (
            part.manifest,
            {row.member: row for row in self.ledger.rows("part = ?", number)},
        )
        for member, row in rows.items():
            if member >= len(manifest) or (row.size, row.digest) != (
                manifest.sizes[member],
                digest_of(manifest, member),
            ):
                raise Ruined
        holders = {
            m: row for m, row in rows.items() if row.fate == Fate.ALIVE and self.is_trusted(row)
        }
        # Any file with a member's content will do, in whichever part it is now.
        wanted = {
            manifest.digest(m) for m in manifest.files() if m not in holders and manifest.sizes[m]
        }
        twins = self.ledger.rows("fate = 0 AND kind = 1") if wanted else ()
        by_digest = {
            row.digest: row for row in twins if row.digest in wanted and self.is_trusted(row)
        }
        sources, used = {}, []
        for member in manifest.files():
            if holder := holders.get(member) or by_digest.get(manifest.digest(member)):
                used.append(holder)
                if holder.path != manifest.path(member):
                    sources[member] = Source(self.seen(holder.path), exact=True)
            else:  # what damage or an edit has left of it still helps
                own = rows.get(member)  # it has none here once a kept part has its old content
                path = own.path if own else manifest.path(member)
                is_deleted = own and own.fate == Fate.DELETED
                sources[member] = Source(None if is_deleted else self.seen(path))
        return sources, used


def _batches(items: Sequence[tuple[Row, Seen]]) -> Iterator[Sequence[tuple[Row, Seen]]]:
    start = size = 0
    for stop, (row, _) in enumerate(items, 1):
        size += row.size
        if size >= _BATCH_BYTES or stop - start == _BATCH_FILES or stop == len(items):
            yield items[start:stop]
            start, size = stop, 0


def _digests(
    place: Place,
    cached: bool,
    deadline: float,
    batch: Sequence[tuple[Row, Seen]],
    progress: Progress,
) -> list[bytes | OSError]:
    """Of as many as there is time for."""
    digests: list[bytes | OSError] = []
    with Files(place, cached=cached) as files:
        for row, seen in batch:
            if time.time() > deadline:
                break
            try:
                digests.append(files.digest(row.path, seen.size, seen.mtime_ns, progress))
            except OSError as error:
                digests.append(OSError(error.errno, error.strerror))
    return digests
