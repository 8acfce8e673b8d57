"""The steps of a plan that work on a set. Each runs in any process, and is safe to run twice."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

from eccstream import system
from eccstream.container.check import refuse_to_replace
from eccstream.disk.names import SET_NAME, is_ours, undo_path
from eccstream.disk.reading import Progress
from eccstream.errors import UsageError
from eccstream.match.terms import State
from eccstream.outcome import FILE_ERRORS, Outcome, Status
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason
from eccstream.report import Report
from eccstream.scrub import lines
from eccstream.scrub.commands import Copy, Repair
from eccstream.scrub.steps import Result, Step
from eccstream.scrub.store import check_folders
from eccstream.sets import copying, repair
from eccstream.sets.listing import Listing
from eccstream.sets.manifest import Manifest
from eccstream.sets.place import Place
from eccstream.sets.protect import Acceptance, write_folder
from eccstream.sets.spare import describe_spare
from eccstream.sets.tending import Check, Task, Tended, tend
from eccstream.text import count_of


class Spare(NamedTuple):
    """What the set's own line takes. `lost` are the members that no step tries to mend in place."""

    manifest: Manifest
    spread: Spread
    names: Mapping[int, int]
    lost: set[int]
    edited: set[int]
    remark: str


@dataclass(frozen=True)
class TendSet(Step):
    """Check the members that are damaged or gone; and mend or copy them, if either is asked for."""

    task: Task
    reports: Sequence[Outcome]
    spare: Spare | None
    store: str | None
    mending: Repair | None = None
    keeping: repair.Keeping | None = None
    copying: Copy | None = None
    one_file: bool = False
    last: Outcome | None = None
    may_repeat: bool = False

    def given(self, done: Set[Hashable]) -> Self:
        place = self.task.parity.place
        its = (
            w.pair.file.identity if w.pair.file else place.full(w.inside) for w in self.task.wants
        )
        return replace(self, task=replace(self.task, done=set(filter(done.__contains__, its))))

    def run(self, progress: Progress) -> Result:
        return _of_set(self.task.parity.place, self._run)

    def rehearse(self, progress: Progress) -> Result:
        outcomes = replace(self, mending=None).run(progress).outcomes
        return Result(list(map(lines.foreseen, outcomes)) if self.mending else outcomes)

    def _run(self) -> Result:
        task, place = self.task, self.task.parity.place
        tended, done = self._tend() if task.wants or task.own else Tended([], None, 0.0), []
        outcomes, mended, unmended = list(self.reports), set(), False
        for (pair, inside), outcome in zip(task.wants, tended.outcomes, strict=False):
            if outcome is None:
                continue
            is_gone = pair.state == State.GONE
            if self.may_repeat and outcome.status == Status.CLEAN and not task.done:
                outcome.status = Status.REPAIRED  # by this step, before its worker died
            if outcome.status == Status.REPAIRED:
                done.append(pair.file.identity if pair.file else place.full(inside))
            if pair.moved:
                outcome.note_move(pair.record.shown)
            if pair.moved and outcome.status == Status.REPAIRABLE:
                outcome.reason = outcome.reason or Reason.MOVED_AND_DAMAGED
            mended |= {pair.record.member} if is_gone and outcome.ok else set()
            unmended |= not (is_gone or outcome.ok)
            outcomes.append(outcome)
        for outcome in outcomes:
            outcome.extras["set"] = place.shown_set
        outcomes.sort(key=lambda o: (o.status == Status.UNPROTECTED, o.path.split(os.sep)))
        own = self.last
        if spare := self.spare:
            own = tended.own or Outcome(
                place.shown_set, Status.CLEAN, Report(str(spare.spread.spec))
            )
            own.message = "; ".join(filter(None, [own.message, spare.remark]))
            own.report.capacity_used = max(own.report.capacity_used, tended.capacity_used)
            lost, used = spare.lost - mended, tended.capacity_used * unmended
            describe_spare(own, *spare[:3], lost=lost, edited=spare.edited, used=used)
        return Result([*outcomes, *filter(None, [own])], done)

    def _tend(self) -> Tended:
        if self.copying:
            output = self.copying.output
            one_file = self.one_file and not os.path.isdir(output)
            into = copying.Output(output, one_file, self.copying.force, self.copying.salvage)
            task = replace(self.task, wants=self.task.wants[:1]) if one_file else self.task
            return tend(task, partial(copying.Copy, output=into))
        if not self.mending:
            return tend(self.task, Check)
        for path, kept_in in self.keeping.elsewhere.items() if self.keeping and self.store else ():
            check_folders(self.store or "", kept_in, create_like=path)
        return tend(self.task, partial(repair.Repair, keeping=self.keeping), exclusive=True)


@dataclass(frozen=True)
class WriteSet(Step):
    """`belongs_at` is where in the store it is to lie, if that is not where it is."""

    place: Place
    listing: Listing
    home: str
    spread: Spread
    stamp: tuple[int, int] | None
    dropped: Sequence[Outcome]
    store: str | None
    belongs_at: str | None

    @property
    def size(self) -> int:
        return self.spread.size

    def run(self, progress: Progress) -> Result:
        return _of_set(self.place, lambda: self._write(progress))

    def rehearse(self, progress: Progress) -> Result:
        words = f"would be written, for {count_of(self.listing.count_files(), 'file')}"
        own = lines.planned(self.place.shown_set, sum(self.listing.sizes), "write", words)
        return Result([*map(_would_drop, self.dropped), own])

    def _write(self, progress: Progress) -> Result:
        place, self.listing.home = self.place, self.home
        if self.store:
            like = os.path.join(place.folder, SET_NAME)
            check_folders(self.store, self.belongs_at or place.path, create_like=like)
        if self.belongs_at:
            with suppress(FileNotFoundError):
                system.rename(undo_path(place.path), undo_path(self.belongs_at))
            with suppress(FileNotFoundError):
                system.rename(place.path, self.belongs_at)
            place = replace(place, path=self.belongs_at, shown_set=self.belongs_at)
        beside, name = os.path.split(place.path)
        # A walk leaves all that lies beside a set of the usual name to it, and makes no sidecars.
        if (
            self.home
            and not self.stamp
            and name.lower() == SET_NAME
            and not all(map(is_ours, os.listdir(beside)))
        ):
            raise UsageError("would pass for the set of the files beside it; give it another name")
        return _written(
            place,
            write_folder(place, self.listing, self.spread, self.stamp, progress),
            self.dropped,
        )


@dataclass(frozen=True)
class AcceptInSet(Step):
    acceptance: Acceptance
    reports: Sequence[Outcome]

    @property
    def size(self) -> int:
        return sum(source.sizes[number] for source, number in self.acceptance.entries.values())

    def run(self, progress: Progress) -> Result:
        place = self.acceptance.parity.place
        return _of_set(
            place, lambda: _written(place, self.acceptance.write(progress), self.reports)
        )

    def rehearse(self, progress: Progress) -> Result:
        shown, words = (
            self.acceptance.parity.place.shown_set,
            "would be written, with what was named",
        )
        return Result([*self.reports, lines.planned(shown, self.size, "write", words)])


@dataclass(frozen=True)
class DropSet(Step):
    """For a set in a store whose folder has been deleted."""

    place: Place
    dropped: Sequence[Outcome]

    def run(self, progress: Progress) -> Result:
        return _of_set(self.place, self._drop)

    def rehearse(self, progress: Progress) -> Result:
        return Result(
            [
                *map(_would_drop, self.dropped),
                lines.planned(self.place.shown_set, 0, "drop", "would be pruned"),
            ]
        )

    def _drop(self) -> Result:
        refuse_to_replace(self.place.path)
        with suppress(FileNotFoundError):
            system.remove(self.place.path)
        message = "its folder is gone, and it was pruned"
        own = Outcome(
            self.place.shown_set, Status.MISSING, Report(), message, {"pruned": True}, Reason.PRUNED
        )
        return _written(self.place, [own], self.dropped)


def _written(place: Place, outcomes: list[Outcome], along: Sequence[Outcome]) -> Result:
    """The set's own outcome comes last. Those that go `along` are told only if it was written."""
    *others, own = outcomes
    others += along if own.ok else ()
    for outcome in others:
        outcome.extras["set"] = place.shown_set
    return Result([*others, own], [place.path] * own.ok)


def _would_drop(outcome: Outcome) -> Outcome:
    return lines.planned(
        outcome.path, outcome.report.payload_bytes, "drop", "would be dropped from the set"
    )


def _of_set(place: Place, work: Callable[[], Result]) -> Result:
    try:
        return work()
    except BrokenPipeError:  # the reader has left, which is no fault of the set
        raise
    except FILE_ERRORS as error:
        return Result([replace(Outcome.of_error(place.path, error), path=place.shown_set)])
