"""The exceptions. Failures of the operating system stay `OSError`."""

from __future__ import annotations

from eccstream.report import Report


class EccError(Exception):
    """Base of every exception that eccstream raises on purpose."""


class UsageError(EccError, ValueError):
    """An argument is wrong: an impossible code, a bad word or matrix, a span out of range."""


class FormatError(EccError):
    """The input is not ours, or not the kind of file that was asked for."""


class VersionError(FormatError):
    """The input is intact, but was written by a newer eccstream."""


class LimitError(EccError):
    """The job would pass a stated limit on memory or size."""


class DamageError(EccError):
    """The data is damaged beyond repair, or incomplete.

    Attributes:
        report: What was found up to the failure, with the lost ranges.
        verified: Good bytes that the failing call decoded before it met the damage.
    """

    def __init__(self, message: str, report: Report | None = None, verified: bytes = b"") -> None:
        super().__init__(message)
        self.report = report or Report()
        self.verified = verified
