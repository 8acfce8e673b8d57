"""The plan for all the sets of a run."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from eccstream.errors import EccError
from eccstream.match.ruling import Ruling
from eccstream.match.terms import EDITS, SIDECARS, folders_above
from eccstream.outcome import Outcome
from eccstream.scrub.commands import Accept, Copy, Protect, Repair, is_dry
from eccstream.scrub.gathering import Gathering
from eccstream.scrub.plan import checks, renewals
from eccstream.scrub.plan.members import Members
from eccstream.scrub.set_steps import MoveSet
from eccstream.scrub.steps import Say, Step


def plan_sets(gathered: Gathering, ruling: Ruling) -> list[list[Step]]:
    """Sets that lie one inside another share files, so they never run at the same time."""
    by_set = defaultdict(list)
    for pair in ruling.pairs:
        by_set[pair.record.parity].append(pair)
    paths = (path for path in gathered.sets if path not in gathered.advisers)
    sets = [Members(gathered, ruling, path, by_set[path]) for path in paths]
    edited, folders = _edited_folders(ruling, sets), {members.place.folder for members in sets}
    rounds = defaultdict(list)
    for members in sets:
        depth = len(folders.intersection(folders_above(members.place.folder)))
        rounds[depth].append(_step(members, edited))
    last: list[Step] = [Say(unknown)] if (unknown := list(_unknown(gathered, sets))) else []
    if isinstance(gathered.command, Protect | Repair) and not is_dry(gathered.command):
        store, targets = gathered.reach.store_folder, (members.target for members in sets)
        last += (MoveSet(t.place, store, t.belongs_at) for t in targets if store and t.belongs_at)
    return [*(rounds[depth] for depth in sorted(rounds, reverse=True)), last]


def _step(members: Members, edited: set[str]) -> Step:
    command = members.gathered.command
    try:
        if isinstance(command, Protect):
            return renewals.update(members, command)
        if isinstance(command, Accept):
            return renewals.accept(members, command)
        if isinstance(command, Copy):
            return checks.copy(members, command)
        return checks.check(members, command if isinstance(command, Repair) else None, edited)
    except EccError as error:
        return Say([Outcome.of_error(members.place.shown_set, error)])


def _edited_folders(ruling: Ruling, sets: Iterable[Members]) -> set[str]:
    """Those in which a member of any set has been edited."""
    paths = [p.seen.path for p in ruling.pairs if p.state in EDITS and p.record.layer != SIDECARS]
    paths += (pair.record.path for members in sets for pair in members.relinked)
    return set(map(os.path.dirname, paths))


def _unknown(gathered: Gathering, sets: Sequence[Members]) -> Iterator[Outcome]:
    """For what was named, and no parity has heard of."""
    reach = gathered.reach
    known = {t.file.path for t in (*reach.files, *reach.orphans) if t.stamp}
    known.update(t.place.full(inside) for t in reach.guards.values() for inside in t.only)
    is_adding = isinstance(gathered.command, Accept)
    unknown = [m.unknown if is_adding else m.unknown | m.named_strangers() for m in sets]
    for members, ways in zip(sets, unknown, strict=True):
        known.update(map(members.place.full, members.look.selection.only - ways))
    for members, ways in zip(sets, unknown, strict=True):
        for inside in sorted(ways):
            if (path := members.place.full(inside)) not in known:
                known.add(path)
                outcome = members.said_of_unknown(inside)
                outcome.extras["set"] = members.place.shown_set
                yield outcome
