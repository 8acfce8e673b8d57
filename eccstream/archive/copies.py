"""Work that is not in place: a container on a pipe, and a repair into another file."""

from __future__ import annotations

import os

from eccstream import endpoints
from eccstream.container.check import copy_container, verify_container
from eccstream.container.damage_map import DamageMap
from eccstream.container.transfer import Source
from eccstream.disk.locks import open_locked
from eccstream.disk.reading import DiskFile, Progress
from eccstream.errors import UsageError
from eccstream.outcome import Outcome
from eccstream.reasons import Reason, because
from eccstream.scrub.commands import Copy, Verify
from eccstream.scrub.meter import Meter
from eccstream.scrub.reach import Target
from eccstream.sidecar.examiner import SidecarExaminer
from eccstream.sidecar.mending import mend_into


def take_stream(command: Verify | Copy, path: str, meter: Meter) -> Outcome:
    """Verify the container on a pipe or a device, or repair it into an output."""
    checking = command.checking
    with (
        endpoints.open_input(path, known_bad=checking.known_bad, cached=checking.cached) as source,
        meter.phase("checking", endpoints.size_of(source)) as progress,
    ):
        if isinstance(command, Copy):
            return _copy(command, path, source, None, progress)
        damage_map = DamageMap() if checking.draw_map else None
        outcome = verify_container(path, source, progress, damage_map, deep=checking.deep)
        if damage_map:
            outcome.draw(damage_map)
        return outcome


def repair_elsewhere(command: Copy, target: Target, meter: Meter) -> Outcome:
    path, checking = target.file.path, command.checking
    with (
        open_locked(
            path, known_bad=checking.known_bad, cached=checking.cached, or_device=target.is_device
        ) as file,
        meter.phase("checking", file.size) as progress,
    ):
        return _copy(command, path, file, target.sidecar if target.stamp else None, progress)


def _copy(
    command: Copy, path: str, source: Source, sidecar: str | None, progress: Progress
) -> Outcome:
    if command.previous:
        raise because(
            Reason.NO_PREVIOUS, UsageError("only a guarded folder keeps what an edit replaced")
        )
    if sidecar:
        endpoints.refuse_same_file(command.output, os.stat(sidecar))
    elif command.salvage:
        raise because(Reason.SALVAGE_BY_DECODING, UsageError("has no sidecar to salvage it with"))
    with endpoints.open_output(
        command.output, source, overwrite=command.force, keep_holes=True
    ) as sink:
        if sidecar and isinstance(source, DiskFile):
            examiner = SidecarExaminer(sidecar, progress, command.force, command.checking)
            outcome = mend_into(source, examiner, sink, salvage=command.salvage)
        else:
            outcome = copy_container(path, source, sink, progress, command.checking.copies)
        if outcome.ok or outcome.reason == Reason.SALVAGED:
            outcome.warn(endpoints.commit(sink, source))
    return outcome
