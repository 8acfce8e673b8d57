"""The first step of a run: have all the parity in its reach look at its files, and make a case."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, filterfalse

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
from eccstream.scrub.set_finder import leave_to_set
from eccstream.scrub.walk import Walker
from eccstream.scrub.workers import Workers
from eccstream.sets.look import Reading, SetLook
from eccstream.sets.parity import SetParity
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
        sizes = {t.place.path: data_size(t.place.path) for t, how in sets if how == Reading.ALL}
        read = self._sidecars_to_read()
        is_checking = isinstance(command, Verify | Repair)
        total = sum(sizes.values()) + sum(target.file.size for target in read if is_checking)
        with self._meter.phase("checking", total) as progress:
            looks = self._workers.map(
                partial(look_at_target, command, reach.store_folder),
                sets,
                lambda item: sizes.get(item[0].place.path, 0),
                progress,
            )
            for (target, reading), look in zip(sets, looks, strict=True):
                yield from self._take_set(target, reading, look)
            for look in self.sets.values():
                leave_to_set(command, reach, look)
            yield from reach.errors.values()
            self.waiting = {target.file.path: target for target in reach.files}
            for path in (target.file.path for target in read):
                del self.waiting[path]
            if isinstance(command, Protect) and not (command.update or command.force):
                self._unread += (target for target in reach.files if target.stamp)
                self.advisers.update(target.sidecar for target in self._unread)
                yield from (lines.has_sidecar(self.waiting.pop(t.file.path)) for t in self._unread)
            yield from self._look_at_files(read, progress, must_read=isinstance(command, Accept))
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
        if path in self.sets:
            return self.set_parity(path)
        return SidecarParity(path, checking_of(self.command))

    def set_parity(self, path: str) -> SetParity:
        look, checking = self.sets[path], checking_of(self.command)
        sources = look.respelled_sources()
        return SetParity(look.place, checking, look.stamp, sources, manifest=look.manifest)

    def _sidecars_to_read(self) -> list[Target]:
        command, reach = self.command, self.reach
        protected = [target for target in reach.files if target.stamp]
        if isinstance(command, Accept):
            return [target for target in protected if not target.named]
        if isinstance(command, Protect):
            return protected if command.update and not command.force else []
        if isinstance(command, Repair) and not (command.dry_run or self.may_repeat):
            # With nobody else to ask, the repair's own check is all the look that is needed.
            is_alone = len(reach.files) == 1 and not (reach.orphans or reach.sets)
            if is_alone and not any(self._neighbours(protected)):
                return []
        return protected if isinstance(command, Verify | Repair) else []

    def _neighbours(self, doubted: list[Target]) -> Iterator[Target]:
        neighbours = Neighbours(self.reach)
        yield from neighbours.gone(doubted)
        yield from neighbours.alike([t for t in doubted if t.stamp or t.file.inode])
        if rule_of(self.command) == Rule.FORCED:
            yield from neighbours.changed(doubted)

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
        if reading == Reading.ALL_IF_CHANGED and self._is_recoded(look):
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

    def _look_at_files(
        self, targets: list[Target], progress: Progress, *, must_read: bool
    ) -> Iterator[Outcome]:
        look_at = partial(look_at_file, self.command, self.reach.store_folder, must_read)
        asked = [(target, self._rule_for(target.sidecar)) for target in targets]
        looks = self._workers.map(look_at, asked, lambda item: item[0].file.size, progress)
        for target, look in zip(targets, looks, strict=True):
            if isinstance(look, Outcome):
                yield look
                continue
            if look.pair.state == State.UNREAD:
                self._unread.append(target)
            if look.pair.state != State.DIFFERS and lines.needs_no_work(self.command, look):
                yield lines.settled(self.command, look)
                look = look._replace(pair=look.pair._replace(finding=None))  # to save memory
            elif target.sidecar not in self.advisers:
                self.waiting[target.file.path] = target
            self.files[target.sidecar] = look

    def _rule_for(self, parity: str) -> Rule:
        return Rule.EDITABLE if parity in self.advisers else rule_of(self.command)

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
        command, reach, found = self.command, self.reach, Reach(self.reach.store)
        doubted = [t for t in self.waiting.values() if not t.stamp or t.sidecar in self.files]
        for target in self._neighbours(doubted) if not isinstance(command, Accept) else ():
            (found.files if os.path.lexists(target.file.path) else found.orphans).append(target)
        walker = Walker(Verify(), found)
        is_forced = isinstance(command, Protect) and command.force
        for path, look in () if is_forced else self.sets.items():
            is_walked = path in self.advisers or reach.sets[path].is_walked
            may_have = (look.listing.has_parity or reach.store) and len(look.listing)
            if may_have and not is_walked and look.is_loose():
                walker.add(look.place.shown or ".")
        found = walker.finish()
        found.sets = {path: below for path, below in found.sets.items() if not below.only}
        self.ask_too(found)

    def ask_too(self, found: Reach) -> None:
        """Take as advisers what is not part of the run."""
        reach = self.reach
        known = {*reach.sets, *(target.sidecar for target in (*reach.files, *reach.orphans))}
        files = {t.sidecar: t for t in found.files if t.stamp and t.sidecar not in known}.values()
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
        if rule_of(self.command) == Rule.FORCED:
            case.forced.update(self.waiting)
        gone = _folders_of(pair.record.path for pair in case.having(State.GONE))
        case.gone_folders.update(filterfalse(os.path.isdir, gone))
        if case.new and (case.gone_folders or self.sets):
            old = _folders_of(look.pair.record.path for look in looks if look.pair.file)
            case.new_folders.update(_folders_of(file.path for file in case.new) - old)
        for path, look in self.sets.items():
            look.add_to(case, self._rule_for(path), with_new=path not in self.advisers)
        if rule_of(self.command) == Rule.FORCED:
            case.forced.update(p.seen.path for p in case.pairs if p.file and p.rule == Rule.FORCED)
        return case

    def _read_doubted(self, doubts: Doubts) -> bool:
        """Read the files that size and time cannot vouch for after all. False if there are none."""
        unread, self._unread, targets = self._unread, [], list[Target]()
        for target in unread:
            is_doubted = doubts.needs_reading(target.file) or target.is_changed
            (targets if is_doubted else self._unread).append(target)
        for _ in self._look_at_files(targets, no_progress, must_read=True):
            pass  # they have had their lines, unless they now turn out to differ
        members = ((look, self._doubted_members(look, doubts)) for look in self.sets.values())
        asked = [(look, doubted) for look, doubted in members if doubted]
        reading = partial(read_members, checking_of(self.command).cached)
        for look in self._workers.map(reading, asked, lambda _: 0):
            self.sets[look.place.path] = look
        return bool(targets or asked)

    def _doubted_members(self, look: SetLook, doubts: Doubts) -> list[int]:
        states = set(look.states.values())
        if look.place.path not in self.advisers and {State.UNREAD} < states:  # it is to be renewed
            return list(look.manifest.files())
        pairs = look.unchanged_pairs(doubts.may_need_reading) if State.UNREAD in states else ()
        unread = (pair for pair in pairs if pair.state == State.UNREAD)
        return [pair.record.member for pair in unread if doubts.needs_reading(pair.seen)]

    def _add_times(self, case: Case) -> None:
        for look in self.files.values():
            if (pair := look.pair).state in (State.INTACT, State.UNREAD):
                if pair.has_old_time:
                    case.steady[os.path.dirname(pair.seen.path)] += 1
                else:
                    case.retimed[pair.seen.path] = pair.seen.mtime_ns
        for members in self.sets.values():
            members.add_times_to(case)


def _folders_of(paths: Iterable[str]) -> set[str]:
    """All that lie above them."""
    nearest = set(map(os.path.dirname, paths))
    return nearest.union(*map(folders_above, nearest))
