"""Restore the members of a set to another place, and change nothing where they are."""

from __future__ import annotations

import os
from dataclasses import dataclass

from eccstream.disk.folder import Folder
from eccstream.disk.reading import DiskFile, changed_while_read
from eccstream.match.terms import State
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.report import Report
from eccstream.sets.member import Member
from eccstream.sets.recovery import Recovery
from eccstream.sets.restore import Restorer, place_member
from eccstream.sets.tending import Check, Task, rebuilt


@dataclass(frozen=True)
class Output:
    """Attributes:
    path: The real path of a folder for the members, or with `one_file` of the one member.
    salvage: Also write what is beyond repair.
    """

    path: str
    one_file: bool
    replace: bool = False
    salvage: bool = False


class Copy(Check):
    def __init__(self, task: Task, file: DiskFile, recovery: Recovery, output: Output) -> None:
        super().__init__(task, file, recovery)
        self._output = output
        self._restorer: Restorer | None = None
        if not output.one_file:
            self._restorer = (
                Restorer(self.enter_context(Folder(output.path)), self.manifest)
                if os.path.isdir(output.path)
                else Restorer.making(self, output.path, self.manifest)
            )

    def _write(self, member: Member, inside: str, salvage: bool = False) -> tuple[Report, bool]:
        replace = self._output.replace
        if self._restorer:
            return self._restorer.restore(member, inside, replace=replace, salvage=salvage)
        return place_member(member, self._output.path, replace=replace, salvage=salvage)

    def _check_set(self) -> Outcome:
        outcome = super()._check_set()
        if outcome.status == Status.REPAIRABLE:
            outcome.status, outcome.message = Status.CLEAN, "it is damaged, and was left so"
        return outcome

    def _present(self, member: Member, inside: str) -> Outcome:
        outcome = Outcome("", Status.CLEAN, member.report())
        if member.pair.state == State.DAMAGED:
            outcome = super()._present(member, inside)
        if outcome.status == Status.BEYOND_REPAIR and self._output.salvage:
            self._write(member, inside, salvage=True)
            outcome.message += "; the rest was mended and written"
            outcome.reason = Reason.SALVAGED
        if outcome.status not in (Status.CLEAN, Status.REPAIRABLE):
            return outcome
        if not self._write(member, inside)[1]:
            raise changed_while_read()
        if outcome.status == Status.REPAIRABLE:
            outcome.status, outcome.message, outcome.reason = Status.REPAIRED, "", None
        return outcome

    def _unfinished(self, member: Member, inside: str) -> Outcome:
        return self._present(member, inside)

    def _gone(self, member: Member, inside: str) -> Outcome:
        return rebuilt(*self._write(member, inside))

    def _finish(self) -> None:
        if self._restorer:
            self._restorer.finish()
