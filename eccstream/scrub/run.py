"""One protect, verify or repair over everything that was named."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter

from eccstream.errors import EccError
from eccstream.files.journal import remove_journal
from eccstream.files.outcome import Outcome, Status
from eccstream.files.reading import Progress
from eccstream.files.repair import mark_repaired
from eccstream.reasons import Reason, because
from eccstream.report import Report
from eccstream.scrub.groups import map_in_groups
from eccstream.scrub.moves import Move, Orphan, find_moves, read_orphan
from eccstream.scrub.store import Store, check_folders
from eccstream.scrub.tasks import Job, reporting_errors, run_task
from eccstream.scrub.walk import Plan, Target, Walker
from eccstream.scrub.workers import Workers

_size = attrgetter("size")


def make_plan(job: Job, paths: Sequence[str], excludes: Sequence[str] = ()) -> tuple[Job, Plan]:
    """List the work. The job comes back with its store's real path."""
    store = None
    if job.store is not None and paths:
        store = Store(job.store, paths, writing=job.action == "protect")
        job = replace(job, store=store.folder)
    walker = Walker(store, excludes, protecting=job.action == "protect", updating=job.update)
    for path in paths:
        whole = job.as_set or job.output is not None
        if job.set_file or (whole and os.path.isdir(path)):
            walker.add_as_set(path, job.set_file)
        else:
            walker.add(path)
    return job, walker.plan


def carry_out(job: Job, plan: Plan, workers: Workers, progress: Progress) -> Iterator[Outcome]:
    """Yield an outcome for each file, in an order that does not depend on the workers."""
    yield from plan.errors
    orphans = []
    for target, found in zip(
        plan.orphans, workers.map(read_orphan, plan.orphans, _size), strict=True
    ):
        if isinstance(found, Orphan):
            if not found.header.device:  # whose sidecar never has a file beside it
                orphans.append(found)
        elif os.path.lexists(target.sidecar):  # else another run has dropped it
            yield found
    moves = find_moves([target for target in plan.files if not target.stamp], orphans, workers)

    work = [_redirect(job, target, moves.get(target.path)) for target in plan.files]
    outcomes = _run(job, [item for item in work if isinstance(item, Target)], workers, progress)
    for target, item in zip(plan.files, work, strict=True):
        outcome = next(outcomes) if isinstance(item, Target) else item
        move = moves.get(target.path)
        if move and move.exact:
            _note_move(job, outcome, move.origin.target)
        yield outcome

    # A sidecar that a damaged file may need is not pruned.
    origins = {move.origin.target.sidecar: move for move in moves.values()}
    for orphan in orphans:
        move = origins.get(orphan.target.sidecar)
        if not (move and move.exact) and os.path.lexists(orphan.target.sidecar):
            prune = job.prune and not move
            yield reporting_errors(orphan.target, partial(_missing, job, plan, orphan, prune))


def _run(
    job: Job, targets: list[Target], workers: Workers, progress: Progress
) -> Iterator[Outcome]:
    if job.action == "protect":
        yield from map_in_groups(partial(run_task, job), targets, workers, progress)
        return
    if not (job.action == "repair" and workers.may_repeat):
        yield from workers.map(partial(run_task, job), targets, _size, progress)
        return
    # A repair that is run again after its worker died finds nothing wrong. So look first.
    looking = partial(run_task, replace(job, action="verify"))
    looks = list(workers.map(looking, targets, _size, progress))
    hopeful = {Status.REPAIRABLE, *((Status.MODIFIED, Status.ERROR) if job.force else ())}
    damaged = [
        target for target, look in zip(targets, looks, strict=True) if look.status in hopeful
    ]
    repairs = workers.map(partial(run_task, job), damaged, _size)
    for look in looks:
        outcome = next(repairs) if look.status in hopeful else look
        if look.status in hopeful and outcome.ok:
            outcome = look if look.status == Status.REPAIRABLE else outcome
            mark_repaired(outcome, resumed=outcome.reason == Reason.REPAIR_INTERRUPTED)
        yield outcome


def _redirect(job: Job, target: Target, move: Move | None) -> Target | Outcome:
    """A moved file is checked by the sidecar that it left behind."""
    if move is None:
        return target
    origin = move.origin.target
    if not (move.exact or (job.action == "protect" and job.force)):
        status = Status.ERROR if job.action == "protect" else Status.UNPROTECTED
        message = f"seems to be {origin.shown}, moved and damaged"
        return Outcome(target.shown, status, message=message, reason=Reason.MOVED_AND_DAMAGED)
    if job.action == "protect":
        return target._replace(former_spec=move.origin.header.layout.spec)
    return target._replace(sidecar=origin.sidecar, stamp=origin.stamp)


def _note_move(job: Job, outcome: Outcome, origin: Target) -> None:
    outcome.extras["moved_from"] = origin.shown
    outcome.message = "; ".join(filter(None, [outcome.message, f"moved from {origin.shown}"]))
    if outcome.status == Status.PROTECTED:
        with suppress(EccError, OSError):  # if it stays, the next run reports it
            _drop_sidecar(job, origin)


def _missing(job: Job, plan: Plan, orphan: Orphan, prune: bool) -> Outcome:
    layout = orphan.header.layout
    outcome = Outcome(orphan.target.shown, Status.MISSING, Report(str(layout.spec), layout.size))
    if not prune:
        outcome.reason = Reason.GONE
        return outcome
    if job.store and not (plan.files or job.force or orphan.target.named):
        raise because(Reason.TREE_EMPTY, EccError("the whole tree is empty, so nothing is pruned"))
    _drop_sidecar(job, orphan.target)
    message = "its sidecar was pruned"
    return replace(outcome, message=message, extras={"pruned": True}, reason=Reason.PRUNED)


def _drop_sidecar(job: Job, target: Target) -> None:
    if os.path.isfile(target.path) and not os.path.islink(target.path):
        raise EccError("came back during this run, so its sidecar was kept")
    if job.store:
        check_folders(job.store, target.sidecar)
    with suppress(FileNotFoundError):
        os.unlink(target.sidecar)
    remove_journal(target.path)
    remove_journal(target.sidecar)
