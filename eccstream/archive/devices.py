"""Whole disks and partitions. The sidecar of one lies in a store, or wherever the user put it."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from eccstream.archive.copies import repair_elsewhere
from eccstream.disk.names import SIDECAR_SUFFIX, has_suffix, sidecar_name
from eccstream.disk.reading import Progress, is_block_device, open_regular, stamp_of
from eccstream.errors import EccError, UsageError
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason, because
from eccstream.scrub.tasks import Job, reporting_errors, run_task
from eccstream.scrub.walk import Target
from eccstream.sidecar.reader import SidecarReader


def device_target(job: Job, path: str) -> Target | None:
    """The device that `path` is, or is the sidecar of. None for one that holds a container."""
    if has_suffix(path, SIDECAR_SUFFIX) and os.path.isfile(path):
        device = _device_of(path)
        return _target(device, path) if device else None
    if not is_block_device(path):
        return None
    in_store = job.store and os.path.join(job.store, sidecar_name(os.path.basename(path)))
    sidecar = job.set_file or in_store
    if job.action == "protect":
        if not sidecar:
            cause = f"{path} is a device, so its sidecar cannot lie beside it"
            raise because(Reason.DEVICE_NEEDS_PLACE, UsageError(cause))
        if not has_suffix(sidecar, SIDECAR_SUFFIX):
            raise UsageError(f"the name of a sidecar ends in {SIDECAR_SUFFIX}, unlike '{sidecar}'")
    elif not (sidecar and (job.set_file or os.path.lexists(sidecar))):
        return None
    return _target(path, sidecar)


def take_device(job: Job, target: Target, begin: Callable[[int | None], Progress]) -> Outcome:
    return reporting_errors(target, partial(_take, job, target, begin))


def _take(job: Job, target: Target, begin: Callable[[int | None], Progress]) -> Outcome:
    with open_regular(target.path, or_device=True) as device:
        if not device.is_device:
            raise EccError("is no longer a device")
        progress = begin(device.size)
    if job.action != "protect":
        os.stat(target.sidecar)
    elif job.store and not job.set_file:
        os.makedirs(job.store, exist_ok=True)
    job = replace(job, store=None, set_file=None)
    if job.output is not None:
        return repair_elsewhere(job, target, progress)
    if job.action == "protect" or (job.action == "repair" and (job.force or job.undo)):
        # With no time to go by, an update could only guess whether the device was written to.
        return run_task(replace(job, update=False), target, progress)
    outcome = run_task(replace(job, action="verify"), target, progress)
    if outcome.status == Status.REPAIRABLE:
        outcome.reason = Reason.DEVICE_DIFFERS
        outcome.message = "on a device, damage cannot be told from what was written since"
    return outcome


def _target(device: str, sidecar: str) -> Target:
    stamp = stamp_of(os.lstat(sidecar)) if os.path.lexists(sidecar) else None
    paths = os.path.abspath(device), os.path.abspath(sidecar)
    return Target(device, *paths, stamp=stamp, named=True, is_device=True)


def _device_of(sidecar: str) -> str | None:
    if not os.path.lexists(sidecar[: -len(SIDECAR_SUFFIX)]):
        with suppress(EccError, OSError), open_regular(sidecar) as stored:
            return SidecarReader(stored).header.device
    return None
