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
from eccstream.disk.reading import no_progress, open_regular
from eccstream.match.terms import SIDECARS, Record, State
from eccstream.outcome import FILE_ERRORS, Outcome, attempt
from eccstream.reasons import Reason
from eccstream.repair.undo.steps import Undo, inherit, nothing_to_undo
from eccstream.repair.undo.stored import UndoFile
from eccstream.scrub import commands, lines
from eccstream.scrub.gathering import Gathering
from eccstream.scrub.inquiry import inquire
from eccstream.scrub.looking import FileLook, has_undo_file, look_at_target
from eccstream.scrub.meter import Meter
from eccstream.scrub.reach import FolderTarget, Reach, Target
from eccstream.scrub.store import check_folders
from eccstream.scrub.upkeep import drop_sidecar
from eccstream.scrub.walk import looks_like_container
from eccstream.scrub.workers import Workers
from eccstream.sets.files import Files
from eccstream.sets.listing import Listing
from eccstream.sets.look import Reading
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
    outcomes = {
        t.file.path: attempt(
            t.file.path,
            t.file.shown,
            partial(_undo_file, command, reach, t, origins.get(t.file.path)),
        )
        for t in targets
    }
    by_sidecar = {path for path, outcome in outcomes.items() if outcome.ok}
    folders = [*reach.sets.values(), *reach.guards.values()]
    with ExitStack() as stack:
        undos: list[MembersUndo] = []
        for target in sorted(folders, key=lambda target: -len(target.place.folder)):
            undos += filter(None, [_undo_members(stack, command, reach, target, outcomes)])
        undone = [path for path, outcome in outcomes.items() if outcome.ok]
        others = set(undone) - by_sidecar
        files = [t for t in reach.files if t.stamp and t.file.path in others]
        after = Reach(
            reach.store,
            files=files,
            sets=_about(reach.sets, undone),
            guards=_about(reach.guards, undone),
        )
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
    moved = [
        p
        for p in ruling.pairs
        if p.moved and p.record.layer == SIDECARS and p.state in (State.INTACT, State.DAMAGED)
    ]
    kept = [look for look in gathered.files.values() if look.has_undo]

    def undo_files(record: Record) -> list[str]:
        content = ruling.contents.get(record, record)
        alike = (
            look
            for look in kept
            if ruling.contents.get(look.pair.record, look.pair.record) == content
        )
        return [undo_path(look.target.sidecar) for look in alike]

    return {p.seen.path: (gathered.files[p.record.parity], undo_files(p.record)) for p in moved}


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
        outcome.extras["undo_file"] = lines.undo_shown(target, store)
    return outcome


def _undo_members(
    stack: ExitStack,
    command: commands.Undo,
    reach: Reach,
    target: FolderTarget,
    outcomes: dict[str, Outcome],
) -> MembersUndo | None:
    """Add to `outcomes`. Each file is taken back by one repair, of whichever parity has one."""
    place, is_guard = target.place, target.place.path in reach.guards
    path = os.path.join(place.path, GUARD_UNDO) if is_guard else undo_path(place.path)
    found: dict[str, Outcome] = {}
    undo = None
    try:
        if os.path.lexists(path):
            if not (is_guard or target.sure):
                look = look_at_target(
                    command, reach.store_folder, (target, Reading.NONE), no_progress
                )
                if isinstance(look, Outcome):
                    outcomes[place.path] = look
                    return None
                place = target.place = look.place
            files = stack.enter_context(Files(place))
            listing = Listing(files.folder, Patterns())
            owner = stack.enter_context(
                open_regular(os.path.join(place.path, STORE_MARKER) if is_guard else place.path)
            )
            marks, done = target.selection.marks(listing), {p for p, o in outcomes.items() if o.ok}
            entries = (
                e for e in listing.files() if marks[e] and place.full(listing.path(e)) not in done
            )
            undo = MembersUndo(stack.enter_context(UndoFile(path, owner)), files, listing)
            found = undo.put_back(entries, command.force)
    except FILE_ERRORS as error:
        outcomes[place.path] = replace(Outcome.of_error(place.path, error), path=place.shown_set)
    for real, outcome in found.items():
        outcome.extras["guard" if is_guard else "set"] = place.shown_set
        if outcome.ok or real not in outcomes or outcomes[real].reason == Reason.NOTHING_TO_UNDO:
            outcomes[real] = outcome
    for inside in () if found else target.only or [""] * (target.named or target.whole):
        shown = place.show(inside) if inside else place.shown_set
        if not any(real.startswith(place.full(inside)) and o.ok for real, o in outcomes.items()):
            outcomes.setdefault(place.full(inside), Outcome.of_error(shown, nothing_to_undo()))
    return undo


def _about(targets: dict[str, FolderTarget], paths: list[str]) -> dict[str, FolderTarget]:
    """Those that have any of these files, and are about just those."""
    narrowed = (
        replace(
            t, only=set(filter(None, map(t.place.inside, paths))), excludes=Patterns(), sure=True
        )
        for t in targets.values()
    )
    return {target.place.path: target for target in narrowed if target.only}
