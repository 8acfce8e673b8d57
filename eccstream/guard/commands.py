"""What verify, repair and protect do in a guarded folder. Only `guard` records what has changed."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from functools import partial

from eccstream import system
from eccstream.errors import EccError, UsageError
from eccstream.guard import mending, newcomers
from eccstream.guard.accepting import accept
from eccstream.guard.checking import check_parts, part_lost
from eccstream.guard.folder import GuardedFolder
from eccstream.guard.judging import Judge, Judgement, write_down
from eccstream.guard.ledger import Fate, Ledger, Row
from eccstream.guard.parts import reconcile, settings_of, with_ledger
from eccstream.guard.store import GuardStore
from eccstream.match.ruling import said_of
from eccstream.match.terms import Pair, State
from eccstream.outcome import FILE_ERRORS, Outcome, Status
from eccstream.reasons import Reason, because
from eccstream.repair.judgement import Rule
from eccstream.report import Report
from eccstream.scrub import lines
from eccstream.scrub.commands import (
    Accept,
    Command,
    Copy,
    Protect,
    Repair,
    checking_of,
    is_dry,
    rule_of,
)
from eccstream.scrub.meter import Meter
from eccstream.scrub.reach import FolderTarget
from eccstream.scrub.workers import Workers
from eccstream.sets import copying
from eccstream.sets.manifest import Kind
from eccstream.sets.selection import Selection
from eccstream.sets.tending import Check, Want


def run_in_guard(
    command: Command, target: FolderTarget, workers: Workers, meter: Meter
) -> list[Outcome]:
    place = target.place
    if isinstance(command, Protect):
        own = Outcome(
            place.show(""),
            Status.PROTECTED,
            Report(),
            "is guarded, so guard takes in its changes",
            {"written": False},
            Reason.GUARDED,
        )
        return [own]
    writing = isinstance(command, Repair | Accept) and not is_dry(command)

    def work(ledger: Ledger) -> list[Outcome]:
        lost = reconcile(store, ledger, time.time())
        # All but an acceptance works on a copy, so that it is `guard` that names a deletion.
        draft = Ledger.in_memory(ledger) if isinstance(command, Repair) and writing else ledger
        folder = GuardedFolder(
            store, draft, settings_of(store, ledger)[0], checking_of(command), workers, meter
        )
        if isinstance(command, Accept):
            return list(accept(folder, target, dry_run=command.dry_run))
        outcomes = [part_lost(store.part_place(name).shown_set) for name in lost]
        return [*_Visit(folder, target, command, ledger if writing else None).outcomes(), *outcomes]

    try:
        store = GuardStore(place)
        store.has_other_tree()
        with store.locked(writing=writing):
            outcomes = with_ledger(store, work, writing=writing)
    except FILE_ERRORS as error:
        outcomes = [Outcome.of_error(place.show(""), error)]
    for outcome in outcomes:
        outcome.extras["guard"] = place.shown_set
    return outcomes


class _Visit:
    """A check, a repair or a copy. What a repair has done goes into the `journal`."""

    def __init__(
        self, folder: GuardedFolder, target: FolderTarget, command: Command, journal: Ledger | None
    ) -> None:
        self._folder, self._command, self._journal = folder, command, journal
        self._selection, self._place = target.selection, folder.place
        self._covers = target.selection.covers
        self._absent = {
            path for path in target.only if not os.path.lexists(folder.place.full(path))
        }

    def outcomes(self) -> Iterator[Outcome]:
        folder, command, changes = self._folder, self._command, self._folder.changes
        is_forced = rule_of(command) == Rule.FORCED and not (
            isinstance(command, Copy) and command.previous
        )
        judge = Judge(folder, self._covers if is_forced else lambda _: False)
        selected = [
            row for row in folder.ledger.rows("fate = 0 AND kind = 1") if self._covers(row.path)
        ]
        folder.read(selected)
        is_plain = self._selection.only and all(row.id in folder.verified for row in selected)
        is_plain = is_plain and not (
            self._absent or any(self._covers(folder.listing.path(e)) for e in changes.new)
        )
        loose = (
            []
            if is_plain
            else [
                *changes.changed,
                *changes.gone,
                *(row for row in selected if row.id in folder.unsound),
            ]
        )
        judgement = judge.judge(loose, with_new=not is_plain)
        died = write_down(folder, judgement, [row for row in loose if row.kind != Kind.FILE])
        folder.look_again(relist=False)

        ruled = {judgement.rows[pair.record].id for pair in judgement.pairs}
        intact = [row for row in selected if row.id in folder.verified and row.id not in ruled]
        wants = [
            (row, want)
            for row, want in mending.damaged(folder, judgement)
            if self._is_about(want.pair)
        ]
        if isinstance(command, Copy):
            yield from self._copy(judge, judgement, command, wants, died)
            return
        for row in intact:
            yield Outcome(self._place.show(row.path), Status.CLEAN, Report(payload_bytes=row.size))
            self._note(row.path, Outcome("", Status.CLEAN))
        yield from (
            said_of(pair, []) for pair in judgement.having(State.INTACT) if self._is_about(pair)
        )
        yield from self._unmended(judgement)
        gone = self._to_bring_back(isinstance(command, Repair) and command.restore)
        for row in died:
            if (
                row.fate == Fate.DELETED
                and row.kind != Kind.FOLDER
                and self._covers(row.path)
                and row.path not in gone
            ):
                message, report = "gone since the last run of guard", Report(payload_bytes=row.size)
                yield Outcome(
                    self._place.show(row.path),
                    Status.MISSING,
                    report,
                    message,
                    reason=Reason.NOT_REVIVED,
                )
        wants += self._as_gone(judge, list(gone.values()))
        is_mending = isinstance(command, Repair) and not command.dry_run
        action = (
            mending.repairing(folder, keep_undo=command.keep_undo)
            if isinstance(command, Repair) and is_mending
            else Check
        )
        for want, outcome in mending.see_to(folder, judgement, wants, action):
            self._note(want.inside, outcome, gone.get(want.inside))
            yield lines.foreseen(outcome) if is_dry(command) else outcome
        yield from self._new(judgement)
        yield from self._unknown({*gone, *(row.path for row in selected)})
        if not self._selection.only:
            parts = check_parts(folder, list(folder.ledger.parts().values()), mending=is_mending)
            yield from map(lines.foreseen, parts) if is_dry(command) else parts

    def _unmended(self, judgement: Judgement) -> Iterator[Outcome]:
        for pair in judgement.having(State.DOUBTFUL, State.EDITED, State.REPLACED, State.FAILED):
            if (
                self._is_about(pair)
                and pair.finding
                and judgement.rows[pair.record].fate == Fate.ALIVE
            ):
                yield said_of(pair, [])
        listing = self._folder.listing
        for entry, error in listing.errors.items():
            if (path := listing.path(entry)) in self._folder.changes.entries and self._covers(path):
                yield Outcome.of_error(self._place.show(path), error)

    def _new(self, judgement: Judgement) -> Iterator[Outcome]:
        """Older parity may still mend what has no part yet."""
        folder, command = self._folder, self._command
        paired = {pair.seen.path for pair in judgement.pairs if pair.file}
        paths = filter(self._covers, map(folder.listing.path, folder.changes.new))
        files = {
            seen.path: seen
            for path in paths
            if (seen := folder.seen(path)) and seen.path not in paired
        }
        held = [file for file in files.values() if self._place.inside(file.path) in folder.held]
        for file, outcome in newcomers.ask_older_parity(
            folder, held, command if isinstance(command, Repair) else None
        ):
            self._note(self._place.inside(files.pop(file.path).path) or "", outcome)
            yield outcome
        for file in files.values():
            reason = (
                Reason.NOT_A_MEMBER
                if self._place.inside(file.path) in self._selection.only
                else Reason.NEW_MEMBER
            )
            yield Outcome(
                file.shown,
                Status.UNPROTECTED,
                Report(payload_bytes=file.size),
                "has no parity yet",
                reason=reason,
            )

    def _unknown(self, known: set[str]) -> Iterator[Outcome]:
        """For what was named, and is neither guarded nor listed."""
        for path in sorted(self._selection.only - self._folder.changes.entries.keys()):
            if path not in self._absent:
                yield Outcome(
                    self._place.show(path),
                    Status.UNPROTECTED,
                    message="is left out of its folder's parity",
                    reason=Reason.NO_SIDECAR,
                )
            elif not any(other == path or other.startswith(f"{path}/") for other in known):
                yield Outcome(
                    self._place.show(path),
                    Status.ERROR,
                    message="is not there, and no such file is kept",
                )

    def _to_bring_back(self, everything: bool) -> dict[str, Row]:
        """For each path that is wanted and free, the content that it had last."""
        named, entries = Selection(frozenset(self._absent)), self._folder.changes.entries
        rows = (
            self._folder.ledger.rows("fate ORDER BY since, id")
            if self._absent or everything
            else ()
        )
        wanted = (row for row in rows if row.path not in entries and self._covers(row.path))
        return {
            row.path: row
            for row in wanted
            if (everything and row.fate == Fate.DELETED)
            or (self._absent and named.covers(row.path))
        }

    def _as_gone(self, judge: Judge, rows: Sequence[Row]) -> list[tuple[Row, Want]]:
        folder = self._folder
        folder.read(folder.relied_on({row.part for row in rows}))
        return [(row, Want(Pair(judge.record(row), None, State.GONE), row.path)) for row in rows]

    def _copy(
        self,
        judge: Judge,
        judgement: Judgement,
        command: Copy,
        wants: list[tuple[Row, Want]],
        died: list[Row],
    ) -> Iterator[Outcome]:
        folder, only = self._folder, self._selection.only
        if command.previous:
            wants = self._as_gone(judge, [self._previous()])
        else:
            yield from self._unmended(judgement)
            gone = {
                row.path: row for row in died if row.fate == Fate.DELETED and self._covers(row.path)
            }
            wants += self._as_gone(judge, list((gone | self._to_bring_back(False)).values()))
            for row in folder.ledger.rows("fate = 0"):
                if self._covers(row.path) and folder.is_trusted(row):
                    wants.append((row, Want(Pair(judge.record(row), None, State.INTACT), row.path)))
            yield from self._unknown({want.inside for _, want in wants})
        one_file = (
            len(wants) == 1 and wants[0][1].inside in only and not os.path.isdir(command.output)
        )
        if self._place.inside(os.path.join(command.output, "")) is not None and not one_file:
            raise UsageError(
                f"{command.output} lies in the guarded folder; name a place outside it"
            )
        if one_file and command.output == self._place.full(wants[0][1].inside):
            raise UsageError(f"{command.output} is the file itself; name another output")
        output = copying.Output(command.output, one_file, command.force, command.salvage)
        for _, outcome in mending.see_to(
            folder, judgement, wants, partial(copying.Copy, output=output)
        ):
            if command.previous and outcome.ok:
                outcome.message, outcome.reason = (
                    "what it held before its last edit was written",
                    None,
                )
            yield outcome

    def _previous(self) -> Row:
        """If a change is in doubt, the living row still is the content before it."""
        folder, only = self._folder, self._selection.only
        rows = [
            row
            for row in folder.ledger.rows("kind = 1 AND fate ORDER BY since, id")
            if row.path in only
        ]
        rows += (row for path in only if (row := folder.row_at(path)) and row.id in folder.unsound)
        if not rows:
            named = " ".join(map(self._place.show, only)) or "a whole folder"
            raise because(Reason.NO_PREVIOUS, EccError(f"nothing earlier is kept of {named}"))
        return rows[-1]

    def _is_about(self, pair: Pair) -> bool:
        paths = pair.record.path, *([pair.file.path] if pair.file else [])
        return any(self._covers(self._place.inside(path) or "") for path in paths)

    def _note(self, path: str, outcome: Outcome, revived: Row | None = None) -> None:
        """In the stored ledger, so that `status` is right before the next run."""
        if (
            self._journal
            and outcome.ok
            and (outcome.status == Status.REPAIRED or path in self._folder.held)
        ):
            mending.note_mended(self._journal, path, outcome, self._folder.now)
            self._journal.release(path)
            if (
                revived
                and (row := self._journal.row(revived.id)).fate
                and not any(self._journal.rows("fate = 0 AND path = ?", system.encode_name(path)))
            ):
                self._journal.put([row._replace(fate=Fate.ALIVE, since=0.0, lost=0)])
            self._journal.record(balanced=0)
            self._journal.commit()
