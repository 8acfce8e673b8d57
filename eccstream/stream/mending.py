"""From the sectors received for one frame to its payload, or to what can be salvaged of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from eccstream.lazy import np
from eccstream.stream.descriptor import DESCRIPTOR_SIZE, Descriptor, capacity
from eccstream.stream.flips import Flips, most_bad_sectors
from eccstream.stream.frame import Draft, Opening, unmask
from eccstream.stream.sector import (
    BODY,
    CRC_SIZE,
    FULL_SECTOR,
    FrameId,
    Geometry,
    residuals,
    stripe_code,
    words,
)
from eccstream.stripes.kernels import Bytes, Indices, Mask, count_bits, row_crcs
from eccstream.stripes.repair import Health as Health
from eccstream.stripes.repair import mend
from eccstream.stripes.rotation import to_stored_order, to_stripe_order

if TYPE_CHECKING:
    from numpy.typing import NDArray

T = TypeVar("T", bound="np.generic")

NEAR_LABEL = 8
"""A label with more wrong bits than this is of another sector, or of none."""


@dataclass(slots=True)
class Frame:
    """One frame as it was found.

    Attributes:
        descriptor: Verified if there is a payload; otherwise only passed by its sectors' CRCs.
        payload: Verified by the digest; None if the frame is beyond repair.
        wire: The frame as first written, if that is at hand. It may alias the decoder's buffer.
        salvage: Without a payload, the (offset, bytes) of it that good sectors vouch for.
        marks: A `Health` for each sector of a mended frame; None if clean or lost.
        spared: Of a lost frame, the places of the sectors that are not, and the `Health` of each.
        start, end: Where its first sector began and its last ended on the wire, or would have.
        sighted: How many of its sectors were seen.
        disputed: Whether they may as well be another file's, so that nothing may rest on them.
    """

    id: FrameId
    descriptor: Descriptor | None = None
    payload: memoryview | None = None
    wire: memoryview | None = None
    salvage: list[tuple[int, memoryview]] = field(default_factory=list)
    marks: memoryview | None = None
    spared: tuple[Indices, Bytes] | None = None
    corrected_bits: int = 0
    rebuilt_sectors: int = 0
    resyncs: int = 0
    capacity_used: float = 0.0
    start: int = 0
    end: int = 0
    sighted: int = 0
    disputed: bool = False

    @property
    def sectors(self) -> Bytes | None:
        """With a payload, the frame as first written, as (sectors, bytes)."""
        if self.payload is None or self.descriptor is None:
            return None
        geometry = self.id.geometry
        self.wire = self.wire or Draft(geometry, self.descriptor, self.payload).seal()
        return np.frombuffer(self.wire, np.uint8).reshape(-1, geometry.sector_size)

    @property
    def health(self) -> Bytes | None:
        return None if self.marks is None else np.frombuffer(self.marks, np.uint8)

    @property
    def is_mostly_seen(self) -> bool:
        """Of two frames in one place, only one can be."""
        return 2 * self.sighted > self.id.geometry.sectors


def read_sound(frame_id: FrameId, wire: memoryview) -> Frame | None:
    """The quick way through a frame with at most a few flips; None if it needs more mending."""
    opening = Opening(frame_id, wire, most_bad_sectors(frame_id.geometry))
    if not opening.bad:
        opened = opening.verified()
        return opened and Frame(frame_id, *opened, wire)
    flips = Flips(frame_id, wire)
    if opening.gave_up or not flips.undo(sorted(opening.bad)):
        return None
    marks = memoryview(bytearray(frame_id.geometry.sectors))
    for place, sector in flips.mended.items():
        opening.replace(place, sector)
        marks[place] = Health.CORRECTED
    opened = opening.verified()
    bits, used = sum(flips.counts.values()), flips.capacity_used()
    return opened and Frame(frame_id, *opened, marks=marks, corrected_bits=bits, capacity_used=used)


def read_damaged(
    frame_id: FrameId, places: Indices, received: Bytes, misplaced: Mask | None = None
) -> Frame:
    """Mend a frame.

    Args:
        frame_id: The frame.
        places: The places, ascending, for which bytes were received.
        received: Those bytes, as (sectors, bytes). They are not changed.
        misplaced: Those that were out of order or hit by a slip, and count as rebuilt.
    """
    geometry = frame_id.geometry
    labels = frame_id.labels(places)
    label_flips = count_bits(words(received)[:, :3] ^ labels)
    if 2 * np.count_nonzero(label_flips <= NEAR_LABEL) < geometry.data_sectors:
        # Hopeless, so spend no memory on a grid that a lone label may have made up.
        good = (label_flips == 0) & (residuals(received) == 0)
        return _salvage(frame_id, places[good], received[good], np.zeros(good.sum(), np.uint8))

    grid, sectors = geometry.new_grid()
    if len(places) == geometry.sectors:
        sectors[:] = received
    else:
        sectors[:] = 0
        sectors[places] = received
    words(sectors)[:, :3] = frame_id.labels()

    residual = residuals(sectors)
    flips, foreign = np.zeros(len(sectors), np.int64), np.ones(len(sectors), bool)
    flips[places] = label_flips
    foreign[places] = label_flips > NEAR_LABEL
    # A sector that is whole under another label is from elsewhere, however alike the labels are.
    doubtful = np.flatnonzero((label_flips > 0) & (label_flips <= NEAR_LABEL))
    foreign[places[doubtful]] = residuals(received[doubtful]) == 0

    bad, masked = residual != 0, words(sectors)
    masked ^= frame_id.key
    to_stripe_order(grid, geometry.shifts)
    code, missing = stripe_code(geometry.spec), _by_stripe(geometry, foreign & bad)
    mended = mend(code, grid, BODY, _by_stripe(geometry, residual), missing)
    to_stored_order(grid, geometry.shifts)
    masked ^= frame_id.key
    touched = np.flatnonzero(bad | (_by_place(geometry, mended.flipped) > 0))
    flips[touched] += _reseal(sectors, touched)

    wire = sectors.reshape(-1).data
    opened = None if mended.lost.any() else Opening(frame_id, wire).verified()
    if misplaced is not None:
        foreign[places[misplaced]] = True
    found = mended.assess(bool(opened), _by_stripe(geometry, flips), _by_stripe(geometry, foreign))
    health = _by_place(geometry, found.health)
    if opened is None:
        kept = np.flatnonzero(health != Health.LOST)
        return _salvage(frame_id, kept, sectors[kept], health[kept])
    return Frame(
        frame_id,
        *opened,
        wire,
        marks=health.data,
        corrected_bits=int(found.corrected.sum()),
        rebuilt_sectors=int(np.count_nonzero(health == Health.REBUILT)),
        capacity_used=found.capacity_used,
    )


def _by_stripe(geometry: Geometry, values: NDArray[T]) -> NDArray[T]:
    """A value for each place, as an array of (shards, stripes) in which absent cells have zero."""
    cells = np.concatenate((np.zeros(geometry.absent, values.dtype), values))
    return to_stripe_order(cells.reshape(-1, geometry.stripes), geometry.shifts)


def _by_place(geometry: Geometry, cells: NDArray[T]) -> NDArray[T]:
    return to_stored_order(cells.copy(), geometry.shifts).ravel()[geometry.absent :]


def _reseal(sectors: Bytes, touched: Indices) -> Bytes:
    """Give these sectors their CRCs anew; return how many bits of each CRC that changed."""
    # In heavy noise nearly all are touched, and gathering them would double the memory.
    if 4 * len(touched) > len(sectors):
        crcs = row_crcs(sectors[:, :-CRC_SIZE])[touched]
    else:
        crcs = row_crcs(sectors[touched, :-CRC_SIZE])
    changed: Bytes = np.bitwise_count(crcs ^ words(sectors)[touched, -1])
    words(sectors)[touched, -1] = crcs
    return changed


def _salvage(frame_id: FrameId, places: Indices, sectors: Bytes, health: Bytes) -> Frame:
    """A lost frame, with the payload that these good sectors hold."""
    geometry = frame_id.geometry
    count = int(np.searchsorted(places, geometry.data_sectors))
    frame, body = Frame(frame_id, spared=(places, health)), geometry.body_size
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
