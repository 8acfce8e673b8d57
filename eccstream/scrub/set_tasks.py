"""The work on whole sets. Each runs wherever its folder is seen, and is safe to run twice."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import PurePath

from eccstream.disk.names import SET_NAME, is_ours, undo_path
from eccstream.disk.reading import DiskFile, Progress, stamp_of
from eccstream.errors import EccError, UsageError
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason, because
from eccstream.scrub.set_plan import SetTarget
from eccstream.scrub.store import check_folders, is_store
from eccstream.scrub.tasks import Job
from eccstream.scrub.workers import Workers
from eccstream.sets.check import Check, open_set
from eccstream.sets.copying import Copy
from eccstream.sets.home import find_home, home_for
from eccstream.sets.protect import create_set, update_set
from eccstream.sets.repair import Repair
from eccstream.sets.request import Outcomes, Request
from eccstream.sets.selection import Selection
from eccstream.sets.stored import StoredSet
from eccstream.sets.survey import survey_folder
from eccstream.sets.undo import undo_repairs


def run_sets(
    job: Job,
    targets: Sequence[SetTarget],
    files: Iterable[Outcome],
    workers: Workers,
    progress: Progress,
) -> Iterator[Outcome]:
    """Pass on the outcomes of the `files` with sidecars, and then run the sets, inner ones first.

    What each mends leaves the next more parity. What one gives up, a later one may still save.
    """
    rounds = [files, *(_run(job, round_, workers, progress) for round_ in _inner_first(targets))]
    given_up: dict[str, Outcome] = {}
    for outcomes in rounds:
        for outcome in outcomes:
            lost = outcome.status in (Status.BEYOND_REPAIR, Status.MISSING) and not outcome.ok
            if given_up and (lost or outcome.status in (Status.REPAIRABLE, Status.REPAIRED)):
                given_up.pop(os.path.abspath(outcome.path), None)
            if lost and job.action != "protect" and outcomes is not rounds[-1]:
                given_up[os.path.abspath(outcome.path)] = outcome
            else:
                yield outcome
    yield from given_up.values()


def _run(
    job: Job, targets: Sequence[SetTarget], workers: Workers, progress: Progress
) -> Iterator[Outcome]:
    if job.undo:  # here and not by workers, which may run a task twice
        for target in targets:
            if target.named or target.only or os.path.lexists(undo_path(target.path)):
                yield from run_set(job, target, progress)
        return
    damaged: dict[str, Outcome] = {}
    if job.action == "repair" and job.output is None and workers.may_repeat:
        # A repair that is run again after its worker died finds nothing wrong. So look first.
        for outcomes in workers.map(
            partial(run_set, replace(job, action="verify")), targets, _weight
        ):
            damaged |= {o.path: o for o in outcomes if o.status == Status.REPAIRABLE}
    for outcomes in workers.map(partial(run_set, job), targets, _weight, progress):
        for outcome in outcomes:
            if outcome.status == Status.CLEAN and outcome.path in damaged:
                outcome.status, outcome.report = Status.REPAIRED, damaged[outcome.path].report
            yield outcome


def _weight(target: SetTarget) -> int:
    """It is not known before the set is read."""
    return 0


def _inner_first(targets: Sequence[SetTarget]) -> list[list[SetTarget]]:
    """Sets that lie one inside another share files, so they never run at the same time."""
    folders, rounds = {PurePath(target.folder) for target in targets}, defaultdict(list)
    for target in targets:
        rounds[len(folders.intersection(PurePath(target.folder).parents))].append(target)
    return [rounds[depth] for depth in sorted(rounds, reverse=True)]


def run_set(job: Job, target: SetTarget, progress: Progress) -> Outcomes:
    request = Request(
        target.folder,
        target.path,
        target.shown,
        target.shown_set,
        is_store,
        Selection(frozenset(target.only), target.excludes),
        force=job.force and job.action == "repair",
        draw_map=job.draw_map,
        # An update must see rot on the disk, also where the cache still holds the good bytes.
        cached=job.cached or (job.action == "protect" and (job.force or not job.update)),
        deep=job.deep,
        in_store=bool(job.store),
    )
    try:
        if job.store:
            making = job.action == "protect" and os.path.isdir(target.folder)
            like = os.path.join(target.folder, SET_NAME) if making else None
            check_folders(job.store, target.path, create_like=like)
        return _work(job, target, request, progress)
    except BrokenPipeError:  # the reader has left, which is no fault of the set
        raise
    except (EccError, OSError, MemoryError) as error:
        outcome = Outcome.of_error(target.path, error)
        outcome.path = target.shown_set
        return Outcomes.only(request, outcome)


def _work(job: Job, target: SetTarget, request: Request, progress: Progress) -> Outcomes:
    updating = job.action == "protect"
    if updating:
        exists = os.path.lexists(target.path)
        if job.as_set and target.sure and (job.force or not exists):
            home = "" if job.store else home_for(request)
            if home and not exists:
                _refuse_to_shadow(target)
            return create_set(request, job.spec, home, progress)
        # A set that the plan did not see is the work of another run, or of this task before.
        if exists and not job.update and stamp_of(os.lstat(target.path)) == target.stamp:
            if job.as_set:
                raise because(Reason.HAS_SET, EccError("is there already"))
            outcome = Outcome(target.shown_set, Status.PROTECTED, extras={"written": False})
            outcome.message, outcome.reason = "a set, left as it is", Reason.SET_LEFT
            return Outcomes.only(request, outcome)
    in_place = job.action != "verify" and job.output is None
    with open_set(request, exclusive=in_place) as (file, stored):
        if not target.sure:
            request, near = find_home(request, stored.manifest)
            if not near and (in_place or not target.named):
                return _elsewhere(request, target)
        if updating:
            return update_set(
                request, stored, job.spec, progress, prune=job.prune, may_narrow=job.as_set
            )
        if job.undo:
            return undo_repairs(request, file, stored, progress)
        return _check(job, request, file, stored, progress)


def _refuse_to_shadow(target: SetTarget) -> None:
    """A walk leaves all that lies beside a set of the usual name to it, and makes no sidecars."""
    beside, name = os.path.split(target.path)
    if name.lower() == SET_NAME and not all(map(is_ours, os.listdir(beside))):
        raise UsageError("would pass for the set of the files beside it; give it another name")


def _elsewhere(request: Request, target: SetTarget) -> Outcomes:
    """A set may come from anyone, so it alone never sends a write outside its own folder."""
    outcome = Outcome(target.shown_set, Status.ERROR if target.named else Status.UNPROTECTED)
    outcome.message = f"is the set of another folder, {request.folder}"
    outcome.reason = Reason.SET_ELSEWHERE
    return Outcomes.only(request, outcome)


def _check(
    job: Job, request: Request, file: DiskFile, stored: StoredSet, progress: Progress
) -> Outcomes:
    with ExitStack() as stack:
        survey = survey_folder(stack, request, stored, progress)
        if job.action == "verify":
            return Check(survey).run()
        if job.output is not None:
            return stack.enter_context(Copy(survey, job.output, salvage=job.salvage)).run()
        return stack.enter_context(Repair(survey, file, keep_displaced=not job.no_undo)).run()
