"""Why a container cannot be read whole: as a reason for programs, and in words for people."""

from __future__ import annotations

from enum import StrEnum

from eccstream.errors import DamageError, FormatError
from eccstream.reasons import Reason, because
from eccstream.report import ByteRange, Report

_RANGES_NAMED = 8
"""More than these would bury the message. The report has them all."""


class Loss(StrEnum):
    TOO_DAMAGED = "too_damaged"
    CUT_SHORT = "cut_short"
    LINE_ENDS = "line_ends"
    END_MISSING = "end_missing"
    FRAME_MISSING = "frame_missing"
    FRAME_REPEATED = "frame_repeated"
    TOO_LITTLE_LEFT = "too_little_left"
    OVERLAID = "overlaid"
    UNCLEAR_JOIN = "unclear_join"

    def error(self, report: Report, verified: bytes = b"") -> DamageError:
        lost = f"; lost: {describe_ranges(report.lost_ranges)}" if report.lost_ranges else ""
        error = DamageError(f"damaged beyond repair: {_WORDS[self]}{lost}", report, verified)
        return because(_REASONS[self], error) if self in _REASONS else error


_WORDS = {
    Loss.TOO_DAMAGED: "a frame has more damage than its parity can mend",
    Loss.CUT_SHORT: "it is cut short, so the end is missing",
    Loss.LINE_ENDS: "its line ends were converted, as if it were text",
    Loss.END_MISSING: "the end is missing",
    Loss.FRAME_MISSING: "a frame is missing",
    Loss.FRAME_REPEATED: "a frame is repeated or out of order",
    Loss.TOO_LITTLE_LEFT: "too little is left of a container",
    Loss.OVERLAID: "sectors of two containers lie in the same place",
    Loss.UNCLEAR_JOIN: "it is unclear where one container ends and the next begins",
}
_REASONS = {Loss.CUT_SHORT: Reason.CUT_SHORT, Loss.LINE_ENDS: Reason.LINE_ENDS}


class NotOursError(FormatError):
    """The input holds no sector."""


class IsSidecarError(FormatError):
    """A container was expected, and the input is a sidecar."""


def not_ours() -> NotOursError:
    return NotOursError("not an eccstream container: no sector of one was found in it")


def describe_ranges(ranges: list[ByteRange]) -> str:
    """Name the first few ranges, for people: both ends are included."""
    named = [
        f"bytes {start} to the end" if stop is None else f"bytes {start}-{stop - 1}"
        for start, stop in ranges[:_RANGES_NAMED]
    ]
    more = len(ranges) - len(named)
    return ", ".join(named) + (f" and {more:,} more ranges" if more else "")
