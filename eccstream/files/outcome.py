"""What became of one file, and the exit status that says so."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum

from eccstream.errors import DamageError, UsageError
from eccstream.report import Report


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


FAILED, WRONG_USAGE, REPAIRABLE, BEYOND_REPAIR, MODIFIED = 1, 2, 3, 4, 5
_EXITS = {
    Status.BEYOND_REPAIR: BEYOND_REPAIR,
    Status.MISSING: BEYOND_REPAIR,
    Status.ERROR: FAILED,
    Status.REPAIRABLE: REPAIRABLE,
    Status.MODIFIED: MODIFIED,
}


@dataclass
class Outcome:
    """One line of output.

    Attributes:
        message: The cause and the next step, where the status does not say enough.
        extras: Further keys for JSON.
        exit: The exit status, where it is not the usual one for `status`.
    """

    path: str
    status: Status
    report: Report = field(default_factory=Report)
    message: str = ""
    extras: dict[str, object] = field(default_factory=dict)
    exit: int | None = None

    @property
    def exit_status(self) -> int:
        return _EXITS.get(self.status, 0) if self.exit is None else self.exit

    @classmethod
    def of_error(cls, path: str, error: Exception) -> Outcome:
        if isinstance(error, DamageError):
            return cls(path, Status.BEYOND_REPAIR, error.report, str(error))
        status = WRONG_USAGE if isinstance(error, UsageError) else FAILED
        return cls(path, Status.ERROR, message=explain(error, path), exit=status)


def worst_exit(statuses: Iterable[int]) -> int:
    seen = set(statuses)
    order = (WRONG_USAGE, BEYOND_REPAIR, FAILED, REPAIRABLE, MODIFIED)
    return next((status for status in order if status in seen), 0)


def explain(error: BaseException, about: str | None = None) -> str:
    """An error as one line. The file's name is left out if the line is `about` it anyway."""
    if isinstance(error, MemoryError):
        return "out of memory; free some, or encode with a shorter --span"
    if not isinstance(error, OSError) or not error.strerror:
        return str(error)
    name = os.fsdecode(error.filename) if isinstance(error.filename, str | bytes) else None
    return error.strerror if name in (None, about) else f"{name}: {error.strerror}"
