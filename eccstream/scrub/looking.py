"""The look at one file by its sidecar, and at one set. Each runs wherever its files are seen."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from eccstream import system
from eccstream.disk.locks import open_locked
from eccstream.disk.names import sidecar_name, undo_path
from eccstream.disk.reading import Progress
from eccstream.errors import EccError
from eccstream.match.terms import SIDECARS, Pair, Record, Seen, State
from eccstream.outcome import FILE_ERRORS, Outcome, Status, explain
from eccstream.reasons import Reason, because
from eccstream.repair.driver import Finding, find
from eccstream.repair.judgement import Rule, same_time
from eccstream.repair.undo.stored import is_undo_file
from eccstream.scrub.commands import Accept, Command, Copy, Protect, Verify, checking_of
from eccstream.scrub.reach import FolderTarget, Target
from eccstream.scrub.store import check_folders
from eccstream.sets.files import Files
from eccstream.sets.home import find_home
from eccstream.sets.look import Reading, SetLook, look_at_folder, look_at_set
from eccstream.sets.manifest import Manifest
from eccstream.sets.place import Place
from eccstream.sets.selection import Selection
from eccstream.sidecar.examiner import SidecarExaminer, SidecarFinding, open_sidecar
from eccstream.sidecar.layout import Header, choose_layout


class FileLook(NamedTuple):
    """Attributes:
    stored_bytes: The size of its sidecar.
    has_undo: Whether an undo file lies beside that.
    is_stale: The file is intact, but its sidecar has another time or code than it should.
    """

    target: Target
    pair: Pair
    header: Header
    stored_bytes: int
    has_undo: bool
    is_stale: bool = False


def look_at_file(
    command: Command,
    store: str | None,
    must_read: bool,
    item: tuple[Target, Rule],
    progress: Progress,
) -> FileLook | Outcome:
    """An update does not read a file whose size and time are as recorded, unless it must."""
    target, rule = item
    seen, checking = target.file, checking_of(command)
    try:
        if store:
            check_folders(store, target.sidecar)
        is_update = isinstance(command, Protect)
        header = _head(target.sidecar) if is_update else None
        if header and not (must_read or seen.journalled or _is_stale(command, target, header)):
            return _look(target, header, State.UNREAD)
        with open_locked(
            seen.path,
            known_bad=checking.known_bad,
            cached=checking.cached or is_update,
            or_device=target.is_device,
        ) as file:
            force = rule == Rule.FORCED
            finding = find(file, SidecarExaminer(target.sidecar, progress, force, checking))
        header = finding.header if isinstance(finding, SidecarFinding) else _head(target.sidecar)
    except FILE_ERRORS as error:
        return replace(Outcome.of_error(seen.path, error), path=seen.shown)
    finding.outcome.path = seen.shown
    look = _look(target, header, State.INTACT if finding.is_sound else State.DIFFERS, finding)
    pair = look.pair._replace(rule=rule)
    return look._replace(pair=pair, is_stale=_is_stale(command, target, header))


def look_at_orphan(target: Target, progress: Progress) -> FileLook | Outcome:
    try:
        header = _head(target.sidecar)
    except (EccError, OSError) as error:
        cause = explain(error, target.sidecar) if isinstance(error, OSError) else None
        shown = shown_beside(target, target.sidecar)
        message = f"is gone, and left {shown} ({cause or 'no usable sidecar'})"
        outcome = Outcome.of_error(target.file.shown, error)
        return replace(outcome, message=message, reason=Reason.STRAY_SIDECAR)
    name, file = system.decode_name(header.name), target.file
    if name == os.path.basename(name) and sidecar_name(name) == os.path.basename(target.sidecar):
        path, shown = (os.path.join(os.path.dirname(at), name) for at in (file.path, file.shown))
        target = target._replace(file=file._replace(path=path, shown=shown))
    look = _look(target, header, State.GONE)
    return look._replace(pair=look.pair._replace(file=None))


def shown_beside(target: Target, path: str) -> str:
    """A file of ours that serves the target, as the user would write it."""
    shown, (folder, name) = target.file.shown, os.path.split(path)
    is_beside = folder == os.path.dirname(target.file.path) and not os.path.islink(shown)
    return os.path.join(os.path.dirname(shown), name) if is_beside else path


def has_undo_file(sidecar: str) -> bool:
    return os.access(path := undo_path(sidecar), os.F_OK) and is_undo_file(path)


def _head(sidecar: str) -> Header:
    with open_sidecar(sidecar, head_only=True) as (reader, _):
        return reader.header


def _look(target: Target, header: Header, state: State, finding: Finding | None = None) -> FileLook:
    seen, size = target.file, header.layout.size
    record = Record(target.sidecar, 0, SIDECARS, seen.path, seen.shown, size, header.mtime_ns)
    stored_bytes = 0
    with suppress(OSError):  # another run may have dropped it
        stored_bytes = os.lstat(target.sidecar).st_size
    pair = Pair(record, seen, state, finding)
    return FileLook(target, pair, header, stored_bytes, has_undo_file(target.sidecar))


def is_changed(target: Target) -> bool:
    """By its size and time."""
    with suppress(EccError, OSError):
        return not _is_like(target.file, _head(target.sidecar))
    return False


def _is_like(seen: Seen, header: Header) -> bool:
    return header.layout.size == seen.size and same_time(header.mtime_ns, seen.mtime_ns)


def _is_stale(command: Command, target: Target, header: Header) -> bool:
    spec = command.spec if isinstance(command, Protect | Accept) else None
    recoded = spec is not None and choose_layout(spec, header.layout.size) != header.layout
    return recoded or not _is_like(target.file, header)


def look_at_target(
    command: Command,
    store: str | None,
    item: tuple[FolderTarget, Reading | None],
    progress: Progress,
) -> SetLook | Outcome:
    """Without a way of reading, the folder is taken as if it had no set."""
    target, reading = item
    place, in_place = target.place, not isinstance(command, Verify | Copy)
    try:
        if store:
            check_folders(store, place.path)
        if reading is None:
            return look_at_folder(place, target.selection)
        selection = Selection() if reading == Reading.NONE else target.selection
        finding = partial(find_folder, target, in_place)
        return look_at_set(place, selection, reading, checking_of(command), progress, finding)
    except FILE_ERRORS as error:
        outcome = replace(Outcome.of_error(place.path, error), path=place.shown_set)
        if outcome.reason == Reason.SET_ELSEWHERE and not target.named:
            outcome.status = Status.UNPROTECTED
        return outcome


def find_folder(target: FolderTarget, in_place: bool, place: Place, manifest: Manifest) -> Place:
    """A set may come from anyone, so it alone never sends a write outside its own folder."""
    place, near = (place, True) if target.sure else find_home(place, manifest)
    if not near and (in_place or not target.named):
        raise because(
            Reason.SET_ELSEWHERE, EccError(f"is the set of another folder, {place.folder}")
        )
    return place


def read_members(cached: bool, item: tuple[SetLook, Sequence[int]], progress: Progress) -> SetLook:
    look, members = item
    with Files(look.place, cached=cached) as files:
        look.read(files, members, progress)
    return look
