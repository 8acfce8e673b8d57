"""Tell an edit from rot. No I/O."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto


class Verdict(Enum):
    SAME = auto()
    ROT = auto()
    EDIT = auto()
    OTHER_FILE = auto()


@dataclass(frozen=True)
class Evidence:
    """A file as it was when protected, and as it is.

    Attributes:
        differs: Whether its size or its readable bytes differ. An unreadable block is no edit.
        renamed: Whether its parity was made under another name.
        intact: The share of its sectors that are as they were, or nearly.
    """

    old_size: int
    size: int
    old_mtime_ns: int
    mtime_ns: int
    differs: bool
    renamed: bool = False
    intact: float = 0.0


def same_time(recorded_ns: int, now_ns: int) -> bool:
    return recorded_ns == now_ns


def judge(evidence: Evidence, *, force: bool = False) -> Verdict:
    """With `force`, the user has said that any difference is damage."""
    if not evidence.differs:
        return Verdict.SAME
    edited = not (force or same_time(evidence.old_mtime_ns, evidence.mtime_ns))
    # Under another name, it takes most of the file to show rot, and any of it to show an edit.
    if evidence.renamed and evidence.intact <= (0 if edited else 0.5):
        return Verdict.OTHER_FILE
    return Verdict.EDIT if edited else Verdict.ROT
