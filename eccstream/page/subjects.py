"""What the page can show, as plain values."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from eccstream.guard.state import Concern, GuardStatus


class Level(IntEnum):
    WELL = 0
    WAITING = 1
    WARNING = 2
    ALARM = 3


@dataclass(frozen=True)
class Folder:
    """A folder as a daemon knows it. `problem` says why its run failed, or it has no `status`."""

    path: str
    status: GuardStatus | None
    problem: str = ""
    next_run: float | None = None

    @property
    def level(self) -> Level:
        status = self.status
        if self.problem or (status and any(a.concern is Concern.LOST for a in status.attention)):
            return Level.ALARM
        if status and status.exit_status:
            return Level.WARNING
        if not status or (status.running and not status.last_run):
            return Level.WAITING
        is_unfinished = (
            status.last_run and status.last_run.exit_status is None and not status.running
        )
        return Level.WARNING if status.overdue_bytes or is_unfinished else Level.WELL

    @property
    def verdict(self) -> str:
        return self.problem or (self.status.verdict if self.status else "It awaits its first run.")


@dataclass(frozen=True)
class Link:
    """A listener. Its `counts` since the daemon started are pairs of a name and what to show."""

    name: str
    route: str
    counts: tuple[tuple[str, str], ...]
    problem: str = ""
