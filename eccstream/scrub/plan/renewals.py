"""The plan for a set that is to be written: of its whole folder, or with a few members changed."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

from eccstream.errors import EccError
from eccstream.match.ruling import said_of
from eccstream.match.terms import EDITS, State, folders_above
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason, because
from eccstream.scrub.commands import Accept, Protect
from eccstream.scrub.plan.members import Members, absent
from eccstream.scrub.set_steps import AcceptInSet, DropSet, TendSet, WriteSet
from eccstream.scrub.steps import Say, Step
from eccstream.sets.compose import Entry
from eccstream.sets.home import home_for
from eccstream.sets.look import NOWHERE
from eccstream.sets.manifest import Kind
from eccstream.sets.protect import Acceptance, choose_spread, protected, refusal
from eccstream.sets.spare import linked_members
from eccstream.sets.tending import Task, Want


def update(members: Members, command: Protect) -> Step:
    look, place, store = members.look, members.place, members.gathered.reach.store_folder
    listing, is_gone = look.listing, not len(look.listing)
    _refuse_if_unmounted(members, prune=command.prune)
    objections, dropped = _what_is_gone(members, command)
    objections += _objections(members, forced=command.force and not look.spread)
    if (damaged := members.wants(State.DAMAGED)) or objections:
        own = refusal(place, len(objections) + len(damaged), Status.MODIFIED)
        task = Task(members.parity, damaged, absences=members.absences())
        return TendSet(task, objections, last=own)
    if is_gone:
        return DropSet(place, dropped)
    spec, need = command.spec, command.need
    spread = need.spread(listing) if need else choose_spread(listing.sizes, spec, look.spread)
    is_recoded = (spec or need) and spread != look.spread
    is_evidence = _is_evidence(members)
    if look.spread and not (is_recoded or members.pairs) and look.is_unchanged(not is_evidence):
        return Say([_unchanged(members)])
    if is_evidence:
        message = "kept as it was, since a doubt about another file rests on its old times"
        reason = Reason.SET_NOT_WRITTEN
        return Say([Outcome(place.shown_set, Status.MODIFIED, message=message, reason=reason)])
    look.expect_recorded()
    home = look.manifest.home if look.spread else "" if store else home_for(place)
    return WriteSet(place, listing, home, spread, look.stamp, dropped, store)


def _refuse_if_unmounted(members: Members, *, prune: bool) -> None:
    look, store = members.look, members.gathered.reach.store
    cause = EccError("its folder is empty or gone, so the set is kept")
    if len(look.listing):
        if prune and len(look.listing) == 1 and look.manifest.count_files():
            raise because(Reason.TREE_EMPTY, cause)
    elif not look.spread:
        raise EccError("its folder is gone")
    elif not store or members.place.folder == store.top:
        raise because(Reason.TREE_EMPTY, cause)
    elif not prune:
        raise because(Reason.FOLDER_GONE, cause)


def _what_is_gone(members: Members, command: Protect) -> tuple[list[Outcome], list[Outcome]]:
    """The members that stand in the way of a new set, and those that it is to drop."""
    look, objections, dropped = members.look, [], []
    for want in members.wants(State.GONE, selected=None):
        member = want.pair.record.member
        is_left_out = not look.marks[member]
        if is_left_out and not look.marks[look.manifest.parents[member]]:
            continue  # its folder's line says it all
        if command.prune or (is_left_out and members.target.whole):
            dropped.append(_dropped(want, "dropped from the set"))
        elif is_left_out:
            objections.append(absent(want, "the new pattern would drop it", Reason.LEFT_OUT))
        else:
            objections.append(absent(want, "", Reason.NOT_PRUNED))
    for pair in members.pairs:
        if pair.moved and members.place.inside(pair.seen.path) is None:
            message = f"moved to {pair.seen.shown}, and so dropped from the set"
            dropped.append(_dropped(members.want(pair), message))
    return objections, dropped


def _dropped(want: Want, message: str) -> Outcome:
    return replace(absent(want, message, Reason.PRUNED), extras={"pruned": True})


def _objections(members: Members, *, forced: bool) -> Iterator[Outcome]:
    """What new parity would seal in or lose, but for members that are damaged or gone."""
    look, listing, place = members.look, members.look.listing, members.place
    left_out = members.gathered.reach.left_out or ()
    for pair in members.pairs:
        is_unlisted = pair.file and pair.file.path in left_out and not pair.holds
        if pair.state in (State.DOUBTFUL, State.FAILED) or is_unlisted:
            yield said_of(pair, [pair])
    for entry, error in sorted(listing.errors.items()) if look.spread else ():
        if look.claims[entry] == NOWHERE or listing.kinds[entry] != Kind.FILE:
            yield Outcome.of_error(place.show(listing.path(entry)), error)
    own = {pair.seen.identity for pair in members.pairs if pair.holds}
    held = {} if forced else members.ruling.held
    for seen in (listing.seen(entry, place) for entry in (listing.files() if held else ())):
        if seen.identity in held and seen.identity not in own:
            yield replace(said_of(held[seen.identity], []), path=seen.shown)
    for want in members.unfinished():
        message, reason = "a repair was interrupted", Reason.REPAIR_INTERRUPTED
        yield absent(want, message, reason, Status.REPAIRABLE)


def _is_evidence(members: Members) -> bool:
    """Whether a doubt elsewhere would vanish with the old times of its members."""
    ruling = members.ruling
    moved = (p.seen.path for p in members.pairs if p.state == State.INTACT and not p.has_old_time)
    retimed = (*members.look.retimed(), *moved) if ruling.evidence else ()
    return any(map(ruling.is_evidence, retimed))


def _unchanged(members: Members) -> Outcome:
    look = members.look
    assert look.spread
    names = linked_members(look.listing, look.claims)
    return protected(
        look.place, look.manifest, look.spread, names, look.stored_bytes, written=False
    )


def accept(members: Members, command: Accept) -> Step:
    """What is plainly damaged is taken as it is only if its own name was given."""
    look, listing, place = members.look, members.look.listing, members.place
    if look.selection.only and members.unknown == look.selection.only:
        return Say([])
    if not len(listing):
        _refuse_if_unmounted(members, prune=not look.selection.only)
        gone = members.wants(State.GONE)
        return DropSet(place, [_dropped(want, "dropped from the set") for want in gone])
    named = {listing.path(e): e for e in compress(range(len(listing)), look.entry_marks)}
    unasked = []
    for inside, entry in list(named.items()) if members.ruling.held else ():
        pair = members.ruling.held.get(listing.seen(entry, place).identity)
        if pair and pair.state == State.DAMAGED and inside not in look.selection.only:
            unasked.append(replace(said_of(pair, []), path=place.show(inside)))
            del named[inside]
    changed = filter(members.is_selected, (*members.by_member.values(), *members.relinked))
    if look.is_partial or not (any(changed) or named.keys() & members.new.keys()):
        return Say([*unasked, _unchanged(members)])
    acceptance = _acceptance(members, named, command)
    return AcceptInSet(acceptance, unasked, list(_revivals(members)))


def _acceptance(members: Members, named: dict[str, int], command: Accept) -> Acceptance:
    """The set with the `named` entries as they are now, and without what was named and is gone."""
    look, listing = members.look, members.look.listing
    entries, carried, edits = {}, {}, {}
    for member in range(len(look.manifest)):
        pair, inside = members.by_member.get(member), look.path_of(member)
        if member in members.entries:
            inside = listing.path(members.entries[member])
        elif pair:
            inside = members.want(pair).inside
        is_given_up = pair and pair.state == State.GONE and members.is_selected(pair)
        if inside in named or is_given_up or (pair and pair.state == State.REPLACED):
            continue
        entries[inside] = Entry(look.manifest, member)
        if pair and pair.state != State.INTACT:
            carried[inside] = pair
        if pair and pair.state == State.EDITED:
            edits[inside] = Entry(listing, members.new.get(inside, look.places[member]))
    entries |= {inside: Entry(listing, entry) for inside, entry in named.items()}
    return Acceptance(members.parity, listing, entries, carried, edits, command.spec)


def _revivals(members: Members) -> Iterator[str]:
    """Warn of what is gone, and was kept from coming back only by an edit that is now accepted."""
    folders: dict[bool, set[str]] = {True: set(), False: set()}
    for pair in members.pairs:
        if pair.state in EDITS:
            folders[members.is_selected(pair)].add(os.path.dirname(pair.seen.path))
    for want in members.wants(State.GONE, selected=False):
        above = set(folders_above(members.place.full(want.inside)))
        if above & folders[True] and not above & folders[False]:
            shown = want.pair.record.shown
            yield f"{shown} is gone, and a repair now brings it back unless you accept that too"
