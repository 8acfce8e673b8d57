"""The plan for files that have a sidecar, or are to get one."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import replace

from eccstream.disk.names import undo_path
from eccstream.errors import EccError
from eccstream.match.ruling import Ruling, main_pair, said_of
from eccstream.match.terms import SIDECARS, Pair, Record, State
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason, because
from eccstream.report import Report
from eccstream.scrub import lines
from eccstream.scrub.commands import Accept, Protect, Repair, Verify, checking_of, takes_as_good
from eccstream.scrub.gathering import Gathering
from eccstream.scrub.looking import FileLook
from eccstream.scrub.reach import Target
from eccstream.scrub.steps import CheckContainer, MendFile, Say, Step, WriteSidecar
from eccstream.scrub.upkeep import DropSidecar, TendUndoFile


class FilePlanner:
    def __init__(self, gathered: Gathering, ruling: Ruling) -> None:
        self._gathered, self._ruling = gathered, ruling
        self._command, self._store = gathered.command, gathered.reach.store_folder
        self._forced = takes_as_good(self._command)
        self._pairs: dict[str, list[Pair]] = defaultdict(list)
        self._left_to_sets: set[str] = set()
        for pair in ruling.pairs:
            if pair.file and pair.record.layer == SIDECARS:
                self._pairs[pair.file.path].append(pair)
            elif pair.file and pair.record.parity not in gathered.advisers:
                self._left_to_sets.update([pair.file.path] if pair.holds or pair.moved else [])
        journalled = (p.seen for p in ruling.pairs if p.holds and p.seen.journalled)
        self._half_repaired = {seen.identity for seen in journalled}
        self._needed = self._find_needed()
        self._undo_files = left_undo_files(gathered, ruling)
        self.reports: list[Outcome] = []
        self._followers: dict[str, str] = {}
        """For each sidecar that a file has left, the path of that file."""

    def rounds(self) -> list[list[Step]]:
        """The names of one file take turns, if it is to be mended."""
        rounds: dict[int, list[Step]] = defaultdict(list)
        turns = Counter[Hashable]()
        for target in self._targets():
            pairs = self._pairs.get(target.file.path, [])
            step = self._protect(target, pairs) if self._protecting else self._check(target, pairs)
            if isinstance(step, Outcome) and self._protecting:  # sidecars are written in groups
                self.reports.append(self._with_undo_file(target, step))
            elif isinstance(step, Outcome):
                rounds[0].append(Say([self._with_undo_file(target, step)]))
            elif step:
                rounds[turns[target.file.identity]].append(step)
                turns[target.file.identity] += isinstance(step, MendFile)
        return list(rounds.values())

    def tidying(self) -> list[Step]:
        """Call this after `rounds`. It sees to sidecars whose files are gone, and to undo files."""
        command, gathered, steps = self._command, self._gathered, list[Step]()
        pruning = isinstance(command, Protect) and command.prune
        gone = {pair.record.parity for pair in self._ruling.pairs if pair.state == State.GONE}
        unneeded = gone - self._needed
        for sidecar, look in gathered.files.items():
            if look.pair.state != State.GONE:
                continue
            if sidecar in self._followers and sidecar not in self._needed:
                steps.append(DropSidecar(look.target, self._store, after=self._followers[sidecar]))
            elif sidecar in gathered.advisers:
                continue
            elif isinstance(command, Accept) or (pruning and sidecar in unneeded):
                steps.append(self._prune(look))
            elif sidecar in gone or (self._forced and sidecar not in self._followers):
                steps.append(Say([lines.gone(look)]))
        if pruning or isinstance(command, Verify | Repair):
            steps += (TendUndoFile(t, command, self._store) for t in gathered.reach.undo_files)
        return steps

    @property
    def _protecting(self) -> bool:
        return isinstance(self._command, Protect | Accept)

    def _targets(self) -> list[Target]:
        """A sidecar follows its file also into the folder of a set."""
        gathered, waiting = self._gathered, self._gathered.waiting
        targets = {t.file.path: t for t in gathered.reach.files if t.file.path in waiting}
        for path, pairs in self._pairs.items():
            left = {pair.record.parity for pair in pairs if pair.moved}
            if path not in targets and not left <= gathered.advisers:
                sidecar = gathered.reach.sidecar_for(path)
                if sidecar not in gathered.advisers:
                    targets[path] = Target(pairs[0].seen, sidecar)
        # Of a file's names, that which has its journal is the one to finish the repair.
        return sorted(targets.values(), key=lambda t: not (t.file.inode and t.file.journalled))

    def _check(self, target: Target, pairs: list[Pair]) -> Step | Outcome | None:
        command, own = self._command, self._gathered.files.get(target.sidecar)
        mending = command if isinstance(command, Repair) else None
        if not (pairs or target.stamp):
            if target.file.path in self._left_to_sets and not lines.is_named_as_container(target):
                return None
            return CheckContainer(target, self._store, checking_of(command), mending)
        pair = main_pair(pairs) if pairs else own.pair if own else None
        if mending and (pair is None or _may_be_mended(pair)):
            left = self._left_undo_files(pair.record) if pair and pair.moved else ()
            return MendFile(target, self._store, mending, pair, left, self._gathered.may_repeat)
        assert pair
        return said_of(pair, pairs)

    def _protect(self, target: Target, pairs: list[Pair]) -> Step | Outcome | None:
        command, seen = self._command, target.file
        assert isinstance(command, Protect | Accept)
        own, held = self._gathered.files.get(target.sidecar), self._ruling.held.get(seen.identity)
        # What is plainly damaged is accepted only by its own name.
        is_unasked = isinstance(command, Accept) and not target.named
        forced = self._forced and not (is_unasked and held and held.state == State.DAMAGED)
        is_the_sets = held and seen.path in self._left_to_sets and not any(p.holds for p in pairs)
        if seen.path in (self._gathered.reach.left_out or ()) or (is_the_sets and not forced):
            return None
        if not forced and (objection := self._objection(target, pairs)):
            return objection
        followed = (p for p in pairs if p.moved and p.state in (State.INTACT, State.EDITED))
        moved = next((pair.record for pair in followed), None)
        if moved:
            self._followers[moved.parity] = seen.path
        origin = moved or self._ruling.copies.get(seen.path)
        former = self._gathered.files.get(moved.parity) if moved else own
        return WriteSidecar(
            target,
            self._store,
            command.spec or (former.header.layout.spec if former else None),
            keeps_code=isinstance(command, Accept),
            forced=forced,
            moved_from=moved.shown if moved else None,
            left_undo_files=self._left_undo_files(origin) if origin else (),
        )

    def _objection(self, target: Target, pairs: list[Pair]) -> Outcome | None:
        """Why a file is to get no new sidecar."""
        seen, pair = target.file, main_pair(pairs) if pairs else None
        held, own = self._ruling.held.get(seen.identity), self._gathered.files.get(target.sidecar)
        if seen.identity in self._half_repaired and not (pair and pair.moved and seen.journalled):
            cause = because(Reason.HALF_REPAIRED, EccError("a repair was interrupted"))
            return Outcome.of_error(seen.shown, cause)
        if pair and (pair.holds or pair.state == State.FAILED):
            return said_of(pair, pairs)
        if held:
            return replace(held.outcome, path=seen.shown)
        if target.sidecar in self._needed:
            message = "its old sidecar is still needed, by a file that was moved and is damaged"
            report, reason = Report(payload_bytes=seen.size), Reason.SIDECAR_NEEDED
            return Outcome(seen.shown, Status.MODIFIED, report, message, reason=reason)
        if self._ruling.is_evidence(seen.path):
            if pair and pair.state == State.INTACT and not pair.has_old_time:
                return said_of(pair, pairs)
            if own and not pair:
                return lines.unchanged(own)
        return None

    def _find_needed(self) -> set[str]:
        """A damaged file needs its old sidecar, and so does one that has to wait for that."""
        pairs = [pair for found in self._pairs.values() for pair in found if pair.moved]
        waiting = self._gathered.waiting
        behind = {
            waiting[p.seen.path].sidecar: p.record.parity for p in pairs if p.seen.path in waiting
        }
        needed: set[str] = set()
        for pair in () if self._forced else pairs:
            is_held = pair.holds or pair.seen.identity in self._ruling.held
            sidecar = pair.record.parity if is_held else None
            while sidecar and sidecar not in needed:
                needed.add(sidecar)
                sidecar = behind.get(sidecar)
        return needed

    def _left_undo_files(self, record: Record) -> tuple[str, ...]:
        return tuple(self._undo_files.get(self._ruling.contents.get(record, record), ()))

    def _prune(self, look: FileLook) -> Step:
        reach, sets = self._gathered.reach, self._gathered.sets.values()
        has_files = reach.files or reach.guards or any(len(one.listing) > 1 for one in sets)
        if self._store and not (has_files or self._forced or look.target.named):
            cause = EccError("the whole tree is empty, so nothing is pruned")
            return Say(
                [Outcome.of_error(look.target.file.shown, because(Reason.TREE_EMPTY, cause))]
            )
        return DropSidecar(look.target, self._store, pruned=lines.gone(look))

    def _with_undo_file(self, target: Target, outcome: Outcome) -> Outcome:
        if (own := self._gathered.files.get(target.sidecar)) and own.has_undo:
            outcome.extras["undo_file"] = lines.undo_shown(target)
        return outcome


def left_undo_files(gathered: Gathering, ruling: Ruling) -> dict[Hashable, list[str]]:
    """Those of sidecars that a file may have left, by content: it may have been any exact copy."""
    found: dict[Hashable, list[str]] = defaultdict(list)
    for look in gathered.files.values():
        if look.has_undo and look.pair.state in (State.GONE, State.DIFFERS):
            content = ruling.contents.get(look.pair.record, look.pair.record)
            found[content].append(undo_path(look.target.sidecar))
    return dict(found)


def _may_be_mended(pair: Pair) -> bool:
    is_lost = pair.outcome.status == Status.BEYOND_REPAIR
    return pair.state in (State.INTACT, State.DAMAGED) and not is_lost
