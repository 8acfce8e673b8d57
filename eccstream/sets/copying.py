"""Restore the members of a set to another place, and change nothing where they are."""

from __future__ import annotations

import os
from collections.abc import Callable, Container, Iterable
from functools import partial

from eccstream.disk.folder import Folder
from eccstream.disk.names import fold_name
from eccstream.disk.reading import changed_while_read
from eccstream.endpoints import is_stream
from eccstream.errors import UsageError
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.report import Report
from eccstream.sets.check import Check
from eccstream.sets.manifest import TOP, UNFINISHED, Kind
from eccstream.sets.member import Member
from eccstream.sets.restore import Restorer, place_member
from eccstream.sets.survey import Survey


class Copy(Check):
    """The output is a folder with the members under their recorded names, or the one file."""

    def __init__(self, survey: Survey, output: str, *, salvage: bool) -> None:
        super().__init__(survey)
        self._real = os.path.realpath(output)
        self._restorer: Restorer | None = None
        self._salvage = salvage
        if is_stream(output):
            raise UsageError("the members of a set are restored to files; name a file or a folder")
        if os.path.commonpath([self._real, self.request.folder]) == self.request.folder:
            raise UsageError(f"{output} lies in the set's own folder; name a place outside it")
        # Written to a folder above, the members below a namesake would land among the others.
        way, manifest = fold_name(os.path.relpath(self.request.folder, self._real)), survey.manifest
        if any(fold_name(manifest.path(n)) == way for n in manifest.entries_of(Kind.FOLDER)):
            raise UsageError(f"in {output}, members would land in the set's own folder")
        self._write: Callable[..., tuple[Report | None, bool]]
        if self._is_one_file() and not os.path.isdir(output):
            self._write = partial(place_member, path=self._real, replace=self.request.force)
        else:
            self._restorer = self._open_output()
            self._write = partial(self._restorer.restore, replace=self.request.force)

    def _is_one_file(self) -> bool:
        kinds = self.survey.manifest.kinds
        selected = self.survey.selected() if self.request.selection.only else [TOP]
        return all(kinds[member] == Kind.FILE for member in selected)

    def _open_output(self) -> Restorer:
        manifest, made = self.survey.manifest, not os.path.isdir(self._real)
        if made:
            os.mkdir(self._real, UNFINISHED)
        restorer = Restorer(self.enter_context(Folder(self._real)), manifest, manifest.path)
        if made:
            restorer.begin(TOP)
        return restorer

    def _selected(self) -> Iterable[int]:
        """After a swap one name stands for two members. One file takes that which has it now."""
        if self._restorer:
            return super()._selected()
        survey, only = self.survey, self.request.selection.only
        return sorted(survey.selected(), key=lambda member: survey.path_of(member) not in only)[:1]

    def _notable(self) -> Container[int]:
        return range(len(self.survey.manifest))

    def _check_set(self) -> Outcome:
        outcome = super()._check_set()
        if outcome.status == Status.REPAIRABLE:
            outcome.status, outcome.message = Status.CLEAN, "it is damaged, and was left so"
        return outcome

    def _present(self, member: Member) -> Outcome | None:
        outcome = None if member.kind == Kind.FOLDER else super()._present(member)
        if outcome and outcome.status == Status.BEYOND_REPAIR and self._salvage:
            self._write(member, salvage=True)
            outcome.message += "; the rest was mended and written"
            outcome.reason = Reason.SALVAGED
        if outcome and outcome.status not in (Status.CLEAN, Status.REPAIRABLE):
            return outcome
        if not self._write(member)[1]:
            raise changed_while_read()
        if outcome and outcome.status == Status.REPAIRABLE:
            outcome.status, outcome.message, outcome.reason = Status.REPAIRED, "", None
        return outcome

    def _gone(self, member: Member) -> Outcome:
        return member.rebuilt(*self._write(member))

    def _finish(self) -> None:
        if self._restorer:
            self._restorer.finish()
