"""The first step of a run: have all the parity in its reach look at its files, and make a case."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

from eccstream.checksums.against import is_checksum_list
from eccstream.disk.reading import Progress, no_progress
from eccstream.errors import UsageError
from eccstream.match.doubts import Doubts
from eccstream.match.terms import Case, Seen, State, folders_above
from eccstream.outcome import Outcome
from eccstream.parity.sizing import spread_for
from eccstream.repair.judgement import Rule
from eccstream.scrub import lines
from eccstream.scrub.commands import (
    Accept,
    Command,
    Protect,
    Repair,
    Verify,
    checking_of,
    rule_of,
)
from eccstream.scrub.inquiry import Parity
from eccstream.scrub.looking import (
    FileLook,
    look_at_file,
    look_at_orphan,
    look_at_target,
    read_members,
)
from eccstream.scrub.meter import Meter
from eccstream.scrub.neighbours import Neighbours
from eccstream.scrub.reach import FolderTarget, Reach, Target
from eccstream.scrub.walk import Walker
from eccstream.scrub.workers import Workers
from eccstream.sets.look import Reading, SetLook
from eccstream.sets.parity import SetParity
from eccstream.sets.place import Place
from eccstream.sets.selection import Selection
from eccstream.sets.stored import data_size
from eccstream.sidecar.parity import SidecarParity


class Gathering:
    """Nothing is written.

    Attributes:
        files, sets: The looks so far, by the path of the sidecar or the set.
        waiting: The files that the plan has to see to.
        advisers: Parity that is asked, though the command is not about it.
    """

    def __init__(self, command: Command, reach: Reach, workers: Workers, meter: Meter) -> None:
        self.command, self.reach, self._workers, self._meter = command, reach, workers, meter
        self.may_repeat = workers.may_repeat
        self.files: dict[str, FileLook] = {}
        self.sets: dict[str, SetLook] = {}
        self.waiting: dict[str, Target] = {}
        self.advisers: set[str] = set()
        self._unread: list[Target] = []

    def look(self) -> Iterator[Outcome]:
        """Yield the outcomes that nothing can change any more, as they come."""
        command, reach = self.command, self.reach
        sets = [(target, self._reading(target)) for target in reach.sets.values()]
        protected = [target for target in reach.files if target.stamp]
        read = protected if self._reads_sidecars() else []
        sizes = {t.place.path: data_size(t.place.path) for t, how in sets if how == Reading.ALL}
        total = sum(sizes.values()) + sum(
            t.file.size for t in read if not isinstance(command, Protect)
        )
        with self._meter.phase("checking", total) as progress:
            look_at = partial(look_at_target, command, reach.store_folder)
            looks = self._workers.map(
                look_at, sets, lambda item: sizes.get(item[0].place.path, 0), progress
            )
            for (target, reading), look in zip(sets, looks, strict=True):
                yield from self._take_set(target, reading, look)
            self._leave_to_sets()
            yield from reach.errors.values()
            self.waiting = {t.file.path: t for t in reach.files if not (t.stamp and read)}
            if isinstance(command, Protect) and not (command.update or command.force):
                self._unread += protected
                self.advisers.update(target.sidecar for target in protected)
                yield from (lines.has_sidecar(self.waiting.pop(t.file.path)) for t in protected)
            yield from self._look_at_files(read, progress, must_read=False)
        yield from self._look_at_orphans(reach.orphans)

    def case(self, more: Iterable[Seen] = ()) -> Case:
        """Ask whatever other parity may know a file that is not settled, or one of the `more`."""
        self._find_advisers()
        if not (self.files or self._unread or any(look.spread for look in self.sets.values())):
            return Case()
        while True:
            case = self._loose_case(more)
            doubts = Doubts(case)
            if not (doubts and self._read_doubted(doubts)):
                break
        intact = (look.pair for look in self.files.values() if look.pair.state == State.INTACT)
        members = (look.unchanged_pairs(doubts.may_concern) for look in self.sets.values())
        pairs = chain(intact, *members) if doubts else ()
        case.pairs += [p for p in pairs if p.state == State.INTACT and doubts.concerns(p)]
        if any(not pair.has_old_time for pair in case.having(State.DIFFERS)) or case.gone_folders:
            self._add_times(case)
        return case

    def parity_at(self, path: str) -> Parity:
        return (
            self.set_parity(path)
            if path in self.sets
            else SidecarParity(path, checking_of(self.command))
        )

    def set_parity(self, path: str) -> SetParity:
        look = self.sets[path]
        return SetParity(
            look.place, checking_of(self.command), look.stamp, look.respelled_sources()
        )

    def _reads_sidecars(self) -> bool:
        command = self.command
        if isinstance(command, Protect):
            return command.update and not command.force
        if isinstance(command, Repair) and not (command.dry_run or self._workers.may_repeat):
            # With nobody else to ask, the repair's own check is all the look that is needed.
            reach, others = self.reach, Neighbours(self.reach)
            alone = len(reach.files) == 1 and not (reach.orphans or reach.sets)
            return not alone or any(chain(others.gone(reach.files), others.alike(reach.files)))
        return isinstance(command, Verify | Repair)

    def _reading(self, target: FolderTarget) -> Reading | None:
        command = self.command
        if not isinstance(command, Protect):
            return Reading.ALL
        if target.whole and (command.force or not target.exists):
            return None
        return Reading.ALL_IF_CHANGED if command.update else Reading.NONE

    def _take_set(
        self, target: FolderTarget, reading: Reading | None, look: SetLook | Outcome
    ) -> Iterator[Outcome]:
        command, path = self.command, target.place.path
        if reading == Reading.NONE:
            self.advisers.add(path)
            yield lines.set_left(target)
        if isinstance(look, Outcome):
            yield from [look] if reading != Reading.NONE else []
            return
        if reading == Reading.ALL_IF_CHANGED and (self._is_recoded(look) or target.belongs_at):
            look = read_members(False, (look, look.manifest.files()), no_progress)
        self.sets[path] = look
        if isinstance(command, Verify | Repair):
            yield from lines.clean_members(look)

    def _is_recoded(self, look: SetLook) -> bool:
        command = self.command
        assert isinstance(command, Protect)
        with suppress(UsageError):  # the plan says so, if it holds for the folder as it is now
            if command.need:
                return look.spread != command.need.spread(look.manifest)
        return bool(command.spec) and look.spread != spread_for(look.manifest.sizes, command.spec)

    def checksum_list(self) -> str | None:
        """One among the files that are to be protected for the first time, unless any was asked."""
        if not isinstance(self.command, Protect) or self.reach.left_out is not None:
            return None
        for target in self.reach.files:
            if not target.stamp and is_checksum_list(os.path.basename(target.file.path)):
                return target.file.shown
        for look in self.sets.values():
            for entry in () if look.spread else look.listing.files():
                if is_checksum_list(look.listing.names[entry]):
                    return look.place.show(look.listing.path(entry))
        return None

    def _leave_to_sets(self) -> None:
        """The walk knew neither what sets leave out, nor the folders of those made elsewhere."""
        reach = self.reach
        for path, look in self.sets.items():
            place, patterns = look.place, Selection(excludes=look.listing.patterns)
            elsewhere = place.folder != reach.sets[path].place.folder

            def is_left(path: str, place: Place = place, kept: Selection = patterns) -> bool:
                return (inside := place.inside(path)) is not None and not kept.covers(inside)

            reach.errors = {at: error for at, error in reach.errors.items() if not is_left(at)}
            if elsewhere or (patterns.excludes and not isinstance(self.command, Protect)):
                reach.files = [
                    t
                    for t in reach.files
                    if t.stamp
                    or t.named
                    or not (place.inside(t.file.path) if elsewhere else is_left(t.file.path))
                ]

    def _look_at_files(
        self, targets: list[Target], progress: Progress, *, must_read: bool
    ) -> Iterator[Outcome]:
        look_at = partial(look_at_file, self.command, self.reach.store_folder, must_read)
        looks = self._workers.map(look_at, targets, lambda target: target.file.size, progress)
        for target, look in zip(targets, looks, strict=True):
            if isinstance(look, Outcome):
                yield look
                continue
            state = look.pair.state
            if state == State.UNREAD:
                self._unread.append(target)
            is_settled = state != State.DIFFERS and lines.needs_no_work(self.command, look)
            self.files[target.sidecar] = (
                look._replace(pair=look.pair._replace(finding=None)) if is_settled else look
            )
            if is_settled:
                yield lines.settled(self.command, self.reach, look)
            elif target.sidecar not in self.advisers:
                self.waiting[target.file.path] = target

    def _look_at_orphans(self, targets: list[Target]) -> Iterator[Outcome]:
        looks = self._workers.map(look_at_orphan, targets, lambda _: 0)
        for target, look in zip(targets, looks, strict=True):
            if not isinstance(look, Outcome):
                if not look.header.device:  # whose sidecar never has a file beside it
                    self.files[target.sidecar] = look
            elif os.path.lexists(target.sidecar):  # else another run has dropped it
                yield look

    def _find_advisers(self) -> None:
        """The sidecars beside files that were named, and the parity below a set's folder."""
        command, reach = self.command, self.reach
        forced = isinstance(command, Protect) and command.force
        doubted = [t for t in self.waiting.values() if not t.stamp or t.sidecar in self.files]
        neighbours = Neighbours(reach) if doubted else None
        found = Reach(reach.store)
        if neighbours and not isinstance(command, Accept):
            found.orphans += neighbours.gone(doubted)
            found.files += neighbours.alike([t for t in doubted if t.stamp or t.file.inode])
        walker = Walker(Verify(), found)
        for path, look in () if forced else self.sets.items():
            is_walked = not (
                reach.sets[path].whole or reach.sets[path].named or look.selection.only
            )
            may_have = look.listing.has_parity or reach.store
            is_loose = any(state != State.UNREAD for state in look.states.values()) or any(
                look.new()
            )
            if may_have and is_loose and not is_walked and os.path.isdir(look.place.folder):
                walker.add(look.place.shown or ".")
        found = walker.finish()
        found.sets = {path: below for path, below in found.sets.items() if not below.only}
        self.ask_too(found)

    def ask_too(self, found: Reach) -> None:
        """Take as advisers what is not part of the run."""
        reach = self.reach
        known = {*reach.sets, *(target.sidecar for target in (*reach.files, *reach.orphans))}
        files = [target for target in found.files if target.stamp and target.sidecar not in known]
        orphans = [target for target in found.orphans if target.sidecar not in known]
        sets = [(t, Reading.NONE) for path, t in found.sets.items() if path not in known]
        self.advisers.update(t.sidecar for t in (*files, *orphans))
        self._unread += files
        for _ in self._look_at_orphans(orphans):
            pass  # parity that cannot be read has no say
        look_at = partial(look_at_target, self.command, reach.store_folder)
        for look in self._workers.map(look_at, sets, lambda _: 0):
            if isinstance(look, SetLook):
                self.advisers.add(look.place.path)
                self.sets[look.place.path] = look

    def _loose_case(self, more: Iterable[Seen]) -> Case:
        looks = self.files.values()
        case = Case([look.pair for look in looks if look.pair.state in (State.DIFFERS, State.GONE)])
        case.new += [*more, *(target.file for target in self.waiting.values() if not target.stamp)]
        if gone := {
            above for pair in case.having(State.GONE) for above in folders_above(pair.record.path)
        }:
            case.gone_folders.update(folder for folder in gone if not os.path.isdir(folder))
        if case.gone_folders or self.sets:
            old = {
                above
                for look in looks
                if look.pair.file
                for above in folders_above(look.pair.record.path)
            }
            case.new_folders.update(
                f for file in case.new for f in folders_above(file.path) if f not in old
            )
        for path, look in self.sets.items():
            is_adviser = path in self.advisers
            look.add_to(
                case,
                Rule.EDITABLE if is_adviser else rule_of(self.command),
                with_new=not is_adviser,
            )
        return case

    def _read_doubted(self, doubts: Doubts) -> bool:
        """Read the files that size and time cannot vouch for after all. False if there are none."""
        targets = [target for target in self._unread if doubts.needs_reading(target.file)]
        self._unread = [target for target in self._unread if not doubts.needs_reading(target.file)]
        for _ in self._look_at_files(targets, no_progress, must_read=True):
            pass  # they have had their lines, unless they now turn out to differ
        asked = []
        for path, look in self.sets.items():
            states = set(look.states.values())
            if path not in self.advisers and {State.UNREAD} < states:  # it is to be written anew
                asked.append((look, list(look.manifest.files())))
            elif State.UNREAD in states:
                pairs = look.unchanged_pairs(doubts.may_need_reading)
                unread = [
                    p for p in pairs if p.state == State.UNREAD and doubts.needs_reading(p.seen)
                ]
                asked += [(look, [pair.record.member for pair in unread])] if unread else []
        reading = partial(read_members, checking_of(self.command).cached)
        self.sets |= {
            look.place.path: look for look in self._workers.map(reading, asked, lambda _: 0)
        }
        return bool(targets or asked)

    def _add_times(self, case: Case) -> None:
        for look in self.files.values():
            if (pair := look.pair).state in (State.INTACT, State.UNREAD):
                if pair.has_old_time:
                    case.steady[os.path.dirname(pair.seen.path)] += 1
                else:
                    case.retimed[pair.seen.path] = pair.seen.mtime_ns
        for members in self.sets.values():
            members.add_times_to(case)
