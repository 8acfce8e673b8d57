"""Where sets come into protect, verify and repair."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator

from eccstream.codes.spec import LONG_CODE
from eccstream.disk.names import SET_NAME, SET_SUFFIX, SIDECAR_SUFFIX, has_suffix
from eccstream.disk.reading import Progress
from eccstream.errors import UsageError
from eccstream.outcome import Outcome
from eccstream.scrub.tasks import Job
from eccstream.scrub.walk import Plan
from eccstream.scrub.workers import Workers


def is_set_folder(job: Job, path: str) -> bool:
    """Whether a folder is taken as a whole, and so needs no walk."""
    if job.as_set or job.set_file:
        return True
    has_set = os.path.isfile(os.path.join(path, SET_NAME))
    return job.action != "protect" and (has_set or bool(job.store and job.output))


def check_set_arguments(job: Job, paths: list[str]) -> None:
    if job.set_file is not None:
        if job.action == "protect" and not job.as_set:
            raise UsageError("only a set can be given a name; sidecars go into a store")
        if job.store is not None:
            raise UsageError("a set is either named or in a store; give one of the two")
        if has_suffix(job.set_file, SIDECAR_SUFFIX):
            raise UsageError(
                "only a block device's sidecar can be named; a file's lies beside it, or in a store"
            )
        if len(paths) != 1 or os.path.isfile(paths[0]):
            raise UsageError("a set belongs to one folder; name just that one")
        if not has_suffix(job.set_file, SET_SUFFIX):
            raise UsageError(f"the name of a set ends in {SET_SUFFIX}, and {job.set_file} does not")
    for path in paths if job.as_set else ():
        is_set = job.update and has_suffix(path, SET_SUFFIX)
        if not (os.path.isdir(path) or is_set):
            raise UsageError(f"a set protects a folder, and {path} is not one")
    if job.as_set and job.spec and job.spec.format != LONG_CODE.format:
        raise UsageError(f"a set needs a long code, such as bch or bch:511,448, and not {job.spec}")


def with_sets(
    job: Job, plan: Plan, files: Iterable[Outcome], workers: Workers, progress: Progress
) -> Iterator[Outcome]:
    from eccstream.scrub.set_tasks import run_sets  # not loaded for a run without sets

    if job.known_bad:
        raise UsageError("a set finds the bad blocks of its files by itself, and takes no map")
    return run_sets(job, list(plan.sets.values()), files, workers, progress)
