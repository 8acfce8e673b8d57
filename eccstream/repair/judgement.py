"""Tell an edit from rot. No I/O.

Rot changes bytes and leaves the modification time; an edit changes both. But copies disturb times,
crashes ruin files under a new time, and some programs edit under the old one. So the time is read
generously, and where it and the content disagree, the verdict is one that leaves it to the user.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum, auto

from eccstream.reasons import Reason

_SECOND = 10**9
_TICKS = (1, 100, 1000, 10**6, 10**7, _SECOND, 2 * _SECOND)
"""How finely times are kept: by Linux, NTFS, utimes(2), Java, exFAT, tar and FAT."""
_ZONE_MINUTES = frozenset((*range(0, 14 * 60 + 1, 30), 345, 525, 765, 825))
"""How far a time zone can be from UTC. A whole day is not among them: daily jobs edit so."""
LONGEST_SLIP = 64 << 10
"""The longest insertion that a repair promises to take out."""
_FLIPS_FOR_EACH_OTHER = 4
"""In the heaviest noise that can be mended, about one hit byte in twenty is no lone flip."""


class Rule(StrEnum):
    """What the user has said of a file's changes."""

    EDITABLE = auto()
    FROZEN = auto()
    """It may be added to, and any other difference is damage."""
    FORCED = auto()
    """Any difference is damage."""


class Verdict(StrEnum):
    SAME = auto()
    ROT = auto()
    EDIT = auto()
    OTHER_FILE = auto()
    # These may be either, so nothing is written: neither the file nor its parity.
    GROWN = auto()
    EMPTIED = auto()
    ZERO_FILLED = auto()
    CUT_SHORT = auto()
    FLIPPED_BITS = auto()
    BLANK_BLOCKS = auto()

    @property
    def suspect(self) -> bool:
        return self in _SUSPECTS

    @property
    def reason(self) -> Reason:
        """For an edit, or a suspect."""
        return _SUSPECTS[self][0] if self.suspect else Reason.EDITED

    @property
    def message(self) -> str:
        return f"{_SUSPECTS[self][1]}, which may be damage" if self.suspect else ""


_SUSPECTS = {
    Verdict.GROWN: (Reason.GROWN, "has grown and changed under its old time"),
    Verdict.EMPTIED: (Reason.EMPTIED, "is now empty"),
    Verdict.ZERO_FILLED: (Reason.ZERO_FILLED, "is now all blank"),
    Verdict.CUT_SHORT: (Reason.LOST_ITS_END, "seems only to have been cut short"),
    Verdict.FLIPPED_BITS: (Reason.FLIPPED_BITS, "differs only by stray flipped bits"),
    Verdict.BLANK_BLOCKS: (Reason.BLANK_BLOCKS, "differs only by blank blocks"),
}


@dataclass(frozen=True)
class Changes:
    """The bytes that differ, up to the shorter of the two sizes, by kind.

    Attributes:
        flipped: Lone bytes with one wrong bit.
        blank: Bytes in blocks that are now all zeros or all ones.
        all_blank: Whether the whole file is such a block.
    """

    flipped: int = 0
    blank: int = 0
    other: int = 0
    all_blank: bool = False

    @property
    def deliberate(self) -> bool:
        return self.other * _FLIPS_FOR_EACH_OTHER > self.flipped


@dataclass(frozen=True)
class Evidence:
    """A file as it was when protected, and as it is.

    Attributes:
        differs: Whether its size or its readable bytes differ. An unreadable block is no edit.
        renamed: Whether its parity was made under another name.
        intact: The share of its sectors that are as they were, or nearly.
        changes: How it differs. Look only if `needs_changes` says so.
        moved: Whether it was found away from its parity. A move by copying gives a new time.
        slips: The places where bytes were inserted or lost.
        only_added_to: Whether all its old bytes are there, unharmed.
    """

    old_size: int
    size: int
    old_mtime_ns: int
    mtime_ns: int
    differs: bool
    renamed: bool = False
    intact: float = 0.0
    changes: Changes | None = None
    moved: bool = False
    slips: int = 0
    only_added_to: bool = False


def same_time(recorded_ns: int, now_ns: int) -> bool:
    """Whether a time is the recorded one: rounded either way, shifted by a time zone, or both."""
    tick = max(tick for tick in _TICKS if now_ns % tick == 0)
    tick = max(tick, 100 if recorded_ns % 100 == 0 else 1)  # it may have been recorded by Windows
    distance, minute = abs(now_ns - recorded_ns), 60 * _SECOND
    minutes = (distance + minute // 2) // minute
    return minutes in _ZONE_MINUTES and abs(distance - minutes * minute) < tick


def needs_changes(evidence: Evidence, *, force: bool = False) -> bool:
    """Whether the verdict can turn on `changes`, which take a second look to find."""
    may_be_other = evidence.renamed and 0 < evidence.intact <= 0.5
    return evidence.differs and (may_be_other or _has_new_time(evidence, force))


def judge(evidence: Evidence, *, force: bool = False) -> Verdict:
    """With `force`, the user has said that any difference is damage."""
    if not evidence.differs:
        return Verdict.SAME
    new_time, looks = _has_new_time(evidence, force), _looks(evidence)
    # Under another name, it takes most of the file to show rot, and any of it to show the rest.
    enough = 0 if new_time or looks.suspect else 0.5
    if evidence.renamed and evidence.intact <= enough:
        return Verdict.OTHER_FILE
    if new_time:
        explained = evidence.moved and looks in (Verdict.FLIPPED_BITS, Verdict.BLANK_BLOCKS)
        return Verdict.ROT if explained else looks
    if not force and evidence.size - evidence.old_size > LONGEST_SLIP * max(1, evidence.slips):
        return Verdict.EDIT if evidence.only_added_to else Verdict.GROWN
    return Verdict.ROT


def _has_new_time(evidence: Evidence, force: bool) -> bool:
    return not (force or same_time(evidence.old_mtime_ns, evidence.mtime_ns))


def _looks(evidence: Evidence) -> Verdict:
    """What the content alone suggests."""
    changes = evidence.changes
    if not evidence.size:
        return Verdict.EMPTIED
    if changes is None:
        return Verdict.EDIT
    if changes.all_blank and (changes.blank or changes.other):
        return Verdict.ZERO_FILLED
    if changes.deliberate or evidence.size > evidence.old_size:
        return Verdict.EDIT
    if evidence.size < evidence.old_size:
        return Verdict.CUT_SHORT
    if changes.blank:
        return Verdict.BLANK_BLOCKS
    return Verdict.FLIPPED_BITS if changes.flipped else Verdict.EDIT
