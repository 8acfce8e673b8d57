"""One command over all that is in its reach: look, decide, and only then write."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from operator import attrgetter

from eccstream.disk.reading import Progress
from eccstream.outcome import Outcome, Status
from eccstream.scrub.commands import Command, Protect, is_dry
from eccstream.scrub.gathering import Gathering
from eccstream.scrub.groups import run_in_groups
from eccstream.scrub.inquiry import inquire
from eccstream.scrub.meter import Meter
from eccstream.scrub.plan import Plan, make_plan
from eccstream.scrub.reach import Reach
from eccstream.scrub.steps import Result, Step, WriteSidecar
from eccstream.scrub.workers import Workers


def run(command: Command, reach: Reach, workers: Workers, meter: Meter) -> Iterator[Outcome]:
    """Yield an outcome for each file, in an order that does not depend on the workers."""
    outcomes = _run(command, reach, workers, meter)
    layers = len(reach.sets) + bool(reach.files or reach.orphans)
    if layers > 1 and not isinstance(command, Protect):
        outcomes = _second_chances(outcomes)
    # Files that were named keep their order. In a walk, which may take hours, no line waits.
    if all(target.named for target in reach.files):
        outcomes = _in_order(outcomes, [target.file.shown for target in reach.files])
    return outcomes


def _run(command: Command, reach: Reach, workers: Workers, meter: Meter) -> Iterator[Outcome]:
    gathered = Gathering(command, reach, workers, meter)
    yield from gathered.look()
    ruling = inquire(gathered.case(), gathered.parity_at, workers)
    store = reach.store if isinstance(command, Protect) and not command.dry_run else None
    if store:
        store.begin()
    unasked = gathered.checksum_list()
    for outcome in carry_out(make_plan(gathered, ruling), workers, meter, dry_run=is_dry(command)):
        if unasked:
            outcome.extras["checksum_list"], unasked = unasked, None
        yield outcome
    if store and isinstance(command, Protect) and (command.prune or reach.orphans or reach.sets):
        store.remove_empty(reach.mirrors)
    for look in gathered.sets.values():
        reach.excludes.used |= look.listing.patterns.used | look.selection.excludes.used


def carry_out(plan: Plan, workers: Workers, meter: Meter, *, dry_run: bool) -> Iterator[Outcome]:
    yield from plan.reports
    done: set[Hashable] = set()
    total = 0 if dry_run else sum(step.size for steps in plan.rounds for step in steps)
    with meter.phase("writing", total) as progress:
        for planned in plan.rounds:
            steps = [step.given(done) for step in planned]
            for result in _results(steps, workers, progress, dry_run):
                done.update(result.done)
                yield from result.outcomes


def _results(
    steps: Sequence[Step], workers: Workers, progress: Progress, dry_run: bool
) -> Iterator[Result]:
    sidecars = [step for step in steps if isinstance(step, WriteSidecar)]
    if len(sidecars) == len(steps) and not dry_run:
        return run_in_groups(sidecars, workers, progress)
    return workers.map(_rehearse if dry_run else _take, steps, attrgetter("size"), progress)


def _take(step: Step, progress: Progress) -> Result:
    return step.run(progress)


def _rehearse(step: Step, progress: Progress) -> Result:
    return step.rehearse(progress)


def _second_chances(outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
    """What one parity gives up, a later one may still save. So the losses are told last."""
    given_up: dict[str, Outcome] = {}
    for outcome in outcomes:
        lost = outcome.status in (Status.BEYOND_REPAIR, Status.MISSING) and not outcome.ok
        if given_up and (lost or outcome.status in (Status.REPAIRABLE, Status.REPAIRED)):
            given_up.pop(os.path.abspath(outcome.path), None)
        if lost:
            given_up[os.path.abspath(outcome.path)] = outcome
        else:
            yield outcome
    yield from given_up.values()


def _in_order(outcomes: Iterable[Outcome], paths: list[str]) -> Iterator[Outcome]:
    places = {path: number for number, path in enumerate(paths)}
    waiting: dict[int, Outcome] = {}
    turn = 0
    for outcome in outcomes:
        place = places.pop(outcome.path, None)
        if place is None:
            yield outcome
            continue
        waiting[place] = outcome
        while turn in waiting:
            yield waiting.pop(turn)
            turn += 1
    yield from (waiting[place] for place in sorted(waiting))
