"""Write the parts that take in new files and keep the promise, and let the old ones go."""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from eccstream import system
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import Progress, changed_while_read
from eccstream.guard.folder import GuardedFolder
from eccstream.guard.ledger import NO_PART, PartRow, Role, Row
from eccstream.guard.parts import Label, Part, rows_of
from eccstream.guard.policy import Member, Promise, Tally
from eccstream.guard.state import Concern
from eccstream.guard.store import number_of, part_name
from eccstream.outcome import FILE_ERRORS, Outcome
from eccstream.parity.spread import Spread
from eccstream.scrub import lines
from eccstream.sets.compose import Entry, compose
from eccstream.sets.files import Files
from eccstream.sets.joined import ReadMember
from eccstream.sets.manifest import Manifest
from eccstream.sets.place import Place
from eccstream.sets.protect import find_unreadable, read_listed, write_parity
from eccstream.sets.writer import MembersDiffer
from eccstream.text import count_of, format_size

_MOST_TRIES = 4
"""Each try leaves out the files that stopped the one before."""


@dataclass(frozen=True)
class Draft:
    """A part to be written. It can be sent to another process.

    Attributes:
        public, owners: As in the folder's `Listing`.
    """

    place: Place
    manifest: Manifest
    spread: Spread
    public: bool
    owners: Set[int]

    def write(self, files: Files, read: ReadMember, progress: Progress) -> None:
        write_parity(files, self.manifest, self.spread, read, progress, self._share, part=True)

    def _share(self, output: AtomicFile) -> None:
        top = os.stat(self.place.folder)
        if self.public or self.owners == {top.st_uid}:
            system.copy_permissions(output.fileno(), None, top, 0o644 if self.public else 0o600)


class Built(NamedTuple):
    """The part with its digests; or else the files that stood in its way, or what else did."""

    part: Part | None
    failures: Mapping[str, OSError] = {}
    error: Outcome | None = None


class Builder:
    """Attributes:
    failures: The new files that could not be taken in.
    written: The bytes of files that have got new parity.
    is_complete: Whether all was done that the promise asks for.
    """

    def __init__(self, folder: GuardedFolder, deadline: float, speed: float) -> None:
        """At this `speed`, in bytes a second, it plans to be done by the `deadline`."""
        self._folder, self._ledger, self._deadline, self._speed = (
            folder,
            folder.ledger,
            deadline,
            speed,
        )
        self.failures: dict[str, OSError] = {}
        self.written, self.is_complete = 0, True

    def build(
        self, new: Sequence[int], *, shred: bool = False, dry_run: bool = False
    ) -> Iterator[Outcome]:
        """`new` are entries of the listing. With `shred`, no part keeps any of the dead."""
        folder, listing, parts = self._folder, self._folder.listing, self._ledger.parts()
        counted = [
            Member(row.path, row.size, row.part, row.start)
            for row in self._ledger.rows("fate = 0")
            if not (
                (held := folder.held.get(row.path))
                and held.concern in (Concern.LOST, Concern.DOUBT)
            )
        ]
        files = [(listing.path(entry), listing.sizes[entry]) for entry in new]
        promise = Promise([*(member[:2] for member in counted), *files], folder.settings.spec)
        spreads = {
            n: part.spread for n, part in parts.items() if part.role in (Role.CURRENT, Role.WEAK)
        }
        tallies, inhabited = promise.tally(counted, spreads), {member.part for member in counted}
        old = {
            n for n, tally in tallies.items() if _must_go(parts[n], tally, n in inhabited, shred)
        }
        old |= inhabited - tallies.keys()
        rows = self._movable(old)

        blocked = {member.part for member in counted if member.path in folder.held}
        free = {n: tally for n, tally in tallies.items() if n not in old and n not in blocked}
        room = max(0.0, self._deadline - time.time()) * self._speed
        taken = promise.parts_to_take_in(
            [*(size for _, size in files), *(row.size for row in rows)], free, room
        )
        rows += self._movable(set(taken))
        old.update(taken)

        paths = sorted([*(path for path, _ in files), *(row.path for row in rows)])
        batches = list(
            promise.batches(
                paths,
                [listing.sizes[folder.changes.entries[path]] for path in paths],
                max(room, self._speed),
            )
        )
        label = Label(folder.settings, False, [number for number in tallies if number not in old])
        known = {row.path: row for row in rows}
        if dry_run:
            yield from self._foreseen(self._drafts(batches, known, promise, label), old - {NO_PART})
            return
        yield from self._write(batches, known, promise, label)
        left = {row.part for row in self._movable(old)}
        self.is_complete &= not left
        for number in old - left - {NO_PART}:
            # With what has come back or been mended since, more of its dead may be had now.
            if parts[number].role != Role.RETIRED or any(row.part == number for row in rows):
                self._ledger.put(
                    [row._replace(lost=0) for row in self._ledger.rows("part = ? AND lost", number)]
                )
            self._ledger.put_part(
                parts[number]._replace(role=max(parts[number].role, Role.RETIRED))
            )
        for number in left.intersection(tallies):
            if not tallies[number].brings_back_its_dead():
                self._ledger.put(
                    [row._replace(lost=1) for row in self._ledger.rows("part = ? AND fate", number)]
                )
        self._ledger.commit()

    def _movable(self, numbers: Set[int]) -> list[Row]:
        rows = (
            row for number in numbers for row in self._ledger.rows("fate = 0 AND part = ?", number)
        )
        return list(filter(self._folder.is_trusted, rows))

    def _write(
        self, batches: list[list[str]], known: Mapping[str, Row], promise: Promise, label: Label
    ) -> Iterator[Outcome]:
        folder = self._folder
        for _ in range(_MOST_TRIES):
            drafts, again = self._drafts(batches, known, promise, label), []
            # The first is written in any case, so that every run gets on.
            jobs = [
                (draft, self._deadline if n or self.written else float("inf"))
                for n, draft in enumerate(drafts)
            ]
            with folder.meter.phase(
                "writing parity", sum(d.spread.size for d in drafts)
            ) as progress:
                results = folder.workers.map(_build, jobs, lambda job: job[0].spread.size, progress)
                for batch, draft, built in zip(batches, drafts, results, strict=True):
                    for path, error in built.failures.items():
                        if path in known:
                            folder.unsound[known[path].id] = b""
                        else:
                            self.failures[path] = error
                    if built.part:
                        self._enter(draft, built.part, known)
                    elif built.failures:
                        again.append([path for path in batch if path not in built.failures])
                    else:
                        self.is_complete = False
                        yield from filter(None, [built.error])
            if not (batches := list(filter(None, again))):
                return
        self.is_complete = False

    def _drafts(
        self, batches: list[list[str]], known: Mapping[str, Row], promise: Promise, label: Label
    ) -> list[Draft]:
        folder, drafts = self._folder, []
        for number, batch in enumerate(batches, next_number(folder)):
            chosen = {path: Entry(folder.listing, folder.changes.entries[path]) for path in batch}
            manifest, _ = compose(chosen, folder.settings.exclude, label.as_text())
            paths = list(map(manifest.path, range(len(manifest))))
            for member in manifest.files():
                if row := known.get(paths[member]):
                    manifest.set_digest(member, row.digest)
            drafts.append(
                draft_of(folder, number, manifest, promise.spread_for(paths, manifest.sizes))
            )
        return drafts

    def _enter(self, draft: Draft, part: Part, known: Mapping[str, Row]) -> None:
        folder, now, rows = self._folder, time.time(), []
        is_first = "walked" not in self._ledger.facts()
        number = enter_part(folder, draft, Role.CURRENT)
        for row in rows_of(number, part, now):
            if old := known.get(row.path):
                row = row._replace(id=old.id, checked=old.checked, fresh=old.fresh)
                folder.rebuilt.add(old.id)
            else:
                row = row._replace(fresh=int(not is_first))
            rows.append(row)
        self._ledger.put(rows)
        # An empty folder that has been filled is now there by what is in it.
        filled = {row.path for row in rows}.symmetric_difference(
            map(part.manifest.path, range(len(part.manifest)))
        )
        for path in filled.intersection(known):
            self._ledger.drop("id = ?", known[path].id)
        self._ledger.commit()
        self.written += sum(part.manifest.sizes)

    def _foreseen(self, drafts: list[Draft], old: Set[int]) -> Iterator[Outcome]:
        for draft in drafts:
            size = sum(draft.manifest.sizes)
            files = count_of(draft.manifest.count_files(), "file")
            words = f"would get a new part, for {files} of {format_size(size)}"
            yield lines.planned(self._folder.place.shown_set, size, "write", words)
        for number in sorted(old):
            shown = self._folder.store.part_place(self._ledger.parts()[number].name).shown_set
            yield lines.planned(shown, 0, "replace", "would be replaced")


def _must_go(part: PartRow, tally: Tally, is_inhabited: bool, shred: bool) -> bool:
    has_dead = sum(stop - start for start, stop in tally.ranges) < part.spread.size
    return (
        part.role == Role.WEAK
        or not is_inhabited
        or (shred and has_dead)
        or not tally.keeps_promise()
    )


def next_number(folder: GuardedFolder) -> int:
    lost = int(folder.ledger.facts().get("highest_lost", 0))
    return 1 + max([lost, *map(number_of, folder.store.part_names()), *folder.ledger.parts()])


def draft_of(folder: GuardedFolder, number: int, manifest: Manifest, spread: Spread) -> Draft:
    listing = folder.listing
    return Draft(
        folder.store.part_place(part_name(number)), manifest, spread, listing.public, listing.owners
    )


def enter_part(folder: GuardedFolder, draft: Draft, role: Role) -> int:
    name, stored = os.path.basename(draft.place.path), os.lstat(draft.place.path).st_size
    folder.ledger.put_part(PartRow(number_of(name), name, stored, draft.spread, time.time(), role))
    return number_of(name)


def _build(job: tuple[Draft, float], progress: Progress) -> Built:
    draft, deadline = job
    manifest, place = draft.manifest, draft.place
    if time.time() > deadline:
        return Built(None)
    with Files(place) as files:
        try:
            draft.write(files, partial(read_listed, files, manifest), progress)
        except MembersDiffer as differing:
            return Built(
                None, {manifest.path(member): changed_while_read() for member in differing.members}
            )
        except FILE_ERRORS as error:
            is_output = (
                getattr(error, "filename", None) == place.path
                or getattr(error, "errno", 0) == errno.ENOSPC
            )
            failures = {} if is_output else _in_the_way(files, manifest)
            return Built(
                None,
                failures,
                None
                if failures
                else replace(Outcome.of_error(place.path, error), path=place.shown_set),
            )
    return Built(Part(manifest, draft.spread))


def _in_the_way(files: Files, manifest: Manifest) -> dict[str, OSError]:
    """Most are found without reading: they have changed, or cannot be opened."""
    failures = {}
    for member in manifest.files():
        try:
            read_listed(files, manifest, member, memoryview(bytearray(1)), 0)
        except OSError as error:
            failures[manifest.path(member)] = OSError(error.errno, error.strerror)
    unreadable = () if failures else find_unreadable(files, manifest, manifest.files())
    return failures | {manifest.path(member): error for member, error in unreadable}
