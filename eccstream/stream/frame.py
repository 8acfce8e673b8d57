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
    stripe_code,
    words,
)
from eccstream.stripes.kernels import CACHE_ROWS, Buffer, Bytes, row_crcs

_EDGE_SECTORS = 64


@lru_cache(maxsize=1024)
def choose_geometry(spec: CodeSpec, length: int, compact: bool) -> Geometry:
    """Full sectors, or for a compact frame the size that puts the fewest bytes on the wire."""
    choices = []
    for size in reversed(SECTOR_SIZES) if compact else [FULL_SECTOR]:
        count = -(-(length + descriptor_bytes(size)) // (size - LABEL_SIZE - CRC_SIZE))
        choices.append(Geometry(spec, size, count))
    return min((choice for choice in choices if choice.valid), key=lambda g: g.wire_size)


def build_frame(geometry: Geometry, descriptor: Descriptor, payload: Buffer) -> Bytes:
    """A new array of (sectors, bytes)."""
    padded = len(payload) < capacity(geometry)
    frame_id = FrameId.make(geometry, padded, descriptor.serial, descriptor.tag)
    grid, sectors = geometry.new_grid()
    data_sectors, body_size = geometry.data_sectors, geometry.body_size
    # Only the sectors at the two ends hold anything but payload, so only those are put together.
    edge = min(data_sectors, _EDGE_SECTORS)
    tail = max(edge, data_sectors - _EDGE_SECTORS)
    for start, stop in ((0, edge), (edge, tail), (tail, data_sectors)):
        if start < stop:
            data = _data_slice(geometry, descriptor, payload, start * body_size, stop * body_size)
            sectors[start:stop, BODY] = np.frombuffer(data, np.uint8).reshape(-1, body_size)
    stripe_code(geometry.spec).fill_parity(grid, geometry.absent // geometry.stripes)
    labels, key = frame_id.labels(), frame_id.key
    for start in range(0, geometry.sectors, CACHE_ROWS):
        batch = sectors[start : start + CACHE_ROWS]
        view = words(batch)
        view ^= key
        view[:, :3] = labels[start : start + CACHE_ROWS]
        view[:, -1] = row_crcs(batch[:, :-CRC_SIZE])
    return sectors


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


def unmask(frame_id: FrameId, sectors: Bytes) -> memoryview:
    """The bodies of data sectors, joined and unmasked, in a new buffer."""
    bodies, key = np.empty((len(sectors), frame_id.geometry.body_size), np.uint8), frame_id.key
    for start in range(0, len(sectors), CACHE_ROWS):
        batch = bodies[start : start + CACHE_ROWS]
        batch[:] = sectors[start : start + CACHE_ROWS, BODY]
        masked = words(batch)
        masked ^= key
    return bodies.reshape(-1).data


def open_frame(frame_id: FrameId, sectors: Bytes) -> tuple[Descriptor, memoryview] | None:
    """The descriptor and payload, if the digest vouches for them. `sectors` is not aliased."""
    data = unmask(frame_id, sectors[: frame_id.geometry.data_sectors])
    descriptor = Descriptor.unpack(data[:DESCRIPTOR_SIZE])
    payload = data[DESCRIPTOR_SIZE : DESCRIPTOR_SIZE + descriptor.length]
    if descriptor.fits(frame_id) and descriptor.vouches_for(payload):
        return descriptor, payload
    return None
