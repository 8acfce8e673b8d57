"""Take files of a guarded folder as they are. What they held before is kept, as after any edit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from eccstream.guard import keeping, mending
from eccstream.guard.building import Builder
from eccstream.guard.folder import GuardedFolder
from eccstream.guard.judging import Judge, dead
from eccstream.guard.ledger import Fate, Row
from eccstream.match.ruling import said_of
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.report import Report
from eccstream.scrub.reach import FolderTarget
from eccstream.sets.manifest import Kind


def accept(folder: GuardedFolder, target: FolderTarget, *, dry_run: bool) -> Iterator[Outcome]:
    ledger, covers, changes = folder.ledger, target.selection.covers, folder.changes
    rows = [row for row in ledger.rows("fate = 0") if covers(row.path)]
    folder.read(row for row in rows if row.kind == Kind.FILE)
    unlike = {row.id for row in (*changes.changed, *changes.gone)} | folder.unsound.keys()
    unlike -= folder.verified
    refused = list(_refusals(folder, target, [row for row in rows if row.id in unlike]))
    yield from (outcome for _, _, outcome in refused)
    unlike -= {row.id for row, _, _ in refused}
    left = {path for _, path, _ in refused}

    def is_taken(path: str) -> bool:
        return covers(path) and path not in left

    old = [dead(folder, row) for row in rows if row.id in unlike]
    ledger.put(old)
    # To accept that a file is gone for good is to stop waiting for it.
    given_up = [row for row in ledger.rows("fate = 1 AND lost") if covers(row.path)]
    for row in given_up:
        ledger.drop("id = ?", row.id)
    for path in list(filter(is_taken, folder.held)):
        folder.release(path)
    ledger.record(balanced=0)
    folder.look_again(relist=False)
    new = [entry for entry in folder.changes.new if is_taken(folder.listing.path(entry))]
    builder = Builder(folder, float("inf"), 1.0)
    yield from builder.build(new, dry_run=dry_run)
    if dry_run:
        return
    keeping.drop_unused_parts(folder)
    folder.store.give_away(folder.listing)
    gone = [row for row in (*old, *given_up) if row.fate == Fate.DELETED]
    told = list(_taken(folder, builder, new, gone))
    yield from told
    if not (told or refused) and builder.is_complete:
        is_known = bool(rows) or any(covers(row.path) for row in ledger.rows("fate"))
        for shown in map(folder.place.show, target.only or [""]):
            if is_known:
                yield Outcome(shown, Status.PROTECTED, Report(), "unchanged", {"written": False})
            else:
                yield Outcome(shown, Status.ERROR, message="is not there, or is left out")


def _refusals(
    folder: GuardedFolder, target: FolderTarget, unlike: list[Row]
) -> Iterator[tuple[Row, str, Outcome]]:
    """What cannot be read; and plain rot, unless that very file was named."""
    for row in unlike:
        if error := folder.error_of(row):
            yield row, row.path, Outcome.of_error(folder.place.show(row.path), error)
    changes = folder.changes
    judgement = Judge(folder).judge([*unlike, *changes.changed, *changes.gone], with_new=True)
    for row, (pair, path) in mending.damaged(folder, judgement):
        if path not in target.only and target.selection.covers(path):
            yield row, path, replace(said_of(pair, []), path=pair.seen.shown)


def _taken(
    folder: GuardedFolder, builder: Builder, new: list[int], gone: list[Row]
) -> Iterator[Outcome]:
    listing = folder.listing
    for entry in new:
        path, report = listing.path(entry), Report(payload_bytes=listing.sizes[entry])
        shown = folder.place.show(path)
        if path in builder.failures:
            yield Outcome.of_error(shown, builder.failures[path])
        elif listing.kinds[entry] != Kind.FOLDER and builder.is_complete:
            yield Outcome(shown, Status.PROTECTED, report, "was taken as it is", {"written": True})
    for row in gone:
        shown, report = folder.place.show(row.path), Report(payload_bytes=row.size)
        yield Outcome(shown, Status.MISSING, report, "was taken as gone", reason=Reason.PRUNED)
