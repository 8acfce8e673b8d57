"""The plan for a set that is to be verified, repaired or copied from."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace

from eccstream.disk.names import fold_name, undo_path
from eccstream.errors import UsageError
from eccstream.match.terms import EDITS, State, folders_above
from eccstream.outcome import Outcome
from eccstream.reasons import Reason, because
from eccstream.scrub import lines
from eccstream.scrub.commands import Copy, Repair
from eccstream.scrub.plan.members import Members, absent, in_order
from eccstream.scrub.reach import Target
from eccstream.scrub.set_steps import Spare, TendSet
from eccstream.sets.manifest import Kind
from eccstream.sets.place import Place
from eccstream.sets.repair import Keeping
from eccstream.sets.spare import linked_members
from eccstream.sets.tending import Task, Want


def check(members: Members, mending: Repair | None, edited: set[str]) -> TendSet:
    """What is gone in or below one of the `edited` folders comes back only if it is asked for."""
    wants = [*members.wants(State.DAMAGED), *members.unfinished()]
    reports = [*members.reports(), *members.new_files()]
    for want in members.wants(State.GONE):
        is_wanted = (mending and mending.restore) or members.is_named_and_gone(want)
        if taken := members.name_taken(want):
            reports.append(taken)
        elif is_wanted or edited.isdisjoint(folders_above(members.place.full(want.inside))):
            wants.append(want)
        else:
            message = "gone, beside an edited file, so it may have been deleted on purpose"
            reports.append(absent(want, message, Reason.GONE_BESIDE_EDIT))
    keeping = _keeping(members, wants) if mending and mending.keep_undo else None
    step = _tending(members, in_order(wants), reports)
    return replace(step, mending=mending, keeping=keeping, may_repeat=members.gathered.may_repeat)


def copy(members: Members, command: Copy) -> TendSet:
    look, place = members.look, members.place
    if command.previous:
        cause = "only a guarded folder keeps what an edit replaced"
        raise because(Reason.NO_PREVIOUS, UsageError(cause))
    _check_output(members, command.output)
    wants, only = list(_all_to_copy(members)), look.selection.only
    kinds = {look.manifest.kinds[want.pair.record.member] for want in wants}
    one_file = bool(only) and kinds <= {Kind.FILE}
    if one_file:  # after a swap one name stands for two members: take that which has it now
        wants.sort(key=lambda w: not (w.pair.file and place.inside(w.pair.file.path) in only))
    skipped = [outcome for outcome in members.reports() if not outcome.ok]
    step = _tending(members, wants, [*skipped, *members.new_files()])
    return replace(step, copying=command, one_file=one_file)


def _tending(members: Members, wants: list[Want], reports: list[Outcome]) -> TendSet:
    look, place, is_whole = members.look, members.place, not members.look.selection.only
    task = Task(
        members.parity,
        wants,
        others=members.wants(State.DAMAGED, selected=False),
        own=is_whole and (look.own_damage or members.parity.checking.deep),
        bare=len(look.listing) <= 1 and not any(pair.file for pair in members.pairs),
        links={link[:2]: link[2] for link in look.listing.links.values()},
        absences=members.absences(),
    )
    spare = None
    if is_whole and look.spread:
        is_elsewhere = members.target.belongs_at or place.folder != members.target.place.folder
        remark = f"its folder is {place.show('')}" if is_elsewhere else ""
        names, lost = linked_members(look.listing, look.claims), members.lacking()
        spare = Spare(look.manifest, look.spread, names, lost, members.lacking(*EDITS), remark)
    return TendSet(task, reports, spare, members.gathered.reach.store_folder)


def _keeping(members: Members, wants: list[Want]) -> Keeping:
    """A file that has left the folder gets an undo file of its own."""
    place, reach, elsewhere = members.place, members.gathered.reach, {}
    for file in (want.pair.file for want in wants):
        if file and place.inside(file.path) is None:
            target = Target(file, reach.sidecar_for(file.path))
            elsewhere[file.path] = undo_path(target.sidecar), lines.undo_shown(target)
    shown = undo_path(members.target.belongs_at or place.shown_set)
    return Keeping(undo_path(place.path), shown, elsewhere, members.look.listing.owners)


def _check_output(members: Members, output: str) -> None:
    manifest, place = members.look.manifest, members.place
    if place.inside(os.path.join(output, "")) is not None:
        raise UsageError(f"{output} lies in the set's own folder; name a place outside it")
    # Written to a folder above, the members below a namesake would land among the others.
    if way := Place(output, "", "", "").inside(place.folder):
        folders = map(manifest.path, manifest.entries_of(Kind.FOLDER))
        if fold_name(way) in map(fold_name, folders):
            raise UsageError(f"in {output}, members would land in the set's own folder")


def _all_to_copy(members: Members) -> Iterator[Want]:
    """Under their recorded names. What has been edited is left out."""
    look, moved = members.look, filter(members.is_selected, members.pairs)
    selected = {*look.selected(), *(pair.record.member for pair in moved)}
    for member in sorted(selected - {pair.record.member for pair in members.relinked}):
        pair = members.by_member.get(member) or look.pair(member, State.INTACT)
        if pair.state == State.REPLACED:
            pair = pair._replace(file=None, state=State.GONE)
        if pair.state in (State.INTACT, State.DAMAGED, State.GONE):
            yield Want(pair, look.manifest.path(member))
