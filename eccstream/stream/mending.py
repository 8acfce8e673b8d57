"""From the sectors received for one frame to its payload, or to what can be salvaged of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from eccstream.stream.descriptor import DESCRIPTOR_SIZE, Descriptor, capacity
from eccstream.stream.frame import open_frame, unmask
from eccstream.stream.sector import (
    BODY,
    CRC_SIZE,
    FULL_SECTOR,
    FrameId,
    residuals,
    stripe_code,
    words,
)
from eccstream.stripes.kernels import Bytes, Indices, Mask, count_bits, row_crcs
from eccstream.stripes.repair import capacity_used, is_overwritten, mend

NEAR_LABEL = 8
"""A label with more wrong bits than this is of another sector, or of none."""


class Health(IntEnum):
    CLEAN = 0
    CORRECTED = 1
    REBUILT = 2
    LOST = 3


@dataclass(slots=True)
class Frame:
    """One frame as it was found.

    Attributes:
        descriptor: Verified if there is a payload; otherwise only passed by its sectors' CRCs.
        payload: Verified by the digest; None if the frame is beyond repair.
        sectors: With a payload, the frame as first written. It may alias the decoder's buffer.
        salvage: Without a payload, the (offset, bytes) of it that good sectors vouch for.
        health: A `Health` for each sector of a mended frame; None if clean or lost.
        start, end: Where its first sector began and its last ended on the wire, or would have.
        sighted: How many of its sectors were seen; none, if they may be another file's.
    """

    id: FrameId
    descriptor: Descriptor | None = None
    payload: memoryview | None = None
    sectors: Bytes | None = None
    salvage: list[tuple[int, memoryview]] = field(default_factory=list)
    health: Bytes | None = None
    corrected_bits: int = 0
    rebuilt_sectors: int = 0
    resyncs: int = 0
    capacity_used: float = 0.0
    start: int = 0
    end: int = 0
    sighted: int = 0


def read_clean(frame_id: FrameId, sectors: Bytes) -> Frame | None:
    """The quick way through a frame whose labels are all right; None if it needs mending."""
    opened = open_frame(frame_id, sectors)
    return opened and Frame(frame_id, *opened, sectors)


def read_damaged(
    frame_id: FrameId, places: Indices, received: Bytes, astray: Mask | None = None
) -> Frame:
    """Mend a frame.

    Args:
        frame_id: The frame.
        places: The places, ascending, for which bytes were received.
        received: Those bytes, as (sectors, bytes). They are not changed.
        astray: Those among them that were out of order or hit by a slip, and count as rebuilt.
    """
    geometry = frame_id.geometry
    labels = frame_id.labels(places)
    label_flips = count_bits(words(received)[:, :3] ^ labels)
    if 2 * np.count_nonzero(label_flips <= NEAR_LABEL) < geometry.data_sectors:
        # Hopeless, so spend no memory on a grid that a lone label may have made up.
        good = (label_flips == 0) & (residuals(received) == 0)
        return _salvage(frame_id, places[good], received[good])

    grid, sectors = geometry.new_grid()
    if len(places) == geometry.sectors:
        sectors[:] = received
    else:
        sectors[:] = 0
        sectors[places] = received
    words(sectors)[:, :3] = frame_id.labels()

    shape, stored = grid.shape[:2], slice(geometry.absent, None)
    residual, flips = np.zeros(shape, np.uint32), np.zeros(shape, np.int64)
    foreign = np.zeros(shape, bool)
    residual.ravel()[stored] = residuals(sectors)
    flips.ravel()[stored][places] = label_flips
    foreign.ravel()[stored] = True
    foreign.ravel()[stored][places] = label_flips > NEAR_LABEL
    # A sector that is whole under another label is from elsewhere, however alike the labels are.
    doubtful = np.flatnonzero((label_flips > 0) & (label_flips <= NEAR_LABEL))
    foreign.ravel()[stored][places[doubtful]] = residuals(received[doubtful]) == 0

    code, bad = stripe_code(geometry.spec), residual != 0
    masked = words(sectors)
    masked ^= frame_id.key
    mended = mend(code, grid, BODY, residual, foreign & bad)
    masked ^= frame_id.key
    touched = np.flatnonzero((bad | (mended.flipped > 0)).ravel()[stored])
    # In heavy noise nearly all are touched, and gathering them would double the memory.
    many = 4 * len(touched) > len(sectors)
    crcs = (
        row_crcs(sectors[:, :-CRC_SIZE])[touched]
        if many
        else row_crcs(sectors[touched, :-CRC_SIZE])
    )
    flips.ravel()[stored][touched] += np.bitwise_count(crcs ^ words(sectors)[touched, -1])
    words(sectors)[touched, -1] = crcs
    opened = None if mended.lost.any() else open_frame(frame_id, sectors)
    if opened is None:
        shaky = mended.lost | mended.unsure
        # A payload of blocks that end in their own CRC can fool ours, so any other sign counts.
        intact = ~bad & (flips + mended.flipped == 0) & ~mended.refuted
        # If every stripe looks sure and the digest still fails, then no CRC can be trusted.
        good = (~shaky | intact) & shaky.any()
        kept = np.flatnonzero(good.ravel()[stored])
        return _salvage(frame_id, kept, sectors[kept])

    flips += mended.flipped
    rebuilt = foreign | is_overwritten(flips, geometry.sector_size)
    if astray is not None:
        rebuilt.ravel()[stored][places[astray]] = True
    flips[rebuilt] = 0
    health = np.where(rebuilt, Health.REBUILT, flips > 0).astype(np.uint8)
    return Frame(
        frame_id,
        *opened,
        sectors,
        health=health.ravel()[stored],
        corrected_bits=int(flips.sum()),
        rebuilt_sectors=int(rebuilt.sum()),
        capacity_used=capacity_used(code, rebuilt, flips, geometry.sector_size),
    )


def _salvage(frame_id: FrameId, places: Indices, sectors: Bytes) -> Frame:
    """A lost frame, with the payload that these good sectors hold."""
    geometry = frame_id.geometry
    count = int(np.searchsorted(places, geometry.data_sectors))
    frame, body = Frame(frame_id), geometry.body_size
    if not count:
        return frame
    data = unmask(frame_id, sectors[:count])
    breaks = (np.flatnonzero(np.diff(places[:count]) != 1) + 1).tolist()
    pieces = [
        (int(places[start]) * body, data[start * body : stop * body])
        for start, stop in zip([0, *breaks], [*breaks, count], strict=True)
    ]
    copies = []
    if pieces[0][0] == 0:
        copies.append(pieces[0][1][:DESCRIPTOR_SIZE])
    if places[count - 1] == geometry.data_sectors - 1 and geometry.sector_size == FULL_SECTOR:
        copies.append(data[-DESCRIPTOR_SIZE:])
    descriptors = (Descriptor.unpack(copy) for copy in copies if len(copy) == DESCRIPTOR_SIZE)
    frame.descriptor = next((found for found in descriptors if found.fits(frame_id)), None)

    length = frame.descriptor.length if frame.descriptor else sure_length(frame_id)
    for start, piece in pieces:
        offset = max(0, start - DESCRIPTOR_SIZE)
        kept = piece[max(0, DESCRIPTOR_SIZE - start) :][: max(0, length - offset)]
        if kept:
            frame.salvage.append((offset, kept))
    return frame


def sure_length(frame_id: FrameId) -> int:
    """The least payload that a frame has, going by its labels alone."""
    geometry = frame_id.geometry
    return max(0, capacity(geometry) - (geometry.body_size - 1 if frame_id.padded else 0))
