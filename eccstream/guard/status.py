"""How a guarded folder is, from its ledger. No file's content is read, and nothing is written."""

from __future__ import annotations

import shlex
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial

from eccstream.disk.names import GUARD_FOLDER
from eccstream.guard.ledger import NO_PART, Fate, Held, Ledger, Ruined, ledger_errors
from eccstream.guard.parts import reconcile, settings_of, with_ledger
from eccstream.guard.policy import largest_promised
from eccstream.guard.state import Attention, Checked, Concern, GuardStatus, Recoverable, Run, Sized
from eccstream.guard.store import LEDGER, GuardStore
from eccstream.outcome import BEYOND_REPAIR, FAILED, MODIFIED, REPAIRABLE, worst_exit
from eccstream.parity.sizing import sure_run
from eccstream.reasons import Reason
from eccstream.text import count_of, format_duration, format_size

_EXITS = {
    Concern.LOST: BEYOND_REPAIR,
    Concern.FAILED: FAILED,
    Concern.DAMAGED: REPAIRABLE,
    Concern.DOUBT: MODIFIED,
}
"""The worst first."""
_HEADLINES = {
    Concern.LOST: "cannot be brought back",
    Concern.FAILED: "could not be read or written",
    Concern.DAMAGED: "can be mended",
    Concern.DOUBT: "may be damaged",
}
_GRACE = 1.1
"""A run that is on time may still find its share a little older than the cycle."""


def status_of(store: GuardStore) -> GuardStatus:
    running = store.running()
    store.refuse_if_absent(may_begin=running is not None)
    path = store.path(LEDGER)
    # Usually the ledger knows the parts, and need not be copied.
    with (
        suppress(Ruined, OSError),
        ledger_errors(path),
        closing(Ledger.at(path, writing=False)) as ledger,
    ):
        if running or {part.name for part in ledger.parts().values()} == set(store.part_names()):
            return _status(store, ledger)

    def reconciled(ledger: Ledger) -> GuardStatus:
        reconcile(store, ledger, time.time())
        return _status(store, ledger)

    return with_ledger(store, reconciled, writing=False)


def _status(store: GuardStore, ledger: Ledger) -> GuardStatus:
    settings, parts, facts, now = (
        settings_of(store, ledger)[0],
        ledger.parts(),
        ledger.facts(),
        time.time(),
    )
    files, size = map(
        int,
        ledger.totals("count(*), total(size)", f"fate = 0 AND kind = 1 AND part != {NO_PART}")[0],
    )
    hours = ledger.totals(
        "min(checked), total(size)",
        "fate = 0 AND size > 0 GROUP BY CAST(checked / 3600 AS INTEGER)",
    )
    checked = tuple(Checked(float(time), int(size)) for time, size in hours)
    overdue = sum(one.size for one in checked if one.time < now - _GRACE * settings.cycle)
    large = ledger.rows(
        "fate = 0 AND part != ? AND size > ? ORDER BY size DESC", NO_PART, largest_promised(size)
    )
    too_large = [
        Sized(row.path, row.size)
        for row in large
        if row.part in parts and row.size > sure_run(parts[row.part].spread)
    ]
    dead = ledger.rows("fate AND kind = 1 AND NOT lost ORDER BY since DESC")
    attention = sorted(_attention(store, ledger), key=lambda one: list(_EXITS).index(one.concern))
    inhabited = {number for (number,) in ledger.totals("DISTINCT part", "fate = 0")}
    kept = sum(part.stored for number, part in parts.items() if number not in inhabited)
    last_run = None
    if "ended" in facts:
        last_run = Run(
            facts.get("last_started", 0.0), facts["ended"], int(facts.get("exit_status", 0))
        )
    running = store.running()
    if not running and facts.get("started", 0.0) > facts.get("last_started", 0.0):
        last_run = Run(facts["started"], facts["started"], None)
    verdict, waiting = "All is well.", int(facts.get("waiting", 0))
    if attention:
        verdict = _verdict(attention)
    elif running and not last_run:
        verdict = "The first run is in progress."
    elif last_run and last_run.exit_status is None and not running:
        verdict = f"The last run did not finish; this goes on with it: {_command(store, 'guard')}"
    elif waiting and not overdue:
        verdict = f"All is well, but for {count_of(waiting, 'file')} that the next run takes in."
    elif overdue:
        verdict = (
            f"{format_size(overdue)} has not been checked for over "
            f"{format_duration(settings.cycle)}; this checks it: {_command(store, 'guard')}"
        )
    return GuardStatus(
        folder=store.place.folder,
        store=store.folder,
        verdict=verdict,
        exit_status=worst_exit(_EXITS[one.concern] for one in attention),
        files=files,
        size=size,
        parts=len(parts),
        parity_bytes=sum(part.stored for part in parts.values()) - kept,
        kept_bytes=kept,
        waiting=waiting,
        cycle=settings.cycle,
        overdue_bytes=overdue,
        checked=checked,
        attention=tuple(attention),
        too_large=tuple(too_large),
        recoverable=tuple(
            Recoverable(r.path, r.size, r.fate == Fate.EDITED, r.since, r.since + settings.keep)
            for r in dead
        ),
        history=tuple(ledger.events()),
        last_run=last_run,
        running=running,
    )


def _attention(store: GuardStore, ledger: Ledger) -> Iterator[Attention]:
    held = ledger.held()
    yield from map(partial(_settled_by, store), held.values())
    for row in ledger.rows("fate = 1 AND lost AND kind = 1"):
        message = "is gone, with more than can come back; put it back, or give up all deleted"
        yield Attention(row.path, Concern.LOST, message, _command(store, "guard", "--prune"))
    if bare := sum(row.path not in held for row in ledger.rows("fate = 0 AND part = ?", NO_PART)):
        message = f"has lost the parity of {count_of(bare, 'file')}"
        yield Attention(GUARD_FOLDER, Concern.DAMAGED, message, _command(store, "guard"))


def _settled_by(store: GuardStore, held: Held) -> Attention:
    command, message = partial(_command, store, inside=held.path), held.message
    if held.concern == Concern.FAILED:
        return Attention(held.path, held.concern, message, "")
    if held.concern == Concern.DAMAGED:
        return Attention(held.path, held.concern, message or "is damaged", command("repair"))
    if held.concern == Concern.LOST:
        message += "; put it back from a backup, or else take it as it is"
    elif held.reason not in (Reason.FAILS_CHECKSUM, Reason.ORIGIN_UNSURE):
        message += f"; if it is damage: {command('repair -f')}; if it is an edit, take it as it is"
    return Attention(held.path, held.concern, message, command("protect --accept"))


def _verdict(attention: list[Attention]) -> str:
    first, count = attention[0], sum(one.concern == attention[0].concern for one in attention)
    if first.path == GUARD_FOLDER:
        return f"The parity needs you: {first.message}" + (
            f"; this settles it: {first.command}" * bool(first.command)
        )
    headline = f"{count_of(count, 'file')} {_HEADLINES[first.concern]}."
    return f"{headline} {first.path}: {first.message}" + (
        f": {first.command}" if first.command else "."
    )


def _command(store: GuardStore, words: str, *options: str, inside: str = "") -> str:
    where = () if store.is_inside else ("--store", store.folder)
    return f"eccstream {words} {shlex.join([store.place.full(inside), *options, *where])}"
