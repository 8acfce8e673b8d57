"""Why something was refused or went wrong, as a word that programs can rely on.

A message gives the cause. The next step depends on who asks, so it is left to the caller: the
command line has its advice for each reason in `cli/advice.py`.
"""

from __future__ import annotations

from enum import StrEnum, auto
from typing import TypeVar

E = TypeVar("E", bound=BaseException)


class Reason(StrEnum):
    """The values appear in JSON, so none is ever renamed. Releases add more."""

    # What was asked for
    IS_FOLDER = auto()
    NOT_A_FILE = auto()
    NEEDS_OUTPUT = auto()
    OUTPUT_EXISTS = auto()
    OUTPUT_IS_TERMINAL = auto()
    FOLDER_AS_INPUT = auto()
    FOLDER_AS_OUTPUT = auto()
    OUT_OF_MEMORY = auto()
    LOCKED = auto()

    # Links
    PORT_ZERO = auto()
    MUST_LISTEN = auto()
    NO_PEER = auto()

    # Containers
    EMBEDDED = auto()
    AMONG_DATA = auto()
    IS_SIDECAR = auto()
    FRAME_LOST = auto()
    CUT_SHORT = auto()
    LINE_ENDS = auto()

    # Repairs
    REPAIR_INTERRUPTED = auto()
    REPAIR_RESUMED = auto()
    HALF_REPAIRED = auto()
    EDITED_WHILE_HALF_REPAIRED = auto()
    CANNOT_MEND_IN_PLACE = auto()
    PARITY_EXCEEDED = auto()
    PARITY_WRONG = auto()
    LINE_ENDS_CONVERTED = auto()
    SALVAGED = auto()
    SALVAGE_BY_DECODING = auto()

    # Undo
    DISPLACED_KEPT = auto()
    UNDONE = auto()
    NOTHING_TO_UNDO = auto()
    CHANGED_SINCE_REPAIR = auto()
    UNDO_UNUSABLE = auto()

    # Changes that may be edits or damage
    GROWN = auto()
    EMPTIED = auto()
    ZERO_FILLED = auto()
    LOST_ITS_END = auto()
    FLIPPED_BITS = auto()
    BLANK_BLOCKS = auto()
    TIMES_LOST = auto()

    # Sidecars
    NO_SIDECAR = auto()
    HAS_SIDECAR = auto()
    NOT_A_SIDECAR = auto()
    SIDECAR_RUINED = auto()
    WRONG_SIDECAR = auto()
    EDITED = auto()
    FAILS_CHECKSUM = auto()

    # Devices
    DEVICE_NEEDS_PLACE = auto()
    DEVICE_DIFFERS = auto()

    # Trees and stores
    GONE = auto()
    PRUNED = auto()
    STRAY_SIDECAR = auto()
    MOVED_AND_DAMAGED = auto()
    MOVED_IN_DOUBT = auto()
    ORIGIN_UNSURE = auto()
    COPIED_OVER = auto()
    REPLACED = auto()
    PLANNED = auto()
    SIDECAR_NEEDED = auto()
    NO_STORE = auto()
    TREE_EMPTY = auto()
    INSIDE_STORE = auto()

    # Sets
    HAS_SET = auto()
    SET_LEFT = auto()
    NOT_A_SET = auto()
    SET_RUINED = auto()
    SET_INCOMPLETE = auto()
    SET_ELSEWHERE = auto()
    SET_NOT_WRITTEN = auto()
    NEW_MEMBER = auto()
    NOT_A_MEMBER = auto()
    MEMBER_GONE = auto()
    MEMBER_REBUILT = auto()
    MEMBER_LOST = auto()
    NOT_PRUNED = auto()
    NAME_TAKEN = auto()
    DISPUTED = auto()
    LEFT_OUT = auto()
    GONE_BESIDE_EDIT = auto()
    CANNOT_CARRY = auto()
    FOLDER_GONE = auto()

    # Guarded folders
    GUARDED = auto()
    NOT_GUARDED = auto()
    DELETED = auto()
    NOT_REVIVED = auto()
    TOO_MUCH_GONE = auto()
    NOT_YET_GUARDED = auto()
    PART_LOST = auto()
    PARITY_LOST = auto()
    STORE_ELSEWHERE = auto()
    BEING_WRITTEN = auto()
    BAD_SETTINGS = auto()
    NO_PREVIOUS = auto()


def because(reason: Reason, error: E) -> E:
    """Give any exception, an `OSError` too, the attribute `reason`."""
    vars(error)["reason"] = reason
    return error


def reason_of(error: BaseException) -> Reason | None:
    if isinstance(error, MemoryError):
        return Reason.OUT_OF_MEMORY
    reason = getattr(error, "reason", None)
    return reason if isinstance(reason, Reason) else None
