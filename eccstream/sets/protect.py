"""Write a folder's set: of the folder as it is, or with just some members changed."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from functools import partial

from eccstream import system
from eccstream.codes.spec import CodeSpec
from eccstream.disk.locks import open_locked
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import Progress, changed_while_read, no_progress, stamp_of
from eccstream.match.terms import Pair, State
from eccstream.outcome import Outcome, Status
from eccstream.parity.sizing import spread_for, spread_surviving, sure_run
from eccstream.parity.spread import Spread
from eccstream.parity.timestamps import outwait_timestamp
from eccstream.reasons import Reason
from eccstream.report import Report
from eccstream.sets.compose import Entry, compose
from eccstream.sets.files import Files
from eccstream.sets.joined import JoinedFiles, ReadMember
from eccstream.sets.listing import Listing
from eccstream.sets.manifest import Manifest
from eccstream.sets.parity import SetParity
from eccstream.sets.place import Place, open_set
from eccstream.sets.spare import linked_members, linked_members_in, spare_bytes, warn_if_empty
from eccstream.sets.writer import MembersDiffer, make_set
from eccstream.text import count_of, format_size

_COARSEST_TICK = 2 * 10**9
"""FAT keeps times to two seconds."""
_AS_STRONG = 0.9
"""A code's share of parity varies by less than this with the sizes of the files."""


def choose_spread(sizes: Sequence[int], spec: CodeSpec | None, old: Spread | None) -> Spread:
    """Unless a code is given, a set keeps its code, and the share that it can bring back."""
    spread = spread_for(sizes, spec or (old.spec if old else None))
    if spec or not (old and old.size and spread.size) or old.spec.fitted:
        return spread
    wanted = sure_run(old) * spread.size // old.size
    return spread if sure_run(spread) >= _AS_STRONG * wanted else spread_surviving(sizes, wanted)


def write_folder(
    place: Place,
    listing: Listing,
    spread: Spread,
    stamp: tuple[int, int] | None,
    progress: Progress,
) -> list[Outcome]:
    """Digests that the listing has are checked. `stamp` is that of the set to be replaced."""
    exists = os.path.lexists(place.path)
    with (
        open_locked(place.path, exclusive=True) if exists else nullcontext(),
        Files(place) as files,
    ):
        # A set that the plan did not see is the work of another run, or of this step before.
        if not exists or stamp_of(os.lstat(place.path)) == stamp:
            if failures := _try_to_write(files, listing, spread, progress):
                causes = [Outcome.of_error(place.show(listing.path(e)), why) for e, why in failures]
                return [*causes, refusal(place, len(causes), Status.ERROR)]
            names = linked_members(listing, range(len(listing)))
            return [_written(place, listing, spread, names)]
    with open_set(place.path) as (_, stored):
        names = linked_members_in(place.folder, stored.manifest)
        return [_written(place, stored.manifest, stored.spread, names)]


def _try_to_write(
    files: Files, listing: Listing, spread: Spread, progress: Progress
) -> list[tuple[int, OSError]]:
    """All the entries that stand in the way, if any does."""
    if listing.errors:
        return sorted([*listing.errors.items(), *find_unreadable(files, listing, listing.files())])
    read, finish = partial(read_listed, files, listing), partial(share, files, listing)
    try:
        write_parity(files, listing, spread, read, progress, finish)
    except (OSError, MembersDiffer) as error:
        is_output = isinstance(error, OSError) and error.filename == files.place.path
        if is_output or not (failures := list(find_unreadable(files, listing, listing.files()))):
            raise
        return failures
    return []


@dataclass(frozen=True)
class Acceptance:
    """A set in which all is as before but for what the user has accepted.

    Attributes:
        entries: The members that it is to have, of the old manifest or of the `listing`.
        carried: Those of the old that have no intact file, and must be worked out.
        edits: For the edited among them, the entry to take if that fails.
    """

    parity: SetParity
    listing: Listing
    entries: Mapping[str, Entry]
    carried: Mapping[str, Pair]
    edits: Mapping[str, Entry] = field(default_factory=dict)
    spec: CodeSpec | None = None

    def write(self, progress: Progress) -> list[Outcome]:
        place, entries, causes = self.parity.place, dict(self.entries), []
        with ExitStack() as stack:
            _, recovery = stack.enter_context(self.parity.open(exclusive=True))
            for inside, pair in self.carried.items():
                if pair.record.member in recovery.lacking and not recovery.is_whole(
                    pair.record.member
                ):
                    if inside in self.edits:
                        entries[inside] = self.edits[inside]
                    else:
                        causes.append(_cannot_carry(pair))
            if causes:
                return [*causes, refusal(place, len(causes), Status.MODIFIED)]
            manifest, origins = compose(entries, recovery.manifest.excludes, recovery.manifest.home)

            def read(member: int, buffer: memoryview, into: int) -> int:
                source, number = origins[member]
                if source is self.listing:
                    return read_listed(recovery.files, source, number, buffer, into)
                return recovery.read(number, buffer, into)

            spread = choose_spread(manifest.sizes, self.spec, recovery.stored.spread)
            finish = partial(share, recovery.files, self.listing)
            write_parity(recovery.files, manifest, spread, read, progress, finish)
        names = linked_members_in(place.folder, manifest)
        return [_written(place, manifest, spread, names)]


def _cannot_carry(pair: Pair) -> Outcome:
    status = Status.MISSING if pair.state == State.GONE else Status.BEYOND_REPAIR
    message = "is not as it was, and its old content cannot be worked out for a new set"
    shown = pair.file.shown if pair.file else pair.record.shown
    return Outcome(shown, status, message=message, reason=Reason.CANNOT_CARRY)


def read_listed(files: Files, listed: Manifest, entry: int, buffer: memoryview, into: int) -> int:
    return files.read(listed.path(entry), listed.sizes[entry], listed.mtime_ns(entry), buffer, into)


def write_parity(
    files: Files,
    manifest: Manifest,
    spread: Spread,
    read: ReadMember,
    progress: Progress,
    finish: Callable[[AtomicFile], object],
    *,
    part: bool = False,
) -> None:
    now = time.time_ns()
    times = (manifest.mtime_ns(entry) for entry in manifest.files())
    for mtime_ns in {mtime_ns for mtime_ns in times if 0 <= now - mtime_ns <= _COARSEST_TICK}:
        outwait_timestamp(mtime_ns)
    data = JoinedFiles(manifest.sizes, manifest.offsets(spread.sector_size), read)
    make_set(files.place.path, manifest, spread, data, progress, finish, part=part)


def find_unreadable(
    files: Files, listed: Manifest, entries: Iterable[int]
) -> Iterable[tuple[int, OSError]]:
    """The entries that cannot be read as they were listed, or are not as their digests say."""
    for entry in entries:
        try:
            found = files.digest(
                listed.path(entry), listed.sizes[entry], listed.mtime_ns(entry), no_progress
            )
            if listed.known_digest(entry) not in (b"", found):
                raise changed_while_read()
        except OSError as error:
            yield entry, OSError(error.errno, error.strerror)


def share(files: Files, listing: Listing, output: AtomicFile) -> None:
    """Parity gives away what files hold, so only those who may read all of them get the set."""
    assert files.folder
    top = files.folder.at("").status()
    if listing.public or listing.owners == {top.st_uid}:
        system.copy_permissions(output.fileno(), None, top, 0o644 if listing.public else 0o600)


def _written(place: Place, manifest: Manifest, spread: Spread, names: Mapping[int, int]) -> Outcome:
    return protected(place, manifest, spread, names, os.lstat(place.path).st_size, written=True)


def protected(
    place: Place,
    manifest: Manifest,
    spread: Spread,
    names: Mapping[int, int],
    stored: int,
    *,
    written: bool,
) -> Outcome:
    files, total = manifest.count_files(), sum(manifest.sizes)
    spare = spare_bytes(manifest, spread, names)
    outcome = Outcome(place.shown_set, Status.PROTECTED, Report(str(spread.spec), total))
    outcome.extras.update({"written": written, "stored_bytes": stored, "members": files})
    outcome.extras.update({"member_bytes": total, "spare_bytes": spare})
    outcome.message = "unchanged, so not read"
    if written:
        cost = f" ({stored / total:.1%})" if stored < 10 * total else ""
        outcome.message = (
            f"{count_of(files, 'file')} of {format_size(total)} with {format_size(stored)}{cost} "
            f"of {spread.spec}; it can bring back {format_size(spare)}"
        )
    warn_if_empty(outcome, manifest)
    return outcome


def refusal(place: Place, causes: int, status: Status) -> Outcome:
    result = "not written" if status == Status.ERROR else "kept as it was"
    message = f"{result}, because of {count_of(causes, 'file')} named above"
    return Outcome(place.shown_set, status, message=message, reason=Reason.SET_NOT_WRITTEN)
