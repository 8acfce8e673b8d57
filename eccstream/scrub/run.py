"""One protect, verify or repair over everything that was named.

Most files are done in one pass. Those that have no sidecar, or are unlike their own, wait until it
is known which sidecars have lost their files: they may be those files, moved.
"""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter

from eccstream.disk.reading import Progress, no_progress
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.repair.driver import mark_repaired
from eccstream.repair.journal import has_journal
from eccstream.repair.judgement import same_time
from eccstream.scrub.following import Following
from eccstream.scrub.groups import map_in_groups
from eccstream.scrub.moves import find_moves
from eccstream.scrub.neighbours import Neighbours
from eccstream.scrub.store import Store
from eccstream.scrub.tasks import Deferred, Job, has_undo_file, run_task
from eccstream.scrub.upkeep import Orphan, read_orphan, settle_orphan, tend_undo_files
from eccstream.scrub.walk import Plan, Target, Walker
from eccstream.scrub.workers import Workers
from eccstream.sidecar.layout import Header

_size = attrgetter("size")
_MOST_TIMES = 64


def make_plan(job: Job, paths: Sequence[str], excludes: Sequence[str] = ()) -> tuple[Job, Plan]:
    """List the work. The job comes back with its store's real path."""
    store = None
    if job.store is not None and paths:
        store = Store(job.store, paths, writing=job.action == "protect")
        job = replace(job, store=store.folder)
    walker = Walker(
        store,
        excludes,
        protecting=job.action == "protect",
        updating=job.update,
        alone=len(paths) == 1,
    )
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
    if job.undo:
        yield from _undo(job, plan, workers, progress)
        return
    orphans = []
    for target, found in zip(
        plan.orphans, workers.map(read_orphan, plan.orphans, _size), strict=True
    ):
        if isinstance(found, Orphan):
            if not found.header.device:  # whose sidecar never has a file beside it
                orphans.append(found)
        elif os.path.lexists(target.sidecar):  # else another run has dropped it
            yield found

    neighbours = Neighbours(plan)
    targets = _forewarned(plan.files, orphans, neighbours)
    # Files that were named keep their order. In a walk, which may take hours, no line waits.
    in_order = all(target.named for target in targets)
    deferred: list[Target] = []
    waiting: list[Outcome] = []
    differing: list[tuple[Target, Header]] = []
    unread = []

    def defer(target: Target, outcome: Deferred) -> None:
        deferred.append(target._replace(wary_up_to=None))
        waiting.append(outcome)
        if outcome.recorded:
            differing.append((target, outcome.recorded))

    for target, outcome in zip(targets, _run(job, targets, workers, progress), strict=True):
        if isinstance(outcome, Deferred):
            defer(target, outcome)
            continue
        if outcome.extras.get("written") is False and not target.reread:
            unread.append(target)
        if in_order and waiting:
            waiting.append(outcome)
        else:
            yield outcome

    # Only now is it known that size and time cannot tell these from a file that has left its name.
    vacated = _Records(recorded for _, recorded in differing)
    doubted = [t._replace(wary_up_to=1.0, reread=True) for t in unread if vacated.fit(t)]
    for target, outcome in zip(doubted, _run(job, doubted, workers, no_progress), strict=True):
        if isinstance(outcome, Deferred):
            defer(target, outcome)

    vacant = [*(orphan.target for orphan in orphans), *(t for t in deferred if t.stamp)]
    vacant += neighbours.gone(deferred)
    occupied = _twins(differing, plan.files) + neighbours.of_one_time(deferred)
    following = Following(job, find_moves(deferred, vacant, occupied, workers), orphans)
    later = following.outcomes(deferred, lambda found: _run(job, found, workers, progress))
    for outcome in waiting:
        yield next(later) if isinstance(outcome, Deferred) else outcome
    following.drop_replaced()

    for orphan in orphans:
        if os.path.lexists(orphan.target.sidecar) and not following.explains(orphan):
            yield settle_orphan(job, plan, orphan, prune=job.prune and not following.needs(orphan))
    yield from tend_undo_files(job, plan.undo_files)
    if plan.store and job.action == "protect" and (job.prune or orphans):
        plan.store.remove_empty(plan.mirrors)


def _undo(job: Job, plan: Plan, workers: Workers, progress: Progress) -> Iterator[Outcome]:
    """A file that has moved must part from its old sidecar, which would take the edit out again."""
    targets = [target for target in plan.files if target.named or has_undo_file(target)]
    strangers = [target for target in targets if not target.stamp]
    moves = find_moves(strangers, plan.orphans + Neighbours(plan).gone(strangers), [], workers)
    origins = [move.origin for move in moves.values() if not move.origin.header.device]
    following = Following(job, moves, [Orphan(one.target, one.header) for one in origins])
    # Here and not by workers, which may run a task twice.
    yield from following.outcomes(
        targets, lambda found: (run_task(job, t, progress) for t in found)
    )
    following.drop_replaced()
    yield from (
        Outcome(t.shown, Status.MISSING, reason=Reason.GONE) for t in plan.orphans if t.named
    )


class _Records:
    """The sizes and times that some sidecars have for their files."""

    def __init__(self, headers: Iterable[Header]) -> None:
        self._times: dict[int, set[int]] = {}
        for header in headers:
            self._times.setdefault(header.layout.size, set()).add(header.mtime_ns)

    def fit(self, target: Target) -> bool:
        times = self._times.get(target.size, set())
        # Among very many, only the exact time is looked for, or the work would be their square.
        few = times if len(times) <= _MOST_TIMES else ()
        return target.mtime_ns in times or any(same_time(time, target.mtime_ns) for time in few)


def _forewarned(files: list[Target], orphans: list[Orphan], neighbours: Neighbours) -> list[Target]:
    """Tell each task how ready to be for its file being another one."""
    likes = Counter((target.size, target.mtime_ns) for target in files if target.stamp)
    gone = _Records(orphan.header for orphan in orphans)
    # A journal goes by one name of its file.
    half_repaired = {t.inode for t in files if t.inode and t.stamp and has_journal(t.path)}
    targets = []
    for target in files:
        if target.inode in half_repaired:
            target = target._replace(half_repaired=True)
        if target.stamp:
            # Size and time cannot tell it from a file that is gone, so it has to be read.
            reread = gone.fit(target)
            has_twin = reread or likes[target.size, target.mtime_ns] > 1
            has_twin = has_twin or bool(
                neighbours.gone([target]) or neighbours.of_one_time([target])
            )
            target = target._replace(wary_up_to=1.0 if has_twin else 0.5, reread=reread)
        elif likes or orphans or neighbours.gone([target]):
            target = target._replace(wary_up_to=1.0)
        targets.append(target)
    return targets


def _twins(differing: list[tuple[Target, Header]], files: list[Target]) -> list[Target]:
    """Protected files that may have been copied over those that differ under their old time."""
    sizes = {t.size for t, recorded in differing if same_time(recorded.mtime_ns, t.mtime_ns)}
    paths = {target.path for target, _ in differing}
    return [t for t in files if t.stamp and t.size in sizes and t.path not in paths]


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
        if look.status in hopeful and outcome.status == Status.CLEAN:
            if look.status == Status.REPAIRABLE:
                kept = "undo_file" in outcome.extras and not job.no_undo
                outcome = replace(look, extras=look.extras | outcome.extras)
                outcome.reason = look.reason or (Reason.DISPLACED_KEPT if kept else None)
            mark_repaired(outcome, resumed=outcome.reason == Reason.REPAIR_INTERRUPTED)
        yield outcome
