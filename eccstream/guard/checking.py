"""Choose what to read from the disk in this run, and check the parts themselves."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from heapq import merge

from eccstream.disk.reading import Progress
from eccstream.errors import DamageError
from eccstream.guard.folder import GuardedFolder
from eccstream.guard.ledger import PartRow, Role, Row
from eccstream.guard.parts import lose_part
from eccstream.outcome import FILE_ERRORS, Outcome, Status
from eccstream.reasons import Reason
from eccstream.repair.assess import Checking
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.driver import repair_file
from eccstream.report import add_damage
from eccstream.sets.place import Place, open_set


def what_is_due(folder: GuardedFolder, percent: float | None) -> tuple[list[Row], list[PartRow]]:
    """New files first, and then the longest unchecked.

    Without a `percent`, runs earn their share of the cycle, and spend it when it pays for the next
    file. What would be overdue by the next run is read whatever it costs.
    """
    ledger, now, cycle = folder.ledger, folder.now, folder.settings.cycle
    facts, parts = ledger.facts(), sorted(ledger.parts().values(), key=lambda part: part.checked)
    total = (ledger.totals("sum(size)")[0][0] or 0) + sum(part.stored for part in parts)
    interval = max(0.0, now - facts.get("credited", now))
    credit = min(total, facts.get("credit", 0.0) + total * interval / cycle)
    budget = credit if percent is None else total * percent / 100
    overdue = now + min(interval, cycle / 2) - cycle if percent is None else -1.0
    if percent == 0:
        return [], []
    rows = ledger.rows(
        "fate = 0 AND kind = 1 AND size > 0 AND (checked < ? OR ?) ORDER BY fresh DESC, checked",
        now,
        percent == 100,
    )
    items: Iterator[Row | PartRow] = merge(
        rows, parts, key=lambda item: (not getattr(item, "fresh", 0), item.checked)
    )
    chosen, spent, is_spent = [], 0, False
    for item in items:
        size = item.size if isinstance(item, Row) else item.stored
        is_spent |= spent >= budget if percent else spent + size > budget
        if not is_spent or item.checked <= overdue:
            chosen.append(item)
            spent += size
        elif not getattr(item, "fresh", 0):
            break
    ledger.record(credit=max(0.0, credit - spent), credited=now)
    return [i for i in chosen if isinstance(i, Row)], [i for i in chosen if isinstance(i, PartRow)]


def check_parts(
    folder: GuardedFolder,
    parts: Sequence[PartRow],
    *,
    mending: bool,
    deadline: float = float("inf"),
) -> Iterator[Outcome]:
    """One that has lost more than its own parity mends is marked, to be replaced."""
    ledger, work = folder.ledger, partial(_check, folder.checking, mending, deadline)
    items = [(folder.store.part_place(part.name), part.stored) for part in parts]
    with folder.meter.phase("checking parity", sum(part.stored for part in parts)) as progress:
        for part, outcome in zip(
            parts, folder.workers.map(work, items, lambda item: item[1], progress), strict=True
        ):
            if outcome is None:
                continue
            if outcome.reason == Reason.SET_RUINED:
                lose_part(ledger, part, folder.now)
                outcome = part_lost(outcome.path)
            elif outcome.reason == Reason.SET_INCOMPLETE:
                ledger.put_part(
                    part._replace(
                        role=Role.WEAK if part.role <= Role.WEAK else Role.RETIRED,
                        checked=time.time(),
                    )
                )
                outcome.reason = Reason.PART_LOST
            elif outcome.ok:
                ledger.put_part(part._replace(checked=time.time()))
            ledger.commit()
            yield outcome


def part_lost(shown: str) -> Outcome:
    return Outcome(shown, Status.REPAIRABLE, message="is lost or ruined", reason=Reason.PART_LOST)


def _check(
    checking: Checking, mending: bool, deadline: float, item: tuple[Place, int], progress: Progress
) -> Outcome | None:
    place, size = item
    if time.time() > deadline:
        return None
    outcome = Outcome(place.shown_set, Status.CLEAN)
    try:
        with open_set(
            place.path, exclusive=mending, cached=checking.cached, copies=checking.copies
        ) as (file, stored):
            end = stored.check()
            add_damage(outcome.report, end.report)
            if end.loss:
                outcome.status, outcome.reason = Status.REPAIRABLE, Reason.SET_INCOMPLETE
                outcome.message = "has lost some of its parity"
            elif end.report.damaged or stored.half_repaired:
                outcome.status = Status.REPAIRED if mending else Status.REPAIRABLE
                if mending:
                    repair_file(file, ContainerExaminer(sidecar=True, copies=checking.copies))
    except FILE_ERRORS as error:
        outcome = replace(Outcome.of_error(place.path, error), path=place.shown_set)
        is_ruined = isinstance(error, DamageError) or outcome.reason == Reason.NOT_A_SET
        outcome.reason = Reason.SET_RUINED if is_ruined else outcome.reason
    progress(size)
    return outcome
