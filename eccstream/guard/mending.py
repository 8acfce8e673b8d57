"""Have the parts check, mend, bring back or copy their members, and keep what is left to do."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from eccstream import system
from eccstream.disk.names import GUARD_UNDO
from eccstream.disk.reading import DiskFile, open_regular
from eccstream.guard.folder import GuardedFolder
from eccstream.guard.judging import Judgement
from eccstream.guard.ledger import NO_PART, Held, Ledger, Row
from eccstream.guard.state import Concern, Event
from eccstream.match.ruling import said_of
from eccstream.match.terms import Seen, State
from eccstream.outcome import FILE_ERRORS, Outcome, Status
from eccstream.reasons import Reason
from eccstream.report import Report
from eccstream.sets.recovery import Recovery
from eccstream.sets.repair import Keeping, Repair
from eccstream.sets.tending import Check, Task, Want, tend
from eccstream.stream.sector import FULL_SECTOR
from eccstream.text import count_of

Action = Callable[[Task, DiskFile, Recovery], Check]
_CONCERNS = {
    Status.MODIFIED: Concern.DOUBT,
    Status.REPAIRABLE: Concern.DAMAGED,
    Status.ERROR: Concern.FAILED,
}


def repairing(folder: GuardedFolder, *, keep_undo: bool = True) -> Action:
    path, shown = folder.store.path(GUARD_UNDO), os.path.join(folder.place.shown_set, GUARD_UNDO)
    return partial(
        Repair, keeping=Keeping(path, shown, {}, folder.listing.owners) if keep_undo else None
    )


def damaged(folder: GuardedFolder, judgement: Judgement) -> list[tuple[Row, Want]]:
    return [
        (judgement.rows[pair.record], Want(pair, folder.place.inside(pair.seen.path) or ""))
        for pair in judgement.having(State.DAMAGED)
    ]


def see_to(
    folder: GuardedFolder,
    judgement: Judgement,
    wants: Iterable[tuple[Row, Want]],
    action: Action,
) -> Iterator[tuple[Want, Outcome]]:
    """Part by part, and in this process: they share one undo file."""
    by_part, done = defaultdict(list), set[Hashable]()
    for row, want in wants:
        by_part[row.part].append((row, want))
    others = damaged(folder, judgement)
    links: dict[Hashable, int] = {link[:2]: link[2] for link in folder.listing.links.values()}
    for number, items in by_part.items():
        rows, its = zip(*sorted(items, key=lambda item: item[0].member), strict=True)
        outcomes: Sequence[Outcome | None]
        if number == NO_PART:
            outcomes = [
                said_of(want.pair, []) if want.pair.file else _without_parity(want) for want in its
            ]
        else:
            try:
                parity = folder.parity(number, judgement.ruling.sources)
                # A hard link in another part counts as a name of the member with its content.
                own = {row.digest: want.pair.record for row, want in items}
                names = [
                    Want(want.pair._replace(record=own[row.digest]), want.inside)
                    for row, want in others
                    if row.digest in own
                ]
                task = Task(parity, its, others=names, links=links, done=frozenset(done))
                outcomes = tend(
                    task, partial(_as_they_are_now, rows, action), exclusive=action is not Check
                ).outcomes
            except FILE_ERRORS as error:
                outcomes = [Outcome.of_error(want.pair.record.shown, error) for want in its]
        away = [row.path for row in folder.ledger.rows("part = ? AND fate = 1", number)]
        for want, outcome in zip(its, outcomes, strict=True):
            if outcome and outcome.status == Status.BEYOND_REPAIR and away and want.pair.file:
                outcome.message += (
                    f"; its parity also serves {count_of(len(away), 'deleted file')}, "
                    f"such as {away[0]}, and with those put back it may be mended"
                )
            if outcome and outcome.status == Status.REPAIRED and _is_same_inode(want.pair.file):
                done.add(want.pair.seen.identity)
            yield from [(want, outcome)] if outcome else []


def _is_same_inode(file: Seen | None) -> bool:
    with suppress(OSError):
        return file is not None and file.inode == ((now := os.lstat(file.path)).st_dev, now.st_ino)
    return False


def _as_they_are_now(
    rows: Sequence[Row], action: Action, task: Task, file: DiskFile, recovery: Recovery
) -> Check:
    """A file that was closed to others after its part was written must come back closed."""
    for row in rows:
        recovery.manifest.modes[row.member] = row.mode
    return action(task, file, recovery)


def _without_parity(want: Want) -> Outcome:
    record, message = want.pair.record, "gone, and the part that held its parity is lost"
    return Outcome(
        record.shown,
        Status.MISSING,
        Report(payload_bytes=record.size),
        message,
        reason=Reason.PARITY_LOST,
    )


def keep_track(folder: GuardedFolder, path: str, outcome: Outcome) -> None:
    """Hold the file that an outcome is about, or let it go, and note what is news."""
    seen, before = folder.seen(path), folder.held.get(path)
    concern = None if outcome.ok else _CONCERNS.get(outcome.status, Concern.LOST)
    if concern:
        likeness = seen.likeness if seen else (0, 0)
        folder.hold(Held(path, concern, outcome.reason, outcome.message, *likeness))
        if concern != Concern.DAMAGED and not (before and before.concern == concern):
            folder.ledger.note(
                Event(
                    folder.now,
                    str(concern),
                    path,
                    _damage(outcome.report) * (concern == Concern.LOST),
                )
            )
    else:
        folder.release(path)
    note_mended(folder.ledger, path, outcome, folder.now)


def note_mended(ledger: Ledger, path: str, outcome: Outcome, now: float) -> None:
    if outcome.reason == Reason.MEMBER_REBUILT:
        ledger.note(Event(now, "restored", path, 0))
    elif outcome.status == Status.REPAIRED:
        ledger.note(Event(now, "mended", path, _damage(outcome.report)))


def _damage(report: Report) -> int:
    """In bytes, roughly."""
    return min(report.payload_bytes, FULL_SECTOR * report.rebuilt_sectors + report.corrected_bits)


def as_outcome(folder: GuardedFolder, held: Held) -> Outcome:
    status = next(
        (s for s, concern in _CONCERNS.items() if concern == held.concern), Status.BEYOND_REPAIR
    )
    return Outcome(
        folder.place.show(held.path),
        status,
        Report(payload_bytes=held.size),
        held.message,
        reason=held.reason,
    )


def is_in_use(file: Seen) -> bool:
    """A program that has a file mapped changes it without giving it a new time."""
    with suppress(OSError), open_regular(file.path) as opened:
        return system.is_open_for_writing(opened.descriptor)
    return False
