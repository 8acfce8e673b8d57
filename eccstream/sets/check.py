"""Verify a folder by its set."""

from __future__ import annotations

import errno
import os
from collections.abc import Container, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property

from eccstream.disk.locks import open_locked
from eccstream.disk.reading import DiskFile, no_progress
from eccstream.errors import EccError
from eccstream.outcome import Outcome, Status
from eccstream.parity.making import spread_body
from eccstream.reasons import Reason
from eccstream.repair.driver import verify_file
from eccstream.repair.journal import unfinished_repair
from eccstream.report import add_damage
from eccstream.sets.joined import NOWHERE
from eccstream.sets.manifest import UNFINISHED, Kind
from eccstream.sets.member import Member
from eccstream.sets.request import Outcomes, Request
from eccstream.sets.spare import describe_spare
from eccstream.sets.stored import StoredSet
from eccstream.sets.survey import Survey


@contextmanager
def open_set(request: Request, *, exclusive: bool) -> Iterator[tuple[DiskFile, StoredSet]]:
    """A set under its lock, which stands for the whole folder."""
    while True:
        with open_locked(request.path, exclusive=exclusive, cached=request.cached) as file:
            # The run that we waited for may have replaced it.
            if os.path.samestat(file.stat, os.lstat(request.path)):
                with unfinished_repair(file) as journal:
                    yield file, StoredSet(journal or file, half_repaired=journal is not None)
                return


class Check(ExitStack):
    """Finds the outcome of each member. Subclasses act on what is found."""

    def __init__(self, survey: Survey) -> None:
        super().__init__()
        self.survey, self.request = survey, survey.request
        self._lacking: list[int] = []

    def run(self) -> Outcomes:
        survey = self.survey
        for number in survey.census.lookalikes:
            Member(survey, number).claim_lookalike()
        outcomes = Outcomes(self.request, survey.manifest, str(survey.stored.spread.spec))
        own = self._check_set() if self._is_about_the_set() else None
        notable, kinds = self._notable(), survey.manifest.kinds
        for number in self._selected():
            if number in notable:
                outcomes.notable += filter(None, [self._outcome(Member(survey, number))])
            elif kinds[number] == Kind.FILE:
                outcomes.clean.append(number)
        outcomes.notable += map(self._new, survey.new_files())
        outcomes.notable += map(self._unknown, survey.unknown_paths())
        self._finish()
        if own:
            describe_spare(own, survey, self._lacking)
        outcomes.own = own
        return outcomes

    def _selected(self) -> Iterable[int]:
        return self.survey.selected()

    def _is_about_the_set(self) -> bool:
        return not self.request.selection.only

    def _notable(self) -> Container[int]:
        """The members that may be other than plainly clean."""
        survey, census, listing = self.survey, self.survey.census, self.survey.listing
        notable = {*census.gone(), *census.differing, *survey.manifest.targets}
        notable.update(census.claims[entry] for entry in (*listing.errors, *listing.journalled))
        if UNFINISHED in listing.modes:
            notable.update(survey.manifest.entries_of(Kind.FOLDER))
        if census.moved:
            notable.update(filter(survey.has_moved, range(len(survey.manifest))))
        return notable

    def _outcome(self, member: Member) -> Outcome | None:
        survey, number = self.survey, member.number
        try:
            if error := survey.error_of(number):
                raise error.with_traceback(None)
            outcome = self._gone(member) if member.entry == NOWHERE else self._present(member)
        except (EccError, OSError) as error:
            outcome = Outcome.of_error(os.path.join(self.request.folder, member.path), error)
        if outcome is None:
            return None
        outcome.path = self.request.show(member.path)
        if member.entry != NOWHERE and survey.has_moved(number):
            origin = outcome.extras["moved_from"] = self.request.show(survey.manifest.path(number))
            outcome.message = "; ".join(filter(None, [outcome.message, f"moved from {origin}"]))
        if not outcome.ok:
            self._lacking.append(number)
        return outcome

    def _present(self, member: Member) -> Outcome | None:
        survey = self.survey
        if member.kind == Kind.FOLDER:
            modes = survey.listing.modes[member.entry], survey.manifest.modes[member.number]
            return self._unfinished(member) if modes[0] == UNFINISHED != modes[1] else None
        if member.kind == Kind.LINK:
            same = survey.manifest.targets[member.number] == survey.listing.targets[member.entry]
            return None if same else member.outcome(Status.MODIFIED, "the link leads elsewhere")
        if survey.is_intact(member.number) and member.entry not in survey.listing.journalled:
            return member.outcome(Status.CLEAN)
        return self._differing(member)

    def _unfinished(self, member: Member) -> Outcome:
        message = "a repair was interrupted"
        return member.outcome(Status.REPAIRABLE, message, Reason.REPAIR_INTERRUPTED)

    def _differing(self, member: Member) -> Outcome:
        with self.survey.listing.open(member.entry) as file:
            return verify_file(file, member)

    def _gone(self, member: Member) -> Outcome:
        if self._is_unmounted:
            return member.absence(whole=False)
        return member.unreachable() or self._rebuild(member)

    def _rebuild(self, member: Member) -> Outcome:
        return member.absence(*member.foresee())

    @cached_property
    def _is_unmounted(self) -> bool:
        """Nothing is there, and not all can come back: make no empty files on a mount point."""
        return len(self.survey.listing) <= 1 and not self._all_can_be_had

    @cached_property
    def _all_can_be_had(self) -> bool:
        survey = self.survey
        doubted = (number for number in survey.manifest.files() if not survey.is_intact(number))
        return all(Member(survey, number).read()[1] for number in doubted)

    def _new(self, entry: int) -> Outcome:
        listing = self.survey.listing
        path = self.request.show(listing.path(entry))
        if listing.kinds[entry] != Kind.FILE:
            return Outcome.of_error(path, listing.errors[entry])
        named = listing.path(entry) in self.request.selection.only
        reason = Reason.NOT_A_MEMBER if named else Reason.NEW_MEMBER
        outcome = Outcome(path, Status.UNPROTECTED, message="is not in the set", reason=reason)
        outcome.report.payload_bytes = listing.sizes[entry]
        return outcome

    def _unknown(self, inside: str) -> Outcome:
        path = self.request.show(inside)
        if not os.path.lexists(os.path.join(self.request.folder, inside)):
            return Outcome(path, Status.ERROR, message=os.strerror(errno.ENOENT))
        return Outcome(
            path,
            Status.UNPROTECTED,
            message="is left out of its folder's set",
            reason=Reason.NO_SIDECAR,
        )

    def _check_set(self) -> Outcome:
        stored = self.survey.stored
        outcome = Outcome(self.request.shown_set, Status.CLEAN)
        outcome.report.code = str(stored.spread.spec)
        add_damage(outcome.report, stored.check().report)
        if stored.check().loss or self._parity_is_wrong:
            outcome.message = "part of it is lost" if stored.check().loss else "its parity is wrong"
            outcome.status = Status.REPAIRABLE if self._all_can_be_had else Status.BEYOND_REPAIR
            reason = None if stored.check().loss else Reason.PARITY_WRONG
            outcome.reason = reason if self._all_can_be_had else Reason.SET_INCOMPLETE
        elif stored.check().report.damaged or stored.half_repaired:
            outcome.status = Status.REPAIRABLE
        return outcome

    @cached_property
    def _parity_is_wrong(self) -> bool:
        """With a member lost for good, there is nothing to compute it from."""
        survey = self.survey
        if not (self.request.deep and self._all_can_be_had):
            return False
        with closing(spread_body(survey.data, survey.stored.spread, no_progress)) as body:
            return not survey.stored.body().matches(body)

    def _finish(self) -> None:
        pass
