"""One run of `guard`: take in what has changed, check what is due, and mend what has rotted."""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from eccstream.checksums.against import Checksums, is_checksum_list
from eccstream.disk.names import GUARD_FOLDER, GUARD_SETTINGS
from eccstream.errors import EccError
from eccstream.guard import keeping, mending, newcomers
from eccstream.guard.building import Builder
from eccstream.guard.checking import check_parts, part_lost, what_is_due
from eccstream.guard.folder import GuardedFolder, list_folder
from eccstream.guard.judging import Judge, write_down
from eccstream.guard.ledger import NO_PART, Fate, Held, Ledger, Role, Row
from eccstream.guard.parts import lose_part, reconcile, settings_of, with_ledger
from eccstream.guard.settings import Settings
from eccstream.guard.state import Concern, Event
from eccstream.guard.store import GuardStore
from eccstream.match.ruling import said_of
from eccstream.match.terms import State
from eccstream.outcome import Outcome, Status, exit_status, worst_exit
from eccstream.reasons import Reason
from eccstream.repair.assess import Checking
from eccstream.report import Report
from eccstream.scrub import lines
from eccstream.scrub.commands import Repair
from eccstream.scrub.meter import Meter
from eccstream.scrub.workers import Workers
from eccstream.sets.manifest import Kind
from eccstream.sets.tending import Check
from eccstream.text import count_of, format_date, format_size

_SLOW_DISK = 50e6
"""Bytes a second, by which a run with a time limit plans what to write."""
_JUST_WRITTEN_NS = 120 * 10**9
"""A program that has a file mapped gives it a new time at least this often while it changes it."""
_MOST_ROUNDS = 3
"""Writing a part may find rot, and what is then mended needs a part too."""


@dataclass(frozen=True)
class Options:
    """Attributes:
    settings: Those that were given, as the user wrote them.
    check: The percentage to read; None for this run's share of the cycle.
    duration, rate: In seconds, and in bytes a second.
    """

    settings: Mapping[str, object] = field(default_factory=dict)
    check: float | None = None
    duration: float = float("inf")
    rate: float | None = None
    mend: bool = True
    prune: bool = False
    against: Sequence[str] = ()
    dry_run: bool = False


def guard(
    store: GuardStore,
    options: Options,
    workers: Workers,
    meter: Meter,
    tell: Callable[[Outcome], None],
) -> None:
    """`tell` is given all that is news, and last the folder's own outcome."""
    given = Settings().changed(options.settings)
    lists = Checksums(options.against, [store.place.shown]) if options.against else None
    store.refuse_if_absent(may_begin=True, afresh=options.prune)
    has_moved, listing = store.has_other_tree(), None
    if not store.exists:
        if not (listing := list_folder(store.place, given)).count_files():
            cause = f"{store.place.shown} holds no file to guard; is its disk mounted?"
            raise EccError(cause)
        if not options.dry_run:
            store.begin(listing)

    def work(ledger: Ledger) -> None:
        lost = reconcile(store, ledger, time.time())
        settings, fault = settings_of(store, ledger)
        folder = GuardedFolder(
            store,
            ledger,
            settings.changed(options.settings),
            Checking(cached=False),
            workers,
            meter,
            listing,
        )
        _Run(folder, options, lists, tell).run(settings, fault, lost, has_moved)

    with store.locked(writing=not options.dry_run):
        with_ledger(store, work, writing=not options.dry_run)


class _Run:
    def __init__(
        self,
        folder: GuardedFolder,
        options: Options,
        lists: Checksums | None,
        tell: Callable[[Outcome], None],
    ) -> None:
        self._folder, self._ledger, self._options, self._lists, self._tell = (
            folder,
            folder.ledger,
            options,
            lists,
            tell,
        )
        self._mends = options.mend and not options.dry_run
        self._deadline = folder.now + options.duration
        self._builder = Builder(folder, self._deadline, min(options.rate or _SLOW_DISK, _SLOW_DISK))
        self._exits: set[int] = set()
        self._told: set[str] = set()
        self._deleted: list[tuple[int, str, int]] = []
        self._lost_parts: list[Outcome] = []
        self._refused: set[str] = set()

    def run(self, before: Settings, fault: str, lost: Iterable[str], has_moved: bool) -> None:
        folder, ledger, store, options = (
            self._folder,
            self._ledger,
            self._folder.store,
            self._options,
        )
        living, gone = ledger.totals("count(*)")[0][0], len(folder.changes.gone)
        if has_moved and 2 * gone > living:
            raise EccError(
                f"{folder.place.shown_set} is another folder's store; give each one of its own"
            )
        if living and not folder.listing.count_files():
            message = "is empty, so nothing was changed"
            self._say(
                Outcome(
                    folder.place.shown, Status.MISSING, message=message, reason=Reason.TREE_EMPTY
                )
            )
            return
        is_first = not ledger.parts()
        folder.release(GUARD_FOLDER)
        if not options.dry_run:
            store.prepare(folder.listing)
            ledger.record(started=folder.now)
            ledger.commit()
        try:
            self._take_settings(before, fault)
            self._lost_parts = [part_lost(store.part_place(name).shown_set) for name in lost]
            self._take_in(forgets=not fault)
            self._check()
            self._finish(is_first)
        finally:
            if not options.dry_run:
                store.end_progress()
                store.give_away(folder.listing)

    def _take_settings(self, before: Settings, fault: str) -> None:
        settings, store = self._folder.settings, self._folder.store
        if (
            settings.spec.redundancy * before.spec.dimension
            > before.spec.redundancy * settings.spec.dimension
        ):
            for part in self._ledger.parts().values():
                self._ledger.put_part(part._replace(role=max(part.role, Role.WEAK)))
            self._ledger.commit()
        if fault:
            message = (
                f"{fault}; the settings of the newest part were used, and nothing was forgotten"
            )
            shown = store.part_place(GUARD_SETTINGS).shown_set
            self._say(
                Outcome(shown, Status.ERROR, message=message, reason=Reason.BAD_SETTINGS),
                of_store=True,
            )
        elif not self._options.dry_run and store.read_settings() != settings:
            store.write_settings(settings)

    def _take_in(self, *, forgets: bool) -> None:
        folder, ledger, changes, prune = (
            self._folder,
            self._ledger,
            self._folder.changes,
            self._options.prune,
        )
        if changes.changed or changes.gone or changes.new:
            ledger.record(balanced=0)
        waiting = [row for path in folder.held if (row := folder.row_at(path))]
        rows = [
            *changes.changed,
            *changes.gone,
            *waiting,
            *ledger.rows("fate = 0 AND part = ?", NO_PART),
        ]
        folder.read(waiting)  # one may have been put back, with its size and time as they were
        # A file that is beyond repair is tried again when there is more to try it with.
        self._settle(
            [row for row in rows if changes.new or not self._is_given_up(row)], with_new=True
        )
        for entry, error in folder.listing.errors.items():
            if (path := folder.listing.path(entry)) in folder.changes.entries:
                self._track(path, Outcome.of_error(folder.place.show(path), error))
        if not self._options.dry_run and (prune or forgets):
            keeping.forget_the_dead(
                folder, time.time() if prune else folder.now - folder.settings.keep
            )
        self._balance(self._vetted(), shred=prune)

    def _is_given_up(self, row: Row) -> bool:
        held, seen = self._folder.held.get(row.path), self._folder.seen(row.path)
        is_standing = held and seen and (held.size, held.mtime_ns) == seen.likeness
        concerns = (Concern.LOST,) if self._mends else (Concern.LOST, Concern.DAMAGED)
        is_standing = is_standing and row.id not in self._folder.verified
        return bool(held and is_standing and held.concern in concerns)

    def _settle(self, rows: Sequence[Row], *, with_new: bool) -> None:
        """Rule on these files, write that down, and mend what can be."""
        folder, ledger = self._folder, self._ledger
        if not (rows or (with_new and folder.changes.new)):
            return
        for number in {row.part for row in rows} - {NO_PART}:
            if folder.part(number) is None:
                self._lost_parts.append(
                    part_lost(folder.store.part_place(ledger.parts()[number].name).shown_set)
                )
                lose_part(ledger, ledger.parts()[number], folder.now)
        rows = [ledger.row(number) for number in dict.fromkeys(row.id for row in rows)]
        judgement = Judge(folder).judge(rows, with_new=with_new)
        died = write_down(
            folder,
            judgement,
            [row for row in rows if row.kind != Kind.FILE and not folder.is_trusted(row)],
        )
        for row in died:
            folder.release(row.path)
            if row.fate == Fate.DELETED and row.kind != Kind.FOLDER:
                self._deleted.append((row.id, row.path, row.size))
                ledger.note(Event(folder.now, "deleted", row.path, 0))
        folder.look_again(relist=False)
        for pair in judgement.having(State.DOUBTFUL, State.FAILED):
            if pair.file or pair.outcome.reason != Reason.BEING_WRITTEN:
                self._track(
                    self._inside(pair.file.path if pair.file else pair.record.path),
                    said_of(pair, []),
                )
        wants = []
        for row, want in mending.damaged(folder, judgement):
            if self._mends and mending.is_in_use(want.pair.seen):
                message = "differs under its old time while a program has it open for writing"
                self._track(
                    want.inside,
                    Outcome(
                        want.pair.seen.shown,
                        Status.MODIFIED,
                        Report(payload_bytes=row.size),
                        message,
                        reason=Reason.BEING_WRITTEN,
                    ),
                )
            else:
                # If the run is killed now, the next must not take this file for intact.
                folder.hold(
                    folder.held.get(want.inside)
                    or Held(want.inside, Concern.DAMAGED, None, "", *want.pair.seen.likeness)
                )
                wants.append((row, want))
        ledger.record(balanced=0)
        ledger.commit()
        for want, outcome in mending.see_to(
            folder, judgement, wants, mending.repairing(folder) if self._mends else Check
        ):
            self._track(want.inside, lines.foreseen(outcome) if self._options.dry_run else outcome)
            ledger.commit()
        if wants and self._mends:
            folder.take_as_mended([row for row, want in wants if want.inside not in folder.held])

    def _vetted(self) -> list[int]:
        """The new entries that nothing objects to."""
        folder, listing, files = self._folder, self._folder.listing, []
        for path, held in list(folder.held.items()):
            # What was said of a file without parity holds until it changes, or is asked about anew.
            if (
                path not in self._told and not folder.row_at(path) and held.concern != Concern.DOUBT
            ) or (
                path not in self._told
                and (
                    (seen := folder.seen(path)) is None
                    or (not folder.row_at(path) and seen.likeness != (held.size, held.mtime_ns))
                )
            ):
                folder.release(path)
        for entry in folder.changes.new:
            path = listing.path(entry)
            if listing.kinds[entry] == Kind.FILE and path not in folder.held:
                files.append(listing.seen(entry, folder.place))
        said = list(
            newcomers.ask_older_parity(
                folder, files, Repair(Checking(cached=False)) if self._mends else None
            )
        )
        for file, outcome in [
            *said,
            *(newcomers.ask_checksums(folder, files, self._lists) if self._lists else ()),
        ]:
            self._track(self._inside(file.path), outcome)
        recent = int(folder.now * 1e9) - _JUST_WRITTEN_NS
        self._refused = {
            self._inside(f.path)
            for f in files
            if f.journalled or (f.mtime_ns > recent and mending.is_in_use(f))
        }
        if any(outcome.ok for _, outcome in said):
            folder.look_again(relist=True)
        return self._new()

    def _new(self) -> list[int]:
        folder, left_out = (
            self._folder,
            {*self._folder.held, *self._refused, *self._builder.failures},
        )
        return [entry for entry in folder.changes.new if folder.listing.path(entry) not in left_out]

    def _balance(self, new: list[int], *, shred: bool = False) -> None:
        """Write and replace parts until they keep the promise."""
        folder, ledger, builder, dry_run = (
            self._folder,
            self._ledger,
            self._builder,
            self._options.dry_run,
        )
        is_weak = any(part.role == Role.WEAK for part in ledger.parts().values())
        if ledger.facts().get("balanced") and not (new or shred or is_weak or self._lost_parts):
            return
        for _ in range(_MOST_ROUNDS):
            before = set(folder.unsound)
            for outcome in builder.build(new, shred=shred, dry_run=dry_run):
                self._say(outcome, of_store=True)
            if dry_run:
                return
            folder.look_again(relist=False)
            for outcome in () if folder.unsound.keys() - before else keeping.save_the_dead(folder):
                builder.is_complete = False
                self._say(outcome, of_store=True)
            if not (found := folder.unsound.keys() - before):
                break
            for number in found:  # they are read once more, and this time from the disk
                del folder.unsound[number]
            self._settle(list(map(ledger.row, found)), with_new=False)
            new = self._new()
        else:
            builder.is_complete = False
        keeping.drop_unused_parts(folder)
        ledger.record(balanced=builder.is_complete)
        ledger.commit()

    def _check(self) -> None:
        folder = self._folder
        rows, parts = what_is_due(folder, self._options.check)
        for outcome in check_parts(folder, parts, mending=self._mends, deadline=self._deadline):
            if outcome.reason == Reason.PART_LOST:
                self._lost_parts.append(outcome)
            elif outcome.status != Status.CLEAN:
                self._say(
                    lines.foreseen(outcome) if self._options.dry_run else outcome, of_store=True
                )
        before = set(folder.unsound)
        folder.read((row for row in rows if row.path not in self._told), self._deadline)
        found = folder.unsound.keys() - before | {
            row.id
            for row in self._ledger.rows("fate = 0 AND part = ?", NO_PART)
            if row.path not in self._told
        }
        self._settle(list(map(self._ledger.row, found)), with_new=False)
        if not self._options.dry_run:
            self._balance(self._new())

    def _finish(self, is_first: bool) -> None:
        folder, ledger, builder = self._folder, self._ledger, self._builder
        for path, error in builder.failures.items():
            if error.errno not in (errno.EAGAIN, errno.ENOENT):
                self._track(path, Outcome.of_error(folder.place.show(path), error))
        for held in list(folder.held.values()):
            if held.path not in self._told and held.path != GUARD_FOLDER:
                self._say(mending.as_outcome(folder, held))
        for outcome in self._lost_parts:
            if builder.is_complete and not self._options.dry_run:
                outcome.status, outcome.reason = Status.REPAIRED, None
                outcome.message += (
                    "; the files that it guarded have been checked, and have new parity"
                )
            self._say(outcome, of_store=True)
        self._tell_of_the_dead()
        waiting = sum(folder.listing.kinds[entry] == Kind.FILE for entry in folder.changes.new)
        own = self._summary(waiting, is_first)
        if not self._options.dry_run:
            if self._options.prune:
                ledger.shred()
            status = worst_exit(self._exits)
            ledger.record(
                walked=folder.now,
                last_started=folder.now,
                ended=time.time(),
                exit_status=status,
                waiting=waiting,
            )
            ledger.commit()
        self._say(own)

    def _tell_of_the_dead(self) -> None:
        folder, keep = self._folder, self._folder.settings.keep
        lost = list(self._ledger.rows("fate = 1 AND lost AND kind = 1"))
        for number, path, size in self._deleted:
            row = next(
                self._ledger.rows("id = ? AND fate = 1 AND since = ?", number, folder.now), None
            )
            outcome = Outcome(
                folder.place.show(path),
                Status.MISSING,
                Report(payload_bytes=size),
                "deleted",
                reason=Reason.PRUNED,
            )
            if row and row.lost:
                outcome.message, outcome.reason = "gone, and cannot come back as things are", None
            elif row:
                outcome.message, outcome.reason = (
                    f"deleted, and kept until {format_date(row.since + keep)}",
                    Reason.DELETED,
                )
            self._say(outcome)
        if lost:
            until = format_date(max(row.since for row in lost) + keep)
            gone = f"{count_of(len(lost), 'file')} of {format_size(sum(row.size for row in lost))}"
            message = f"more is gone than can come back: {gone}; their parity is kept until {until}"
            self._say(
                Outcome(
                    folder.place.shown, Status.MISSING, message=message, reason=Reason.TOO_MUCH_GONE
                )
            )

    def _summary(self, waiting: int, is_first: bool) -> Outcome:
        folder, listing = self._folder, self._folder.listing
        files, size = self._ledger.totals("count(*), total(size)")[0]
        stored = sum(part.stored for part in self._ledger.parts().values())
        words = [
            f"{count_of(files, 'file')} of {format_size(size)}",
            f"{format_size(stored)} of parity",
        ]
        words += [f"{format_size(self._builder.written)} got new parity"] * bool(
            self._builder.written
        )
        words += [f"{format_size(folder.bytes_read)} checked"] * bool(folder.bytes_read)
        words += [f"{count_of(waiting, 'file')} without parity so far"] * bool(waiting)
        own = Outcome(
            folder.place.shown,
            Status.PROTECTED,
            Report(payload_bytes=int(size)),
            "; ".join(words),
            reason=Reason.GUARDED,
        )
        own.extras.update(
            {
                "members": files,
                "member_bytes": int(size),
                "stored_bytes": stored,
                "written": bool(self._builder.written),
            }
        )
        given = self._options.settings.get("exclude") is not None
        unused = [p for p in folder.settings.exclude if given and p not in listing.patterns.used]
        own.warn(
            [f"the pattern '{p}' matches nothing, so nothing was left out for it" for p in unused]
        )
        names = (entry for entry in listing.files() if is_checksum_list(listing.names[entry]))
        if is_first and not self._lists and (found := next(names, None)):
            own.extras["checksum_list"] = folder.place.show(listing.path(found))
        return own

    def _inside(self, path: str) -> str:
        return self._folder.place.inside(path) or ""

    def _track(self, path: str, outcome: Outcome) -> None:
        mending.keep_track(self._folder, path, outcome)
        self._told.add(path)
        if outcome.status != Status.CLEAN:
            self._say(outcome)

    def _say(self, outcome: Outcome, *, of_store: bool = False) -> None:
        outcome.extras["guard"] = self._folder.place.shown_set
        if of_store and outcome.status == Status.ERROR:
            self._folder.hold(
                Held(
                    GUARD_FOLDER,
                    Concern.FAILED,
                    outcome.reason,
                    f"{outcome.path}: {outcome.message}",
                    0,
                    0,
                )
            )
        elif of_store and outcome.status == Status.REPAIRED:
            self._ledger.note(
                Event(
                    self._folder.now,
                    "mended",
                    f"{GUARD_FOLDER}/{os.path.basename(outcome.path)}",
                    0,
                )
            )
        self._exits.add(exit_status(outcome))
        self._tell(outcome)
