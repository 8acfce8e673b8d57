"""The words in which sidecars, sets and guarded folders all say what they know."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from eccstream import system
from eccstream.outcome import Outcome
from eccstream.repair.driver import Finding
from eccstream.repair.judgement import Rule, same_time

SIDECARS = ""
"""The layer that all sidecars make up together."""


class Seen(NamedTuple):
    """A file as a run saw it.

    Attributes:
        path, shown: Its real path, and that as the user would write it.
        inode: Its device and number, if it has other names too.
        journalled: Whether a repair of it was interrupted.
        digest: Of its content, if that has been read.
    """

    path: str
    shown: str
    size: int
    mtime_ns: int
    inode: tuple[int, int] | None = None
    journalled: bool = False
    digest: bytes = b""

    @classmethod
    def of(cls, path: str, shown: str, status: os.stat_result, journalled: bool) -> Seen:
        inode = (status.st_dev, system.inode_of(status)) if status.st_nlink > 1 else None
        return cls(path, shown, status.st_size, status.st_mtime_ns, inode, journalled)

    @property
    def identity(self) -> Hashable:
        """The same for all names of one file."""
        return self.inode or self.path

    @property
    def likeness(self) -> tuple[int, int]:
        """All that a walk has to tell it from another."""
        return self.size, self.mtime_ns


class Record(NamedTuple):
    """What some parity says of one file.

    Attributes:
        parity: The path of the sidecar, the set or the part.
        member: Its number there.
        layer: Within one layer a file has one record. Each set is a layer, and so is a guard.
        path, shown: Where the file belongs.
    """

    parity: str
    member: int
    layer: str
    path: str
    shown: str
    size: int
    mtime_ns: int


class State(Enum):
    UNREAD = auto()
    """Its size and time are as recorded."""
    INTACT = auto()
    DIFFERS = auto()
    """It is yet to be ruled on, and then becomes one of the next four."""
    DAMAGED = auto()
    DOUBTFUL = auto()
    EDITED = auto()
    REPLACED = auto()
    """Another protected file was moved over it."""
    GONE = auto()
    FAILED = auto()


EDITS = State.EDITED, State.REPLACED, State.DOUBTFUL
"""The states of a file that somebody may have written."""


class Pair(NamedTuple):
    """A record, and the file that is, or may be, what it describes.

    Attributes:
        by_likeness: Nothing but its content says that the file is this record's.
    """

    record: Record
    file: Seen | None
    state: State
    finding: Finding | None = None
    rule: Rule = Rule.EDITABLE
    by_likeness: bool = False

    @property
    def seen(self) -> Seen:
        assert self.file
        return self.file

    @property
    def outcome(self) -> Outcome:
        assert self.finding
        return self.finding.outcome

    @property
    def moved(self) -> bool:
        return self.file is not None and self.file.path != self.record.path

    @property
    def has_old_time(self) -> bool:
        return same_time(self.record.mtime_ns, self.seen.mtime_ns)

    @property
    def holds(self) -> bool:
        """Whether new parity for the file could seal damage in."""
        return self.state in (State.DAMAGED, State.DOUBTFUL)


class Trial(NamedTuple):
    """A comparison to be made. If `thorough`, it is to give a distance whatever the verdict."""

    pair: Pair
    thorough: bool = False


class Content(NamedTuple):
    """A digest of a whole file; or with a `layout`, of the sample that such a sidecar has."""

    size: int
    digest: bytes
    layout: Hashable = None


class Source(NamedTuple):
    """The best that is left of a record's content, which is all of it if `exact`."""

    file: Seen | None
    exact: bool = False


@dataclass
class Case:
    """What a run knows once each parity has looked at its files by name.

    Attributes:
        pairs: All that are not plainly unchanged, and the intact ones with the same likeness.
        new: Files that some layer has no record of.
        retimed: The new times of files whose content is the same.
        steady: For each folder, how many files directly in it still have their times.
        forced: The files of which the user has said that any difference is damage.
        homes: The folder of each layer that is a set.
    """

    pairs: list[Pair] = field(default_factory=list)
    new: list[Seen] = field(default_factory=list)
    gone_folders: set[str] = field(default_factory=set)
    new_folders: set[str] = field(default_factory=set)
    retimed: dict[str, int] = field(default_factory=dict)
    steady: Counter[str] = field(default_factory=Counter)
    forced: set[str] = field(default_factory=set)
    homes: dict[str, str] = field(default_factory=dict)

    def having(self, *states: State) -> list[Pair]:
        return [pair for pair in self.pairs if pair.state in states]

    def unsettled(self) -> dict[str, Seen]:
        """The files that may be other than their names say."""
        differing = (pair.seen for pair in self.having(State.DIFFERS))
        return {file.path: file for file in (*self.new, *differing)}

    def at_risk(self) -> set[str]:
        """Files that differ under their old time, which a repair would overwrite unasked."""
        differing = self.having(State.DIFFERS)
        return {p.seen.path for p in differing if p.has_old_time or p.rule == Rule.FROZEN}


def folders_above(path: str) -> Iterator[str]:
    """The nearest first."""
    while (above := os.path.dirname(path)) != path:
        yield (path := above)


def relocated(path: str, renamed: Mapping[str, str]) -> str:
    """Where a path leads now that some folders have other names."""
    for folder in (path, *folders_above(path)) if renamed else ():
        if folder in renamed:
            return renamed[folder] + path[len(folder) :]
    return path
