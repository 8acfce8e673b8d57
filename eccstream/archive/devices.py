"""Whole disks and partitions. The sidecar of one lies in a store, or wherever the user put it."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from functools import partial

from eccstream.archive.copies import repair_elsewhere
from eccstream.disk.names import SIDECAR_SUFFIX, has_suffix, sidecar_name
from eccstream.disk.reading import is_block_device, open_regular, stamp_of
from eccstream.errors import EccError, UsageError
from eccstream.match.terms import Seen
from eccstream.outcome import Outcome, Status, attempt
from eccstream.reasons import Reason, because
from eccstream.repair.journal import has_journal
from eccstream.scrub import runner
from eccstream.scrub.commands import Accept, Command, Copy, Protect, Repair, Scope, Undo, Verify
from eccstream.scrub.meter import Meter
from eccstream.scrub.reach import Reach, Target
from eccstream.scrub.undoing import undo_repairs
from eccstream.scrub.workers import Workers
from eccstream.sidecar.reader import SidecarReader


def device_target(command: Command, scope: Scope, path: str) -> Target | None:
    """The device that `path` is, or is the sidecar of. None for one that holds a container."""
    if has_suffix(path, SIDECAR_SUFFIX) and os.path.isfile(path):
        device = _device_of(path)
        return _target(device, path) if device else None
    if not is_block_device(path):
        return None
    in_store = scope.store and os.path.join(scope.store, sidecar_name(os.path.basename(path)))
    sidecar = scope.set_file or in_store
    if isinstance(command, Protect | Accept):
        if not sidecar:
            cause = f"{path} is a device, so its sidecar cannot lie beside it"
            raise because(Reason.DEVICE_NEEDS_PLACE, UsageError(cause))
        if not has_suffix(sidecar, SIDECAR_SUFFIX):
            raise UsageError(f"the name of a sidecar ends in {SIDECAR_SUFFIX}, unlike '{sidecar}'")
    elif not (sidecar and (scope.set_file or os.path.lexists(sidecar))):
        return None
    return _target(path, sidecar)


def take_device(command: Command, scope: Scope, target: Target, meter: Meter) -> Outcome:
    return attempt(
        target.file.path, target.file.shown, partial(_take, command, scope, target, meter)
    )


def _take(command: Command, scope: Scope, target: Target, meter: Meter) -> Outcome:
    with open_regular(target.file.path, or_device=True) as device:
        if not device.is_device:
            raise EccError("is no longer a device")
        target = target._replace(file=target.file._replace(size=device.size))
    if not isinstance(command, Protect | Accept):
        os.stat(target.sidecar)
    elif scope.store and not (scope.set_file or command.dry_run):
        os.makedirs(scope.store, exist_ok=True)
    reach = Reach(files=[target])
    if isinstance(command, Copy):
        return repair_elsewhere(command, target, meter)
    if isinstance(command, Undo):
        return next(undo_repairs(command, reach, Workers(), lambda _: ()))
    # With no time to go by, an update or a repair could only guess whether it was written to.
    if isinstance(command, Protect):
        command = replace(command, update=False)
    elif isinstance(command, Repair) and not command.force:
        command = Verify(command.checking)
    [outcome] = runner.run(command, reach, Workers(), meter)
    if outcome.status == Status.REPAIRABLE and isinstance(command, Verify):
        outcome.reason = Reason.DEVICE_DIFFERS
        outcome.message = "on a device, damage cannot be told from what was written since"
    return outcome


def _target(device: str, sidecar: str) -> Target:
    stamp = stamp_of(os.lstat(sidecar)) if os.path.lexists(sidecar) else None
    file = Seen(os.path.abspath(device), device, 0, 0, journalled=has_journal(device))
    return Target(file, os.path.abspath(sidecar), stamp, named=True, is_device=True)


def _device_of(sidecar: str) -> str | None:
    if not os.path.lexists(sidecar[: -len(SIDECAR_SUFFIX)]):
        with suppress(EccError, OSError), open_regular(sidecar) as stored:
            return SidecarReader(stored).header.device
    return None
