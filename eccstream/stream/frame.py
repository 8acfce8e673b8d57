"""Turn a payload into the sectors of one frame, and intact sectors back into the payload."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from eccstream import kernel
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
    words,
)
from eccstream.stripes.kernels import CACHE_ROWS, DIGEST_SIZE, Buffer, Bytes, new_digest

_GRAIN = 16
"""Bodies and descriptors are multiples of this, so lengths within one grain share a geometry."""


def choose_geometry(spec: CodeSpec, length: int, compact: bool) -> Geometry:
    """Full sectors, or for a compact frame the size that puts the fewest bytes on the wire."""
    return _choose_geometry(spec, length + -length % _GRAIN, compact)


@lru_cache(maxsize=1024)
def _choose_geometry(spec: CodeSpec, length: int, compact: bool) -> Geometry:
    choices = []
    for size in reversed(SECTOR_SIZES) if compact else [FULL_SECTOR]:
        count = -(-(length + descriptor_bytes(size)) // (size - LABEL_SIZE - CRC_SIZE))
        choices.append(Geometry(spec, size, count))
    return min((choice for choice in choices if choice.valid), key=lambda g: g.wire_size)


class Draft(NamedTuple):
    """All that a frame will hold. Making it and sealing it can be the work of two threads."""

    geometry: Geometry
    descriptor: Descriptor
    payload: Buffer

    def seal(self) -> memoryview:
        """The frame's bytes, with parity, mask, labels and CRCs."""
        geometry, descriptor, payload = self
        head, tail = descriptor.pack(), bytes(capacity(geometry) - len(payload))
        stamp = FrameId.make(geometry, bool(tail), descriptor.serial, descriptor.tag).stamp
        if geometry.sector_size == FULL_SECTOR:
            tail += head
        return kernel.seal_frame(head, payload, tail, stamp, *_parity_of(geometry))


@lru_cache(maxsize=256)
def _parity_of(geometry: Geometry) -> tuple[bytes, int, tuple[int, ...] | None]:
    shifts = geometry.shifts if any(geometry.shifts) else None
    return _matrix_of(geometry.spec), geometry.spec.redundancy, shifts


@lru_cache(maxsize=32)
def _matrix_of(spec: CodeSpec) -> bytes:
    return kernel.pack_columns(spec.check_columns()[: spec.dimension], spec.redundancy)


def unmask(frame_id: FrameId, sectors: Bytes) -> memoryview:
    """The bodies of data sectors, joined and unmasked."""
    bodies = sectors[:, BODY].copy()
    masked = words(bodies)
    masked ^= frame_id.key
    return bodies.reshape(-1).data


def stored_descriptor(frame_id: FrameId, place: int, sector: Buffer) -> Descriptor | None:
    """The descriptor in a frame's first or last data sector, if that is full-sized and intact."""
    body = kernel.allocate(frame_id.geometry.body_size)
    if kernel.open_sectors(sector, frame_id.stamp, place, body):
        return None
    descriptor = Descriptor.unpack(body[-DESCRIPTOR_SIZE:] if place else body[:DESCRIPTOR_SIZE])
    return descriptor if descriptor.fits(frame_id) else None


def open_frame(
    frame_id: FrameId, sectors: Bytes | memoryview
) -> tuple[Descriptor, memoryview] | None:
    """The descriptor and payload, if every label, CRC and the digest hold. Nothing is aliased."""
    geometry, stamp = frame_id.geometry, frame_id.stamp
    wire = sectors if isinstance(sectors, memoryview) else sectors.reshape(-1).data
    size, body = geometry.sector_size, geometry.body_size
    data, state, hashed = (
        kernel.allocate(geometry.data_sectors * body),
        new_digest(),
        DESCRIPTOR_SIZE,
    )
    if len(data) < DESCRIPTOR_SIZE:
        return None
    for start in range(0, geometry.sectors, CACHE_ROWS):
        stop = start + CACHE_ROWS
        if kernel.open_sectors(
            wire[start * size : stop * size], stamp, start, data[start * body : stop * body]
        ):
            return None
        if not start:
            descriptor = Descriptor.unpack(data[:DESCRIPTOR_SIZE])
        end = min(stop * body, DESCRIPTOR_SIZE + descriptor.length)
        state.update(data[hashed:end])
        hashed = end
    state.update(data[: DESCRIPTOR_SIZE - DIGEST_SIZE])
    if descriptor.fits(frame_id) and state.digest() == descriptor.digest:
        return descriptor, data[DESCRIPTOR_SIZE:hashed]
    return None
