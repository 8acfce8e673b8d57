"""Find out whether members that are damaged or gone can come back. Subclasses bring them back."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

from eccstream.disk.reading import DiskFile, no_progress
from eccstream.match.ruling import note_move
from eccstream.match.terms import Pair, State
from eccstream.outcome import Outcome, Status, attempt
from eccstream.parity.making import spread_body
from eccstream.reasons import Reason
from eccstream.repair.driver import verify_file
from eccstream.report import Report, add_damage
from eccstream.sets.manifest import Kind
from eccstream.sets.member import Member
from eccstream.sets.parity import SetParity
from eccstream.sets.place import Place
from eccstream.sets.recovery import Recovery
from eccstream.text import format_size


class Want(NamedTuple):
    """A member to see to, with its path in the folder that it is to be made in.

    A folder that is not GONE is one that a repair has left unfinished.
    """

    pair: Pair
    inside: str

    def identity(self, place: Place) -> Hashable:
        """Of its file, or of the one that is to be made."""
        return self.pair.file.identity if self.pair.file else place.full(self.inside)


@dataclass(frozen=True)
class Task:
    """Attributes:
    others: Damaged members that the command is not about.
    own: Whether to see to the set itself too.
    bare: The folder is empty or gone. Unless all can come back, it may only be unmounted.
    links: For each inode with several names, how many it has.
    absences: What else takes up parity, as it is shown and with its size, the largest first.
    done: Paths and inodes that other parity has mended since this was planned.
    """

    parity: SetParity
    wants: Sequence[Want]
    others: Sequence[Want] = ()
    own: bool = False
    bare: bool = False
    links: Mapping[Hashable, int] = field(default_factory=dict)
    absences: Sequence[tuple[str, int]] = ()
    done: Set[Hashable] = frozenset()


class Tended(NamedTuple):
    """An outcome for each want, or None for a folder or link that was only copied."""

    outcomes: list[Outcome | None]
    own: Outcome | None
    capacity_used: float


class Check(ExitStack):
    """`file` is the set, under its lock."""

    def __init__(self, task: Task, file: DiskFile, recovery: Recovery) -> None:
        super().__init__()
        self.task, self.file, self.recovery = task, file, recovery
        self.place, self.manifest = task.parity.place, recovery.manifest

    def run(self) -> Tended:
        own = self._check_set() if self.task.own else None
        outcomes: list[Outcome | None] = []
        for want in self.task.wants:
            path = self.place.full(want.inside)
            outcome = attempt(path, _shown(want.pair), partial(self._tend, want))
            if outcome.reason in (Reason.PARITY_EXCEEDED, Reason.MEMBER_LOST):
                self._blame_absence(outcome)
            if want.pair.moved:
                note_move(outcome, want.pair.record)
            is_file = self.manifest.kinds[want.pair.record.member] == Kind.FILE
            outcomes.append(outcome if is_file or outcome.status != Status.CLEAN else None)
        self._finish()
        return Tended(outcomes, own, self.recovery.capacity_used)

    def _blame_absence(self, outcome: Outcome) -> None:
        """It may only be unmounted, and then nothing is lost."""
        for shown, size in self.task.absences:
            if not outcome.path.startswith(os.path.join(shown, "")):
                outcome.message += (
                    f"; {shown} ({format_size(size)}) is away and uses up the parity, "
                    "so try again once that is back"
                )
                return

    def _tend(self, want: Want) -> Outcome:
        member = Member(self.recovery, want.pair, self.task.parity.checking.draw_map)
        if want.pair.state == State.GONE:
            may_be_unmounted = self.task.bare and not self.task.parity.checking.copies
            if may_be_unmounted and not self._all_can_be_had:
                return _absence(member.report(), whole=False)
            return self._gone(member, want.inside)
        if self.manifest.kinds[member.number] == Kind.FOLDER:
            return self._unfinished(member, want.inside)
        return self._present(member, want.inside)

    def _present(self, member: Member, inside: str) -> Outcome:
        with self.recovery.files.open(member.pair.seen) as file:
            return verify_file(file, member)

    def _unfinished(self, member: Member, inside: str) -> Outcome:
        message, reason = "a repair was interrupted", Reason.REPAIR_INTERRUPTED
        return Outcome("", Status.REPAIRABLE, member.report(), message, reason=reason)

    def _gone(self, member: Member, inside: str) -> Outcome:
        """Nothing is read where the result is certain."""
        report, recovery = member.report(), self.recovery
        if member.number not in recovery.lacking:
            return _absence(report, whole=True)
        if self._solves_anyway or (used := recovery.sure_load) is None:
            return _absence(*member.read())
        report.rebuilt_sectors = -(-member.size // recovery.stored.spread.sector_size)
        report.capacity_used = used
        return _absence(report, whole=True)

    @cached_property
    def _solves_anyway(self) -> bool:
        damaged = any(want.pair.state == State.DAMAGED for want in self.task.wants)
        return damaged or self.task.parity.checking.deep

    @cached_property
    def _all_can_be_had(self) -> bool:
        return all(map(self.recovery.is_whole, sorted(self.recovery.lacking)))

    def _check_set(self) -> Outcome:
        stored = self.recovery.stored
        outcome, own = Outcome(self.place.shown_set, Status.CLEAN), stored.check()
        outcome.report.code = str(stored.spread.spec)
        add_damage(outcome.report, own.report)
        if own.loss or self._parity_is_wrong:
            outcome.message = "part of it is lost" if own.loss else "its parity is wrong"
            outcome.status = Status.REPAIRABLE if self._all_can_be_had else Status.BEYOND_REPAIR
            reason = None if own.loss else Reason.PARITY_WRONG
            outcome.reason = reason if self._all_can_be_had else Reason.SET_INCOMPLETE
        elif own.report.damaged or stored.half_repaired:
            outcome.status = Status.REPAIRABLE
        return outcome

    @cached_property
    def _parity_is_wrong(self) -> bool:
        """With a member lost for good, there is nothing to compute it from."""
        stored = self.recovery.stored
        if not (self.task.parity.checking.deep and self._all_can_be_had):
            return False
        with closing(spread_body(self.recovery.data, stored.spread, no_progress)) as body:
            return not stored.body().matches(body)

    def _finish(self) -> None:
        pass


def tend(
    task: Task, make: Callable[[Task, DiskFile, Recovery], Check], *, exclusive: bool = False
) -> Tended:
    with (
        task.parity.open(exclusive=exclusive) as (file, recovery),
        make(task, file, recovery) as check,
    ):
        return check.run()


def rebuilt(report: Report, whole: bool) -> Outcome:
    """The outcome of an attempt to make a member anew."""
    if not whole:
        return _absence(report, whole)
    message, reason = "was gone, and is back", Reason.MEMBER_REBUILT
    return Outcome("", Status.REPAIRED, report, message, reason=reason)


def _absence(report: Report, whole: bool) -> Outcome:
    status, message, reason = (
        (Status.REPAIRABLE, "gone, and can be rebuilt", Reason.MEMBER_GONE)
        if whole
        else (Status.MISSING, "gone, and too much is lost to rebuild it", Reason.MEMBER_LOST)
    )
    return Outcome("", status, report, message, reason=reason)


def _shown(pair: Pair) -> str:
    return pair.file.shown if pair.file else pair.record.shown
