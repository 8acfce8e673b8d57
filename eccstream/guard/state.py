"""How a guarded folder is, as plain values. Times are seconds since 1970, and paths relative."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum, auto


class Concern(StrEnum):
    LOST = auto()
    """Beyond repair, or gone with more than its parity can bring back."""
    DAMAGED = auto()
    """It can be mended, and has not been."""
    DOUBT = auto()
    """It has changed, and that may be an edit or damage."""
    FAILED = auto()
    """It could not be read or written."""


@dataclass(frozen=True)
class Attention:
    """A file that needs its owner. `command` settles it, or is empty if no command does."""

    path: str
    concern: Concern
    message: str
    command: str


@dataclass(frozen=True)
class Sized:
    path: str
    size: int


@dataclass(frozen=True)
class Recoverable:
    """A file that was deleted, or the content that one had before it was `edited`."""

    path: str
    size: int
    edited: bool
    since: float
    until: float


@dataclass(frozen=True)
class Checked:
    """So many bytes of files were last read at this time."""

    time: float
    size: int


@dataclass(frozen=True)
class Event:
    """What a run did or found: `kind` is mended, restored, lost, deleted, doubt or failed."""

    time: float
    kind: str
    path: str
    damaged_bytes: int


@dataclass(frozen=True)
class Run:
    """A run that has ended. Without an `exit_status` it was interrupted or killed."""

    started: float
    ended: float
    exit_status: int | None


@dataclass(frozen=True)
class Running:
    """The run in progress, with the bytes of its current phase."""

    started: float
    phase: str
    done: int
    total: int


@dataclass(frozen=True)
class GuardStatus:
    """What `eccstream status` tells.

    Attributes:
        verdict: One sentence: whether all is well, and if not, what settles it.
        size: The bytes of the files that are protected.
        kept_bytes: What only deleted and edited files take up in the store.
        waiting: The files that the last run saw and did not protect.
        too_large: Files whose rot is mended, but which could not come back if they were lost.
        overdue_bytes: What has not been read for longer than the `cycle`, which is in seconds.
        history: The newest first.
    """

    folder: str
    store: str
    verdict: str
    exit_status: int
    files: int
    size: int
    parts: int
    parity_bytes: int
    kept_bytes: int
    waiting: int
    cycle: float
    overdue_bytes: int
    checked: tuple[Checked, ...]
    attention: tuple[Attention, ...]
    too_large: tuple[Sized, ...]
    recoverable: tuple[Recoverable, ...]
    history: tuple[Event, ...]
    last_run: Run | None
    running: Running | None
