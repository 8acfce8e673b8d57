"""From the arguments of protect, verify or repair to their outcomes."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

from eccstream.archive.copies import repair_elsewhere, take_stream
from eccstream.archive.devices import device_target, take_device
from eccstream.archive.metrics import metrics_written
from eccstream.archive.sets import check_set_arguments, is_set_folder, with_sets
from eccstream.disk.output import StrPath
from eccstream.disk.reading import Progress
from eccstream.endpoints import STANDARD, is_stream, read_bad_blocks
from eccstream.errors import UsageError
from eccstream.outcome import Outcome
from eccstream.reasons import Reason, because
from eccstream.scrub.run import carry_out, make_plan
from eccstream.scrub.tasks import Job, reporting_errors
from eccstream.scrub.walk import Plan, Target
from eccstream.scrub.workers import Workers, start_workers


class _Tally:
    """Turns steps of progress into the bytes done and their total."""

    def __init__(self, tell: Callable[[int, int | None], object] | None) -> None:
        self._tell = tell or (lambda done, total: None)

    def begin(self, total: int | None) -> Callable[[int], None]:
        self._done, self._total = 0, total
        self._advance(0)
        return self._advance

    def _advance(self, count: int) -> None:
        self._done += count
        self._tell(self._done if self._total is None else min(self._done, self._total), self._total)


def run(
    job: Job,
    paths: list[str],
    *,
    bad_blocks: StrPath | None = None,
    recursive: bool = False,
    store: StrPath | None = None,
    exclude: str | Iterable[str] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    metrics_file: StrPath | None = None,
    progress: Callable[[int, int | None], object] | None = None,
    on_outcome: Callable[[Outcome], object] | None = None,
) -> list[Outcome]:
    job = replace(job, store=None if store is None else os.fsdecode(store))
    _check_options(job)
    devices = {path: found for path in paths if (found := device_target(job, path))}
    others = [path for path in paths if path not in devices]
    if devices and (job.output or job.set_file) and len(paths) > 1:
        raise UsageError("an output, or a sidecar that is named, goes with one device")
    if others or not devices:
        check_set_arguments(job, others)
        _check_paths(job, others, recursive)
    if not recursive and job.action != "protect":  # a folder then stands for its set alone
        job = replace(job, as_set=True)
    warnings: list[str] = []
    if bad_blocks is not None:
        known_bad, warnings = read_bad_blocks(os.fsdecode(bad_blocks), paths)
        job = replace(job, known_bad=known_bad)
    excludes = [exclude] if isinstance(exclude, str) else list(exclude)
    outcomes: list[Outcome] = []
    with metrics_written(metrics_file, paths, outcomes), start_workers(jobs, scheduler) as workers:
        tally = _Tally(progress)
        for outcome in chain(
            (take_device(job, target, tally.begin) for target in devices.values()),
            _outcomes(job, others, excludes, workers, tally),
        ):
            outcome.warn(warnings)
            outcomes.append(outcome)
            if on_outcome:
                on_outcome(outcome)
    return outcomes


def _check_options(job: Job) -> None:
    if job.salvage and job.output is None:
        cause = "what is salvaged is not the whole file, so it is never written in place"
        raise because(Reason.NEEDS_OUTPUT, UsageError(cause))
    if job.undo and (job.no_undo or job.output is not None):
        raise UsageError("an undo is done in place, from the undo file; ask for nothing else")


def _is_one_file(paths: list[str]) -> bool:
    return len(paths) == 1 and not os.path.isdir(paths[0])


def _takes_streams(job: Job) -> bool:
    """A pipe or a device can hold a container."""
    return job.action == "verify" or job.output is not None


def _check_paths(job: Job, paths: list[str], recursive: bool) -> None:
    one_set = len(paths) == 1 and is_set_folder(job, paths[0])
    if job.output is not None and not (_is_one_file(paths) or one_set):
        raise UsageError("an output takes the repair of one file or one set; name just one")
    for path in paths:
        if os.path.isdir(path) and not (recursive or is_set_folder(job, path)):
            raise because(Reason.IS_FOLDER, UsageError(f"{path} is a folder"))
        # Among other names a FIFO is one bad file, which does not stop the rest.
        meant = path == STANDARD or len(paths) == 1
        if meant and is_stream(path) and not _takes_streams(job):
            reason = Reason.NOT_A_FILE if job.action == "protect" else Reason.NEEDS_OUTPUT
            raise because(reason, UsageError(f"{path} is not a regular file"))


def _outcomes(
    job: Job, paths: list[str], excludes: list[str], workers: Workers, tally: _Tally
) -> Iterator[Outcome]:
    streams = [path for path in paths if _takes_streams(job) and is_stream(path)]
    for path in streams:
        yield reporting_errors(
            Target(path, path, path), partial(take_stream, job, path, tally.begin)
        )
    job, plan = make_plan(job, [path for path in paths if path not in streams], excludes)
    progress = tally.begin(None if plan.sets else sum(target.size for target in plan.files))
    warnings = []
    if plan.store and plan.store.is_new:
        warnings = [f"a new store was begun in {job.store}; if one was there, is its disk mounted?"]
    for outcome in _planned(job, plan, workers, progress):
        outcome.warn(warnings)
        warnings = []
        yield outcome


def _planned(job: Job, plan: Plan, workers: Workers, progress: Progress) -> Iterator[Outcome]:
    if plan.sets:
        files = carry_out(job, plan, workers, progress) if job.output is None else plan.errors
        yield from with_sets(job, plan, files, workers, progress)
    elif job.output is not None and plan.files:
        yield reporting_errors(
            plan.files[0], partial(repair_elsewhere, job, plan.files[0], progress)
        )
    else:
        yield from carry_out(job, plan, workers, progress)
