"""The running account of one connection."""

from __future__ import annotations

from dataclasses import dataclass, field

from eccstream.report import Report


@dataclass
class Traffic:
    """What went one way over a protected link. `coding_seconds` is processor time."""

    payload_bytes: int = 0
    wire_bytes: int = 0
    frames: int = 0
    coding_seconds: float = 0.0


@dataclass
class Statistics:
    """Updated frame by frame.

    Attributes:
        report: The damage found in what was `received`.
        resent_bytes: On a resending link, the bytes that had to be sent again.
        round_trip_seconds: On a resending link, a running mean of how long an answer takes.
    """

    sent: Traffic = field(default_factory=Traffic)
    received: Traffic = field(default_factory=Traffic)
    report: Report = field(default_factory=Report)
    resent_bytes: int = 0
    round_trip_seconds: float = 0.0
