"""What the decoder tells its callers. Offsets count payload bytes, over all joined containers."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from eccstream.report import Report
from eccstream.stream.losses import Loss
from eccstream.stream.mending import Frame


class Release(Enum):
    """Which bytes may leave the decoder once something is lost."""

    UNTIL_LOSS = auto()  # none
    AROUND_LOSSES = auto()  # whole frames, for as long as their offsets are certain
    SALVAGE = auto()  # all that a digest or a sector's CRC vouches for


class State(Enum):
    """Where a decoder stands, and so what it means if the input falls silent."""

    SEARCHING = auto()  # nothing of a container has come yet
    BETWEEN_FRAMES = auto()  # every payload has left, and the stream is open
    IN_FRAME = auto()  # part of a frame has come, and its payload has not left
    ENDED = auto()  # the end mark is verified, and no other container has begun
    FAILED = auto()


class Verified(NamedTuple):
    """A frame's payload. Its digest holds, and its offset is certain."""

    offset: int
    data: memoryview


class Salvaged(NamedTuple):
    """Bytes from within or after a loss, which only `Release.SALVAGE` lets out."""

    offset: int
    data: memoryview


class Lost(NamedTuple):
    """No digest vouches for this range. If it is empty or has no `stop`, order itself is lost."""

    start: int
    stop: int | None
    reason: Loss


class Placed(NamedTuple):
    """A frame has its place. It is `sound` if it and all the frames before it are verified."""

    frame: Frame
    sound: bool


class End(NamedTuple):
    """The input is over.

    Attributes:
        loss: The first reason why the payload is not whole, if it is not.
        size: The offset at which the payload ends.
        complete: Whether the last frame had the end mark.
        sound_bytes: The payload that salvage gives, or would have given.
        wire_bytes: The length of the input.
        wire_end: Where in the input the last frame ended.
        padding: The input's bytes between containers.
    """

    report: Report
    loss: Loss | None
    size: int
    complete: bool
    sound_bytes: int
    wire_bytes: int
    wire_end: int
    padding: int


class Repair(NamedTuple):
    """What it took to verify one frame, in the terms of `Report`. A clean one took nothing."""

    wire_bytes: int
    corrected_bits: int
    rebuilt_sectors: int
    resyncs: int
    capacity_used: float


Payload = Verified | Salvaged
Event = Verified | Salvaged | Lost | Placed | End
