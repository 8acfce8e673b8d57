"""Take repairs back, and have all the parity of those files take them as they then are."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

from eccstream.disk.locks import open_locked
from eccstream.disk.names import GUARD_UNDO, STORE_MARKER, undo_path
from eccstream.disk.patterns import Patterns
from eccstream.disk.reading import open_regular
from eccstream.match.terms import SIDECARS, State
from eccstream.outcome import FILE_ERRORS, Outcome, attempt
from eccstream.reasons import Reason
from eccstream.repair.undo.steps import Undo, inherit, nothing_to_undo
from eccstream.repair.undo.stored import UndoFile
from eccstream.scrub import commands, lines
from eccstream.scrub.entries import looks_like_container
from eccstream.scrub.gathering import Gathering
from eccstream.scrub.inquiry import inquire
from eccstream.scrub.looking import FileLook, find_folder, has_undo_file
from eccstream.scrub.meter import Meter
from eccstream.scrub.plan.files import left_undo_files
from eccstream.scrub.reach import FolderTarget, Reach, Target
from eccstream.scrub.store import check_folders
from eccstream.scrub.upkeep import drop_sidecar
from eccstream.scrub.workers import Workers
from eccstream.sets.files import Files
from eccstream.sets.place import open_set
from eccstream.sets.undo import MembersUndo
from eccstream.sidecar.examiner import open_sidecar
from eccstream.sidecar.layout import choose_layout
from eccstream.sidecar.mending import renew

Accepting = Callable[[Reach], Iterable[Outcome]]
"""Has all in a reach take the files that are named there as they are."""


def undo_repairs(
    command: commands.Undo, reach: Reach, workers: Workers, accept: Accepting
) -> Iterator[Outcome]:
    """All is done here and not by workers, which may run a step twice."""
    yield from reach.errors.values()
    targets = [target for target in reach.files if target.named or has_undo_file(target.sidecar)]
    origins = _origins(replace(reach, files=targets, sets={}, errors={}), workers)
    folders = sorted(
        [*reach.sets.values(), *reach.guards.values()], key=lambda f: -len(f.place.folder)
    )
    outcomes: dict[str, Outcome] = {}
    by_sidecar: set[str] = set()

    def undo_by_own_file(target: Target) -> None:
        path, shown = target.file.path, target.file.shown
        outcome = attempt(
            path, shown, partial(_undo_file, command, reach, target, origins.get(path))
        )
        by_sidecar.update([path] * outcome.ok)
        if outcome.reason != Reason.NOTHING_TO_UNDO or path not in outcomes:
            outcomes[path] = outcome

    # Without a sidecar, a member's own undo file is older than all that its set has kept.
    for target in targets:
        if target.stamp or target.file.path in origins:
            undo_by_own_file(target)
    with ExitStack() as stack:
        opened = [_undo_members(stack, command, reach, folder, outcomes) for folder in folders]
        undos = list(filter(None, opened))
        for target in targets:
            is_done = target.file.path in outcomes and outcomes[target.file.path].ok
            if not (target.stamp or target.file.path in origins or is_done):
                undo_by_own_file(target)
        undone = [path for path, outcome in outcomes.items() if outcome.ok]
        others = set(undone) - by_sidecar
        files = [t._replace(named=True) for t in reach.files if t.stamp and t.file.path in others]
        sets, guards = _about(reach.sets, undone), _about(reach.guards, undone)
        after = Reach(reach.store, files=files, sets=sets, guards=guards)
        accepted = list(accept(after)) if undone else []
        is_accepted = all(outcome.ok for outcome in accepted)
        for undo in undos:
            undo.forget(undone if is_accepted else ())
    for outcome in () if is_accepted else outcomes.values():
        if outcome.ok:
            outcome.message = "its last repair was undone, but its parity still calls that damage"
    yield from outcomes.values()
    yield from (outcome for outcome in accepted if os.path.realpath(outcome.path) not in outcomes)
    yield from (lines.named_and_gone(target) for target in reach.orphans if target.named)


def _origins(reach: Reach, workers: Workers) -> dict[str, tuple[FileLook, list[str]]]:
    """For files that have moved, the sidecar that each left, and the undo files that may be its."""
    gathered = Gathering(commands.Undo(), reach, workers, Meter())
    for _ in gathered.look():
        pass  # a sidecar that cannot be read is no file's
    ruling = inquire(gathered.case(), gathered.parity_at, workers)
    kept, origins = left_undo_files(gathered, ruling), {}
    for pair in ruling.pairs:
        is_known = pair.state in (State.INTACT, State.DAMAGED)
        if pair.moved and pair.record.layer == SIDECARS and is_known:
            undo_files = kept.get(ruling.contents.get(pair.record, pair.record), [])
            origins[pair.seen.path] = gathered.files[pair.record.parity], undo_files
    return origins


def _undo_file(
    command: commands.Undo, reach: Reach, target: Target, origin: tuple[FileLook, list[str]] | None
) -> Outcome:
    """A file that has moved must part from its old sidecar, which would take the edit out again."""
    store, path = reach.store_folder, undo_path(target.sidecar)
    with open_locked(target.file.path, exclusive=True, or_device=target.is_device) as file:
        if store:
            check_folders(store, target.sidecar, create_like=file.path if origin else None)
        spec = origin[0].header.layout.spec if origin else None
        for left in origin[1] if origin else ():
            inherit(path, left, file)
        if target.stamp:
            with open_sidecar(target.sidecar, head_only=True) as (sidecar, _):
                spec = sidecar.header.layout.spec
        by_sidecar = target.stamp or origin or not looks_like_container(file)
        with UndoFile(path, file) as stored:
            outcome = Undo(stored).put_back(file, command.force)
            file = file.reopened()
            if by_sidecar:
                renew(file, target.sidecar, choose_layout(spec, file.size))
            Undo(stored).forget(file)
            stored.save(file)
        outcome.warn(file.warnings)
    if origin:
        outcome.note_move(origin[0].target.file.shown)
        with suppress(*FILE_ERRORS):  # if it stays, the next run reports it
            drop_sidecar(origin[0].target, store, undo_too=True)
    if has_undo_file(target.sidecar):
        outcome.extras["undo_file"] = lines.undo_shown(target)
    return outcome


def _undo_members(
    stack: ExitStack,
    command: commands.Undo,
    reach: Reach,
    target: FolderTarget,
    outcomes: dict[str, Outcome],
) -> MembersUndo | None:
    """Add to `outcomes`. Each file is taken back by one repair, of whichever parity has one."""
    is_guard, undo, found = target.place.path in reach.guards, None, dict[str, Outcome]()
    try:
        if undo := _open_undo(stack, reach, target):
            done = {path for path, outcome in outcomes.items() if outcome.ok}
            found = undo.put_back(target.selection, done, command.force)
    except FILE_ERRORS as error:
        outcome = Outcome.of_error(target.place.path, error)
        outcomes[target.place.path] = replace(outcome, path=target.place.shown_set)
    place = target.place
    for real, outcome in found.items():
        outcome.extras["guard" if is_guard else "set"] = place.shown_set
        if outcome.ok or real not in outcomes or outcomes[real].reason == Reason.NOTHING_TO_UNDO:
            outcomes[real] = outcome
    for inside in (
        ()
        if found or place.path in outcomes
        else target.only or [""] * (target.named or target.whole)
    ):
        shown = place.show(inside) if inside else place.shown_set
        if not any(real.startswith(place.full(inside)) and o.ok for real, o in outcomes.items()):
            outcomes.setdefault(place.full(inside), Outcome.of_error(shown, nothing_to_undo()))
    return undo


def _open_undo(stack: ExitStack, reach: Reach, target: FolderTarget) -> MembersUndo | None:
    place, is_guard = target.place, target.place.path in reach.guards
    path = os.path.join(place.path, GUARD_UNDO) if is_guard else undo_path(place.path)
    if not os.path.lexists(path):
        return None
    if not is_guard:
        with open_set(place.path) as (_, stored):
            place = target.place = find_folder(target, True, place, stored.manifest)
    owner = open_regular(os.path.join(place.path, STORE_MARKER) if is_guard else place.path)
    undo_file = stack.enter_context(UndoFile(path, stack.enter_context(owner)))
    return MembersUndo(undo_file, stack.enter_context(Files(place)))


def _about(targets: dict[str, FolderTarget], paths: list[str]) -> dict[str, FolderTarget]:
    """Those that have any of these files, and are about just those."""
    return {
        path: replace(target, only=only, excludes=Patterns(), sure=True)
        for path, target in targets.items()
        if (only := set(filter(None, map(target.place.inside, paths))))
    }
