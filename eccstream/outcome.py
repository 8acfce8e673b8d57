"""What became of one file."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from enum import StrEnum
from typing import cast

from eccstream.errors import DamageError, UsageError
from eccstream.reasons import Reason, reason_of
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
    extras: dict[str, object] = field(default_factory=dict)
    reason: Reason | None = None
    wrong_usage: bool = False

    @property
    def ok(self) -> bool:
        """Whether this file needs no further attention."""
        if self.status == Status.UNPROTECTED:  # in a walk that is only news
            return self.reason not in (Reason.NO_SIDECAR, Reason.NOT_A_MEMBER)
        done = (Status.CLEAN, Status.REPAIRED, Status.PROTECTED)
        return self.status in done or self.reason == Reason.PRUNED

    def warn(self, warnings: list[str]) -> None:
        """Add to ``extras["warnings"]``, which are shown even if all else went well."""
        if warnings:
            self.extras["warnings"] = [*cast(list[str], self.extras.get("warnings", [])), *warnings]

    @classmethod
    def of_error(cls, path: str, error: Exception) -> Outcome:
        outcome = cls(path, Status.ERROR, message=explain(error, path), reason=reason_of(error))
        outcome.wrong_usage = isinstance(error, UsageError)
        if isinstance(error, DamageError):
            outcome.status, outcome.report = Status.BEYOND_REPAIR, error.report
        return outcome


def explain(error: BaseException, about: str | None = None) -> str:
    """An error as one line. The file's name is left out if the line is `about` it anyway."""
    if isinstance(error, MemoryError):
        return "out of memory"
    if not isinstance(error, OSError) or not error.strerror:
        return str(error)
    name = os.fsdecode(error.filename) if isinstance(error.filename, str | bytes) else None
    return error.strerror if name in (None, about) else f"{name}: {error.strerror}"
