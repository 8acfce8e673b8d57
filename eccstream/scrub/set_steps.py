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
from eccstream.sets.tending import Check, Task, Tended, Want, tend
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
    spare: Spare | None = None
    store: str | None = None
    mending: Repair | None = None
    keeping: repair.Keeping | None = None
    copying: Copy | None = None
    one_file: bool = False
    last: Outcome | None = None
    may_repeat: bool = False

    def given(self, done: Set[Hashable]) -> Self:
        its = (want.identity(self.task.parity.place) for want in self.task.wants)
        return replace(self, task=replace(self.task, done=set(filter(done.__contains__, its))))

    def run(self, progress: Progress) -> Result:
        return _of_set(self.task.parity.place, self._run)

    def rehearse(self, progress: Progress) -> Result:
        outcomes = replace(self, mending=None).run(progress).outcomes
        return Result(list(map(lines.foreseen, outcomes)) if self.mending else outcomes)

    def _run(self) -> Result:
        task, place = self.task, self.task.parity.place
        tended = self._tend() if task.wants or task.own else Tended([], None, 0.0)
        told = [(w, o) for w, o in zip(task.wants, tended.outcomes, strict=False) if o]
        for _, outcome in told if self.may_repeat and not task.done else ():
            if outcome.status == Status.CLEAN:
                outcome.status = Status.REPAIRED  # by this step, before its worker died
        outcomes = [*self.reports, *(outcome for _, outcome in told)]
        for outcome in outcomes:
            outcome.extras["set"] = place.shown_set
        outcomes.sort(key=lambda o: (o.status == Status.UNPROTECTED, o.path.split(os.sep)))
        own = self._own_line(self.spare, tended, told) if self.spare else self.last
        done = [want.identity(place) for want, o in told if o.status == Status.REPAIRED]
        return Result([*outcomes, *filter(None, [own])], done)

    def _own_line(self, spare: Spare, tended: Tended, told: list[tuple[Want, Outcome]]) -> Outcome:
        shown = self.task.parity.place.shown_set
        own = tended.own or Outcome(shown, Status.CLEAN, Report(str(spare.spread.spec)))
        own.message = "; ".join(filter(None, [own.message, spare.remark]))
        own.report.capacity_used = max(own.report.capacity_used, tended.capacity_used)
        back = {w.pair.record.member for w, o in told if w.pair.state == State.GONE and o.ok}
        is_damaged = any(w.pair.state != State.GONE and not o.ok for w, o in told)
        lost, used = spare.lost - back, tended.capacity_used * is_damaged
        describe_spare(own, *spare[:3], lost=lost, edited=spare.edited, used=used)
        return own

    def _tend(self) -> Tended:
        if self.copying:
            output = self.copying.output
            one_file = self.one_file and not os.path.isdir(output)
            into = copying.Output(output, one_file, self.copying.force, self.copying.salvage)
            task = replace(self.task, wants=self.task.wants[:1]) if one_file else self.task
            return tend(task, partial(copying.Copy, output=into))
        if not self.mending:
            return tend(self.task, Check)
        if self.keeping and self.store:
            for path, (kept_in, _) in self.keeping.elsewhere.items():
                check_folders(self.store, kept_in, create_like=path)
        return tend(self.task, partial(repair.Repair, keeping=self.keeping), exclusive=True)


@dataclass(frozen=True)
class WriteSet(Step):
    place: Place
    listing: Listing
    home: str
    spread: Spread
    stamp: tuple[int, int] | None
    dropped: Sequence[Outcome]
    store: str | None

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
            check_folders(self.store, place.path, create_like=os.path.join(place.folder, SET_NAME))
        beside, name = os.path.split(place.path)
        # A walk leaves all that lies beside a set of the usual name to it, and makes no sidecars.
        is_new_elsewhere = self.home and not self.stamp
        if (
            is_new_elsewhere
            and name.lower() == SET_NAME
            and not all(map(is_ours, os.listdir(beside)))
        ):
            raise UsageError("would pass for the set of the files beside it; give it another name")
        outcomes = write_folder(place, self.listing, self.spread, self.stamp, progress)
        return _written(place, outcomes, self.dropped)


@dataclass(frozen=True)
class AcceptInSet(Step):
    acceptance: Acceptance
    reports: Sequence[Outcome]
    warnings: list[str]

    @property
    def size(self) -> int:
        return sum(source.sizes[number] for source, number in self.acceptance.entries.values())

    def run(self, progress: Progress) -> Result:
        return _of_set(self.acceptance.parity.place, lambda: self._write(progress))

    def rehearse(self, progress: Progress) -> Result:
        shown = self.acceptance.parity.place.shown_set
        own = lines.planned(shown, self.size, "write", "would be written, with what was named")
        own.warn(self.warnings)
        return Result([*self.reports, own])

    def _write(self, progress: Progress) -> Result:
        *causes, own = self.acceptance.write(progress)
        own.warn(self.warnings * own.ok)
        return _written(self.acceptance.parity.place, [*self.reports, *causes, own], ())


@dataclass(frozen=True)
class MoveSet(Step):
    """Take a set to where it belongs in its store, now that its folder has been renamed."""

    place: Place
    store: str
    belongs_at: str

    def run(self, progress: Progress) -> Result:
        return _of_set(self.place, self._move)

    def rehearse(self, progress: Progress) -> Result:
        return Result([])

    def _move(self) -> Result:
        like = os.path.join(self.place.folder, SET_NAME)
        check_folders(self.store, self.belongs_at, create_like=like)
        for path_of in undo_path, str:
            with suppress(FileNotFoundError):
                system.rename(path_of(self.place.path), path_of(self.belongs_at))
        return Result([])


@dataclass(frozen=True)
class DropSet(Step):
    """For a set in a store whose folder has been deleted."""

    place: Place
    dropped: Sequence[Outcome]

    def run(self, progress: Progress) -> Result:
        return _of_set(self.place, self._drop)

    def rehearse(self, progress: Progress) -> Result:
        own = lines.planned(self.place.shown_set, 0, "drop", "would be pruned")
        return Result([*map(_would_drop, self.dropped), own])

    def _drop(self) -> Result:
        refuse_to_replace(self.place.path)
        with suppress(FileNotFoundError):
            system.remove(self.place.path)
        own = Outcome(self.place.shown_set, Status.MISSING, reason=Reason.PRUNED)
        own.message, own.extras["pruned"] = "its folder is gone, and it was pruned", True
        return _written(self.place, [own], self.dropped)


def _written(place: Place, outcomes: list[Outcome], along: Sequence[Outcome]) -> Result:
    """The set's own outcome comes last. Those that go `along` are told only if it was written."""
    *others, own = outcomes
    others += along if own.ok else ()
    for outcome in others:
        outcome.extras["set"] = place.shown_set
    return Result([*others, own], [place.path] * own.ok)


def _would_drop(outcome: Outcome) -> Outcome:
    size = outcome.report.payload_bytes
    return lines.planned(outcome.path, size, "drop", "would be dropped from the set")


def _of_set(place: Place, work: Callable[[], Result]) -> Result:
    try:
        return work()
    except BrokenPipeError:  # the reader has left, which is no fault of the set
        raise
    except FILE_ERRORS as error:
        return Result([replace(Outcome.of_error(place.path, error), path=place.shown_set)])
