"""Work that is not in place: a container on a pipe, and a repair into another file."""

from __future__ import annotations

import os
from collections.abc import Callable

from eccstream import endpoints
from eccstream.container.check import copy_container, verify_container
from eccstream.container.damage_map import DamageMap
from eccstream.container.transfer import Source
from eccstream.disk.locks import open_locked
from eccstream.disk.reading import DiskFile, Progress
from eccstream.errors import UsageError
from eccstream.outcome import Outcome
from eccstream.reasons import Reason, because
from eccstream.scrub.tasks import Job
from eccstream.scrub.walk import Target
from eccstream.sidecar.commands import Guard
from eccstream.sidecar.examiner import SidecarExaminer


def take_stream(job: Job, path: str, begin: Callable[[int | None], Progress]) -> Outcome:
    """Verify the container on a pipe or a device, or repair it into the job's output."""
    with endpoints.open_input(path, known_bad=job.known_bad, cached=job.cached) as source:
        progress = begin(endpoints.size_of(source))
        if job.output is not None:
            return _copy(job, path, source, None, progress)
        damage_map = DamageMap() if job.draw_map else None
        outcome = verify_container(path, source, progress, damage_map, deep=job.deep)
        outcome.extras |= damage_map.as_extras() if damage_map else {}
        return outcome


def repair_elsewhere(job: Job, target: Target, progress: Progress) -> Outcome:
    with open_locked(
        target.path, known_bad=job.known_bad, cached=job.cached, or_device=target.is_device
    ) as file:
        return _copy(job, target.path, file, target.sidecar if target.stamp else None, progress)


def _copy(job: Job, path: str, source: Source, sidecar: str | None, progress: Progress) -> Outcome:
    assert job.output is not None
    if sidecar:
        endpoints.refuse_same_file(job.output, os.stat(sidecar))
    elif job.salvage:
        raise because(Reason.SALVAGE_BY_DECODING, UsageError("has no sidecar to salvage it with"))
    with endpoints.open_output(job.output, source, overwrite=job.force, keep_holes=True) as sink:
        if sidecar and isinstance(source, DiskFile):
            examiner = SidecarExaminer(sidecar, progress, force=job.force)
            outcome = Guard(source, examiner).repair_into(sink, salvage=job.salvage)
        else:
            outcome = copy_container(path, source, sink, progress)
        if outcome.ok or outcome.reason == Reason.SALVAGED:
            outcome.warn(endpoints.commit(sink, source))
    return outcome
