"""What became of one file, and the exit status that outcomes add up to."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Protocol, TypedDict

from eccstream.errors import DamageError, EccError, UsageError
from eccstream.reasons import Reason, reason_of
from eccstream.report import Report

FILE_ERRORS = EccError, OSError, MemoryError
"""What can go wrong with one file."""


class Status(StrEnum):
    CLEAN = "clean"
    REPAIRABLE = "repairable"
    REPAIRED = "repaired"
    BEYOND_REPAIR = "beyond_repair"
    MODIFIED = "modified"
    MISSING = "missing"
    UNPROTECTED = "unprotected"
    PROTECTED = "protected"
    ERROR = "error"


class Extras(TypedDict, total=False):
    """The further keys of the commands' JSON. They are for showing, and steer no work."""

    warnings: list[str]
    set: str
    guard: str
    moved_from: str
    undo_file: str
    is_undo_file: bool
    repairs_left: int
    sidecar_damaged: bool
    map: str
    map_cell_bytes: int
    planned: str
    checksum_list: str
    written: bool
    pruned: bool
    removed: bool
    stored_bytes: int
    files: int
    members: int
    member_bytes: int
    edited_bytes: int
    spare_bytes: int
    receipt: dict[str, object]


class DamageMap(Protocol):
    cell_bytes: int

    def drawn(self) -> str: ...


@dataclass
class Outcome:
    """What became of one file.

    Attributes:
        report: The damage that was found.
        message: The cause in words, where the status does not say enough.
        extras: The further keys of the commands' JSON, such as ``moved_from``.
        reason: The cause as one word, for programs.
        wrong_usage: Whether the fault lies with the arguments, and not with the file.
    """

    path: str
    status: Status
    report: Report = field(default_factory=Report)
    message: str = ""
    extras: Extras = field(default_factory=Extras)
    reason: Reason | None = None
    wrong_usage: bool = False

    @property
    def ok(self) -> bool:
        """Whether this file needs no further attention."""
        if self.status == Status.UNPROTECTED:  # in a walk that is only news
            return self.reason not in (Reason.NO_SIDECAR, Reason.NOT_A_MEMBER)
        done = (Status.CLEAN, Status.REPAIRED, Status.PROTECTED)
        return self.status in done or self.reason in (Reason.PRUNED, Reason.DELETED)

    def as_dict(self) -> dict[str, object]:
        """As the commands' JSON has it, but for their advice."""
        fields = {"path": self.path, "status": self.status, **asdict(self.report)}
        reason = {"reason": self.reason} if self.reason else {}
        return {**fields, "message": self.message or None, **reason, **self.extras}

    def warn(self, warnings: list[str]) -> None:
        """Add to ``extras["warnings"]``, which are shown even if all else went well."""
        if warnings:
            self.extras["warnings"] = [*self.extras.get("warnings", []), *warnings]

    def draw(self, damage_map: DamageMap) -> None:
        self.extras["map"], self.extras["map_cell_bytes"] = (
            damage_map.drawn(),
            damage_map.cell_bytes,
        )

    def note_move(self, origin: str) -> None:
        self.extras["moved_from"] = origin
        self.message = "; ".join(filter(None, [self.message, f"moved from {origin}"]))

    @classmethod
    def of_error(cls, path: str, error: Exception) -> Outcome:
        outcome = cls(path, Status.ERROR, message=explain(error, path), reason=reason_of(error))
        outcome.wrong_usage = isinstance(error, UsageError)
        if isinstance(error, DamageError):
            outcome.status, outcome.report = Status.BEYOND_REPAIR, error.report
        return outcome


FAILED, WRONG_USAGE, REPAIRABLE, BEYOND_REPAIR, MODIFIED = 1, 2, 3, 4, 5
_WORST_FIRST = (WRONG_USAGE, BEYOND_REPAIR, FAILED, REPAIRABLE, MODIFIED)
_EXITS = {
    Status.BEYOND_REPAIR: BEYOND_REPAIR,
    Status.MISSING: BEYOND_REPAIR,
    Status.REPAIRABLE: REPAIRABLE,
    Status.MODIFIED: MODIFIED,
}


def exit_status(outcome: Outcome) -> int:
    if outcome.wrong_usage:
        return WRONG_USAGE
    return 0 if outcome.ok else _EXITS.get(outcome.status, FAILED)


def worst_exit(statuses: Iterable[int]) -> int:
    seen = set(statuses)
    return next((status for status in _WORST_FIRST if status in seen), 0)


def attempt(path: str, shown: str, work: Callable[[], Outcome]) -> Outcome:
    """One bad file does not stop the rest."""
    try:
        outcome = work()
    except BrokenPipeError:  # the reader has left, which is no fault of the file
        raise
    except FILE_ERRORS as error:
        outcome = Outcome.of_error(path, error)
    outcome.path = shown
    return outcome


def explain(error: BaseException, about: str | None = None) -> str:
    """An error as one line. The file's name is left out if the line is `about` it anyway."""
    if isinstance(error, MemoryError):
        return "out of memory"
    if not isinstance(error, OSError) or not error.strerror:
        return str(error)
    name = os.fsdecode(error.filename) if isinstance(error.filename, str | bytes) else None
    return error.strerror if name in (None, about) else f"{name}: {error.strerror}"
