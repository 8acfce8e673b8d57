"""From the arguments of protect, verify or repair to their outcomes."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from eccstream.archive.against import leave_out_differing, warnings_of
from eccstream.archive.arguments import check_arguments, name_of, takes_streams
from eccstream.archive.copies import repair_elsewhere, take_stream
from eccstream.archive.devices import device_target, take_device
from eccstream.archive.metrics import metrics_written
from eccstream.checksums.against import Checksums
from eccstream.disk.output import StrPath
from eccstream.endpoints import is_stream, read_bad_blocks
from eccstream.errors import UsageError
from eccstream.outcome import Outcome, attempt
from eccstream.scrub import runner
from eccstream.scrub.commands import (
    Accept,
    Command,
    Copy,
    Protect,
    Repair,
    Scope,
    Undo,
    Verify,
    checking_of,
    is_dry,
)
from eccstream.scrub.meter import Meter
from eccstream.scrub.reach import Reach
from eccstream.scrub.undoing import undo_repairs
from eccstream.scrub.walk import find_reach
from eccstream.scrub.workers import Workers, start_workers


def run(
    command: Command,
    paths: list[str],
    *,
    as_set: bool = False,
    set_file: StrPath | None = None,
    bad_blocks: StrPath | None = None,
    against: Sequence[str] = (),
    recursive: bool = False,
    store: StrPath | None = None,
    exclude: str | Iterable[str] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    metrics_file: StrPath | None = None,
    progress: Callable[[int, int | None], object] | None = None,
    on_outcome: Callable[[Outcome], object] | None = None,
) -> list[Outcome]:
    # Without -r a folder stands for its set alone.
    whole = (
        as_set
        if isinstance(command, Protect | Accept)
        else not recursive or isinstance(command, Copy)
    )
    excludes = (exclude,) if isinstance(exclude, str) else tuple(exclude)
    scope = Scope(tuple(paths), name_of(store), excludes, name_of(set_file), whole)
    devices = {path: found for path in paths if (found := device_target(command, scope, path))}
    others = [path for path in paths if path not in devices]
    if devices and (isinstance(command, Copy) or scope.set_file) and len(paths) > 1:
        raise UsageError("an output, or a sidecar that is named, goes with one device")
    if others or not devices:
        check_arguments(command, scope, others, recursive)
    warnings: list[str] = []
    if (mapfile := name_of(bad_blocks)) is not None and isinstance(command, Verify | Repair | Copy):
        known_bad, warnings = read_bad_blocks(mapfile, paths)
        command = replace(command, checking=replace(command.checking, known_bad=known_bad))
    checksums = Checksums(against, paths) if against else None
    outcomes: list[Outcome] = []
    metrics = metrics_written(None if is_dry(command) else name_of(metrics_file), paths, outcomes)
    with metrics, start_workers(jobs, scheduler) as workers:
        meter = Meter(progress)
        for outcome in chain(
            (take_device(command, scope, target, meter) for target in devices.values()),
            _outcomes(command, replace(scope, paths=tuple(others)), checksums, workers, meter),
        ):
            outcome.warn(warnings)
            outcomes.append(outcome)
            if on_outcome:
                on_outcome(outcome)
    return outcomes


def _outcomes(
    command: Command, scope: Scope, checksums: Checksums | None, workers: Workers, meter: Meter
) -> Iterator[Outcome]:
    streams = [path for path in scope.paths if takes_streams(command) and is_stream(path)]
    for path in streams:
        assert isinstance(command, Verify | Copy)
        yield attempt(path, path, partial(take_stream, command, path, meter))
    reach = find_reach(
        command, replace(scope, paths=tuple(p for p in scope.paths if p not in streams))
    )
    if (reach.sets or reach.guards) and checking_of(command).known_bad:
        raise UsageError("a set finds the bad blocks of its files by itself, and takes no map")
    warnings = []
    if reach.store and reach.store.is_new and not is_dry(command):
        warnings = [
            f"a new store was begun in {scope.store}; if one was there, is its disk mounted?"
        ]
    outcomes = _in_reach(command, reach, workers, meter)
    if checksums:
        warnings += warnings_of(checksums)
        outcomes = chain(leave_out_differing(checksums, reach, meter), outcomes)
    if scope.excludes:
        outcomes = _warning_of_unused(scope, reach, outcomes)
    for outcome in outcomes:
        outcome.warn(warnings)
        warnings = []
        yield outcome


def _in_reach(command: Command, reach: Reach, workers: Workers, meter: Meter) -> Iterator[Outcome]:
    if isinstance(command, Undo):
        accept = partial(_in_reach, Accept(), workers=workers, meter=meter)
        yield from undo_repairs(command, reach, workers, accept)
        return
    if isinstance(command, Copy):
        if reach.files:
            seen = reach.files[0].file
            yield attempt(
                seen.path, seen.shown, partial(repair_elsewhere, command, reach.files[0], meter)
            )
            return
        if (reach.sets or reach.guards) and is_stream(command.output):
            raise UsageError("the members of a set are restored to files; name a file or a folder")
        command = replace(command, output=os.path.realpath(command.output))
        if reach.guards:
            reach.sets.clear()
        if reach.guards or reach.sets:
            reach.orphans.clear()
    for target in reach.guards.values():
        from eccstream.guard.commands import run_in_guard

        yield from run_in_guard(command, target, workers, meter)
        reach.excludes.used |= target.excludes.used
    yield from runner.run(command, reach, workers, meter)


def _warning_of_unused(
    scope: Scope, reach: Reach, outcomes: Iterator[Outcome]
) -> Iterator[Outcome]:
    """Only the end shows that a pattern matches nothing, so each outcome waits for the next."""
    if (last := next(outcomes, None)) is None:
        return
    for outcome in outcomes:
        yield last
        last = outcome
    unused = (pattern for pattern in scope.excludes if pattern not in reach.excludes.used)
    last.warn(
        [
            f"the pattern '{pattern}' matches nothing, so nothing was left out for it"
            for pattern in unused
        ]
    )
    yield last
