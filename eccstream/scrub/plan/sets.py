"""The plan for sets."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from eccstream.disk.names import fold_name, undo_path
from eccstream.errors import EccError, UsageError
from eccstream.match.ruling import Ruling, said_of
from eccstream.match.terms import SIDECARS, Pair, State, folders_above
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason, because
from eccstream.report import Report
from eccstream.scrub.commands import Accept, Copy, Protect, Repair
from eccstream.scrub.gathering import Gathering
from eccstream.scrub.plan.members import Members
from eccstream.scrub.set_steps import AcceptInSet, DropSet, Spare, TendSet, WriteSet
from eccstream.scrub.steps import Say, Step
from eccstream.sets.home import home_for
from eccstream.sets.look import NOWHERE
from eccstream.sets.manifest import Kind
from eccstream.sets.place import Place
from eccstream.sets.protect import choose_spread, protected, refusal
from eccstream.sets.repair import Keeping
from eccstream.sets.spare import linked_members
from eccstream.sets.tending import Task, Want

_EDITS = State.EDITED, State.REPLACED, State.DOUBTFUL


def plan_sets(gathered: Gathering, ruling: Ruling) -> list[list[Step]]:
    """Sets that lie one inside another share files, so they never run at the same time."""
    by_set = defaultdict(list)
    for pair in ruling.pairs:
        by_set[pair.record.parity].append(pair)
    sets = {
        path: Members(look, by_set[path], ruling)
        for path, look in gathered.sets.items()
        if path not in gathered.advisers
    }
    changed = (p for p in ruling.pairs if p.state in _EDITS and p.record.layer != SIDECARS)
    edited = {os.path.dirname(pair.seen.path) for pair in changed}
    edited.update(os.path.dirname(p.record.path) for one in sets.values() for p in one.relinked)
    folders, rounds = {one.look.place.folder for one in sets.values()}, defaultdict(list)
    for path, members in sets.items():
        depth = len(folders.intersection(folders_above(members.look.place.folder)))
        rounds[depth].append(_SetPlanner(gathered, ruling, path, members, edited).step())
    return [rounds[depth] for depth in sorted(rounds, reverse=True)]


class _SetPlanner:
    def __init__(
        self, gathered: Gathering, ruling: Ruling, path: str, members: Members, edited: set[str]
    ) -> None:
        """`edited` has the folders in which a member of any set has been edited."""
        self._gathered, self._ruling, self._members, self._edited = (
            gathered,
            ruling,
            members,
            edited,
        )
        self._look, self._place, self._target = (
            members.look,
            members.look.place,
            gathered.reach.sets[path],
        )
        parity = gathered.set_parity(path)
        sources = {pair.record.member: ruling.sources[pair.record] for pair in members.pairs}
        self._parity = replace(parity, sources={**parity.sources, **sources})

    def step(self) -> Step:
        command = self._gathered.command
        try:
            if isinstance(command, Protect):
                return self._protect(command)
            if isinstance(command, Accept):
                return self._accept(command)
            return self._copy(command) if isinstance(command, Copy) else self._check()
        except EccError as error:
            return Say([Outcome.of_error(self._place.shown_set, error)])

    def _check(self) -> Step:
        members, command = self._members, self._gathered.command
        mending = command if isinstance(command, Repair) else None
        wants, reports = members.wants(State.DAMAGED), [*members.reports(), *members.new_files()]
        for want in members.gone():
            record = want.pair.record
            is_wanted = (mending and mending.restore) or members.is_named_and_gone(want)
            if taken := members.name_taken(want):
                reports.append(taken)
            elif is_wanted or self._edited.isdisjoint(folders_above(self._place.full(want.inside))):
                wants.append(want)
            else:
                message = "gone, beside an edited file, so it may have been deleted on purpose"
                report = Report(payload_bytes=record.size)
                reports.append(
                    Outcome(
                        record.shown,
                        Status.MISSING,
                        report,
                        message,
                        reason=Reason.GONE_BESIDE_EDIT,
                    )
                )
        wants = sorted([*wants, *members.unfinished()], key=lambda want: want.pair.record.member)
        keeping = None
        if mending and mending.keep_undo:
            left = (want.pair.seen.path for want in wants if want.pair.file)
            sidecar_for, owners = self._gathered.reach.sidecar_for, self._look.listing.owners
            elsewhere = {
                at: undo_path(sidecar_for(at)) for at in left if self._place.inside(at) is None
            }
            keeping = Keeping(
                undo_path(self._place.path), undo_path(self._place.shown_set), elsewhere, owners
            )
        return replace(
            self._tending(wants, reports),
            mending=mending,
            keeping=keeping,
            may_repeat=self._gathered.may_repeat,
        )

    def _tending(self, wants: list[Want], reports: list[Outcome]) -> TendSet:
        look, members = self._look, self._members
        is_whole = not look.selection.only
        task = Task(
            self._parity,
            wants,
            others=members.unselected(State.DAMAGED),
            own=is_whole and (look.own_damage or self._parity.checking.deep),
            bare=len(look.listing) <= 1 and not any(pair.file for pair in members.pairs),
            links={link[:2]: link[2] for link in look.listing.links.values()},
        )
        spare = None
        if is_whole and look.spread:
            names = linked_members(look.listing, look.claims)
            lost, edited = members.lacking(), members.lacking(*_EDITS)
            spare = Spare(look.manifest, look.spread, names, lost, edited, self._says_where())
        return TendSet(task, reports, spare, self._gathered.reach.store_folder)

    def _says_where(self) -> str:
        """A set that does not lie in the folder that it was checked against says which that is."""
        moved = self._target.belongs_at or self._place.folder != self._target.place.folder
        return f"its folder is {self._place.show('')}" if moved else ""

    def _copy(self, command: Copy) -> Step:
        look, members, place = self._look, self._members, self._place
        if command.previous:
            cause = "only a guarded folder keeps what an edit replaced"
            raise because(Reason.NO_PREVIOUS, UsageError(cause))
        if place.inside(os.path.join(command.output, "")) is not None:
            raise UsageError(
                f"{command.output} lies in the set's own folder; name a place outside it"
            )
        # Written to a folder above, the members below a namesake would land among the others.
        manifest, way = look.manifest, Place(command.output, "", "", "").inside(place.folder)
        folders = manifest.entries_of(Kind.FOLDER) if way else ()
        if any(fold_name(manifest.path(member)) == fold_name(way or "") for member in folders):
            raise UsageError(f"in {command.output}, members would land in the set's own folder")
        wants = list(members.all_to_copy())
        one_file = bool(look.selection.only) and all(
            manifest.kinds[w.pair.record.member] == Kind.FILE for w in wants
        )
        if one_file:  # after a swap one name stands for two members: take that which has it now
            wants.sort(
                key=lambda w: (
                    not (w.pair.file and place.inside(w.pair.file.path) in look.selection.only)
                )
            )
        skipped = [o for o in members.reports() if not o.ok]
        step = self._tending(wants, [*skipped, *members.new_files()])
        return replace(step, copying=command, one_file=one_file)

    def _protect(self, command: Protect) -> Step:
        look, members, place, store = (
            self._look,
            self._members,
            self._place,
            self._gathered.reach.store,
        )
        listing, old = look.listing, look.manifest
        spread = choose_spread(listing.sizes, command.spec, look.spread) if len(listing) else None
        if spread and command.need:
            spread = command.need.spread(listing)
        if look.spread and (
            not spread or (command.prune and len(listing) == 1 and old.count_files())
        ):
            is_deleted = store and command.prune and place.folder != store.top and not len(listing)
            if not is_deleted:
                raise because(
                    Reason.FOLDER_GONE if store and not len(listing) else Reason.TREE_EMPTY,
                    EccError("its folder is empty or gone, so the set is kept"),
                )
        objections = list(self._objections(forced=command.force and not look.spread))
        dropped = []
        for want in members.gone(selected=False):
            is_left_out = not look.marks[want.pair.record.member]
            if is_left_out and not look.marks[old.parents[want.pair.record.member]]:
                continue
            if command.prune or (is_left_out and self._target.whole):
                dropped.append(_dropped(want.pair))
            else:
                message = "the new pattern would drop it" if is_left_out else ""
                reason = Reason.LEFT_OUT if is_left_out else Reason.NOT_PRUNED
                report = Report(payload_bytes=want.pair.record.size)
                objections.append(
                    Outcome(want.pair.record.shown, Status.MISSING, report, message, reason=reason)
                )
        if members.wants(State.DAMAGED) or objections:
            own = refusal(
                place,
                len(objections) + len(members.wants(State.DAMAGED)),
                Status.MODIFIED,
            )
            task = Task(self._parity, members.wants(State.DAMAGED))
            return TendSet(task, objections, None, None, last=own)
        if spread is None:
            if not look.spread:
                raise EccError("its folder is gone")
            return DropSet(place, dropped)
        is_same = look.spread and look.is_unchanged() and not members.pairs
        if (
            look.spread
            and is_same
            and (not (command.spec or command.need) or spread == look.spread)
            and not self._target.belongs_at
        ):
            names = linked_members(listing, look.claims)
            return Say(
                [protected(place, old, look.spread, names, look.stored_bytes, written=False)]
            )
        dropped += (
            _dropped(p) for p in members.pairs if p.moved and place.inside(p.seen.path) is None
        )
        look.expect_recorded()
        home = old.home if look.spread else "" if store else home_for(place)
        return WriteSet(
            place,
            listing,
            home,
            spread,
            look.stamp,
            dropped,
            self._gathered.reach.store_folder,
            self._target.belongs_at,
        )

    def _objections(self, *, forced: bool) -> Iterator[Outcome]:
        """What new parity would seal in or lose, but for members that are damaged or gone."""
        look, members, held = self._look, self._members, {} if forced else self._ruling.held
        yield from (
            said_of(p, [p]) for p in members.pairs if p.state in (State.DOUBTFUL, State.FAILED)
        )
        for entry, error in sorted(look.listing.errors.items()) if look.spread else ():
            if look.claims[entry] == NOWHERE or look.listing.kinds[entry] != Kind.FILE:
                yield Outcome.of_error(self._place.show(look.listing.path(entry)), error)
        named = {pair.seen.identity for pair in members.pairs if pair.holds}
        for entry in look.listing.files() if held else ():
            seen = look.listing.seen(entry, self._place)
            if seen.identity in held and seen.identity not in named:
                yield replace(said_of(held[seen.identity], []), path=seen.shown)
        yield from map(_unfinished, members.unfinished())
        for pair in members.pairs:
            if pair.file and pair.file.path in (self._gathered.reach.left_out or ()):
                yield from [] if pair.holds else [said_of(pair, [pair])]

    def _accept(self, command: Accept) -> Step:
        look = self._look
        unknown = [o for o in self._members.unknown_paths() if o.status == Status.ERROR]
        if unknown and len(unknown) == len(look.selection.only):
            return Say([] if self._is_known_elsewhere() else unknown)
        acceptance = self._members.accepted(self._parity, command.spec)
        if acceptance is None:
            assert look.spread
            names = linked_members(look.listing, look.claims)
            return Say(
                [
                    protected(
                        self._place,
                        look.manifest,
                        look.spread,
                        names,
                        look.stored_bytes,
                        written=False,
                    )
                ]
            )
        return AcceptInSet(acceptance, unknown)

    def _is_known_elsewhere(self) -> bool:
        gathered = self._gathered
        others = (look for look in gathered.sets.values() if look is not self._look)
        return bool(gathered.reach.orphans or gathered.reach.guards) or any(
            any(look.selected()) for look in others
        )


def _dropped(pair: Pair) -> Outcome:
    message = (
        f"moved to {pair.seen.shown}, and so dropped from the set"
        if pair.file
        else "dropped from the set"
    )
    report = Report(payload_bytes=pair.record.size)
    return Outcome(
        pair.record.shown, Status.MISSING, report, message, {"pruned": True}, Reason.PRUNED
    )


def _unfinished(want: Want) -> Outcome:
    message, reason = "a repair was interrupted", Reason.REPAIR_INTERRUPTED
    return Outcome(want.pair.record.shown, Status.REPAIRABLE, Report(), message, reason=reason)
