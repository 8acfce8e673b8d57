"""Turn a payload into the sectors of one frame, and intact sectors back into the payload."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from eccstream.codes.spec import CodeSpec
from eccstream.stream.descriptor import DESCRIPTOR_SIZE, Descriptor, capacity, descriptor_bytes
from eccstream.stream.sector import (
    BODY,
    CRC_SIZE,
    FULL_SECTOR,
    LABEL_SIZE,
    SECTOR_SIZES,
    FrameId,
    Geometry,
    all_sealed,
    stripe_code,
    words,
)
from eccstream.stripes.kernels import (
    CACHE_ROWS,
    DIGEST_SIZE,
    Buffer,
    Bytes,
    new_bytes,
    new_digest,
    row_crcs,
)
from eccstream.stripes.rotation import to_stored_order, to_stripe_order

_EDGE_SECTORS = 64


@lru_cache(maxsize=1024)
def choose_geometry(spec: CodeSpec, length: int, compact: bool) -> Geometry:
    """Full sectors, or for a compact frame the size that puts the fewest bytes on the wire."""
    choices = []
    for size in reversed(SECTOR_SIZES) if compact else [FULL_SECTOR]:
        count = -(-(length + descriptor_bytes(size)) // (size - LABEL_SIZE - CRC_SIZE))
        choices.append(Geometry(spec, size, count))
    return min((choice for choice in choices if choice.valid), key=lambda g: g.wire_size)


class Draft:
    """A frame with its data in place. Making it and sealing it can be the work of two threads."""

    def __init__(self, geometry: Geometry, descriptor: Descriptor, payload: Buffer) -> None:
        padded = len(payload) < capacity(geometry)
        self._id = FrameId.make(geometry, padded, descriptor.serial, descriptor.tag)
        self._grid, self._sectors = geometry.new_grid()
        count, body = geometry.data_sectors, geometry.body_size
        # Only the sectors at the two ends hold anything but payload, so only those are joined up.
        edge = min(count, _EDGE_SECTORS)
        tail = max(edge, count - _EDGE_SECTORS)
        for start, stop in ((0, edge), (edge, tail), (tail, count)):
            if start < stop:
                data = _data_slice(geometry, descriptor, payload, start * body, stop * body)
                self._sectors[start:stop, BODY] = np.frombuffer(data, np.uint8).reshape(-1, body)

    def seal(self) -> memoryview:
        """Add parity, mask, labels and CRCs, and return the frame's bytes. Call it once."""
        geometry, labels, key = self._id.geometry, self._id.labels(), self._id.key
        to_stripe_order(self._grid, geometry.shifts)
        stripe_code(geometry.spec).fill_parity(self._grid, geometry.absent // geometry.stripes)
        to_stored_order(self._grid, geometry.shifts)
        for start in range(0, geometry.sectors, CACHE_ROWS):
            batch = self._sectors[start : start + CACHE_ROWS]
            view = words(batch)
            view ^= key
            view[:, :3] = labels[start : start + CACHE_ROWS]
            view[:, -1] = row_crcs(batch[:, :-CRC_SIZE])
        return self._sectors.reshape(-1).data


def _data_slice(
    geometry: Geometry, descriptor: Descriptor, payload: Buffer, start: int, stop: int
) -> Buffer:
    """Bytes `start` to `stop` of: descriptor, payload, padding and perhaps the descriptor again."""
    end = DESCRIPTOR_SIZE + len(payload)
    middle = memoryview(payload)[max(0, start - DESCRIPTOR_SIZE) : stop - DESCRIPTOR_SIZE]
    if start and stop <= end:
        return middle
    packed = descriptor.pack()
    tail = bytes(capacity(geometry) - len(payload))
    if geometry.sector_size == FULL_SECTOR:
        tail += packed
    return b"".join((packed[start:], middle, tail[max(0, start - end) : max(0, stop - end)]))


def unmask(frame_id: FrameId, sectors: Bytes, out: Bytes | None = None) -> memoryview:
    """The bodies of data sectors, joined and unmasked, in `out` or a new buffer."""
    bodies = np.empty((len(sectors), frame_id.geometry.body_size), np.uint8) if out is None else out
    bodies[:] = sectors[:, BODY]
    masked = words(bodies)
    masked ^= frame_id.key
    return bodies.reshape(-1).data


def open_frame(frame_id: FrameId, sectors: Bytes) -> tuple[Descriptor, memoryview] | None:
    """The descriptor and payload, if every CRC and the digest hold. `sectors` is not aliased."""
    geometry = frame_id.geometry
    bodies = new_bytes(geometry.data_sectors, geometry.body_size)
    data, state, hashed = bodies.reshape(-1).data, new_digest(), DESCRIPTOR_SIZE
    for start in range(0, geometry.sectors, CACHE_ROWS):
        batch = sectors[start : start + CACHE_ROWS]
        if not all_sealed(batch):
            return None
        if len(out := bodies[start : start + CACHE_ROWS]):
            unmask(frame_id, batch[: len(out)], out)
            if not start:
                if len(data) < DESCRIPTOR_SIZE:
                    return None
                descriptor = Descriptor.unpack(data[:DESCRIPTOR_SIZE])
            stop = min((start + len(out)) * geometry.body_size, DESCRIPTOR_SIZE + descriptor.length)
            state.update(data[hashed:stop])
            hashed = stop
    state.update(data[: DESCRIPTOR_SIZE - DIGEST_SIZE])
    if descriptor.fits(frame_id) and state.digest() == descriptor.digest:
        return descriptor, data[DESCRIPTOR_SIZE:hashed]
    return None
