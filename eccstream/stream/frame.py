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
from eccstream.stripes.code import stripe_code
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer, Bytes, new_digest

_BATCH_SECTORS = 384
"""With their bodies, these fill three quarters of a 1 MiB cache."""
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
        stamp = geometry.stamp(geometry.label_bits(bool(tail), descriptor.serial, descriptor.tag))
        if geometry.sector_size == FULL_SECTOR:
            tail += head
        return kernel.seal_frame(head, payload, tail, stamp, *_parity_of(geometry))


@lru_cache(maxsize=256)
def _parity_of(geometry: Geometry) -> tuple[bytes, int, tuple[int, ...] | None]:
    shifts = geometry.shifts if any(geometry.shifts) else None
    code = stripe_code(geometry.spec)
    return code.matrix_of(0, code.dimension), code.redundancy, shifts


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


class Opening:
    """A frame's bodies, unmasked into a new buffer, and the way from them to the payload.

    Attributes:
        bad: The places with a wrong label or CRC.
        gave_up: Whether it stopped on finding more than `most_bad` of those.
    """

    def __init__(self, frame_id: FrameId, wire: memoryview, most_bad: int = 0) -> None:
        geometry = frame_id.geometry
        self._id, self._stamp, self._body = frame_id, frame_id.stamp, geometry.body_size
        self._data = kernel.allocate(geometry.data_sectors * self._body)
        self._digest, self._digested = new_digest(), DESCRIPTOR_SIZE
        self.bad: set[int] = set()
        self.gave_up = False
        size = geometry.sector_size
        for start in range(0, geometry.sectors, _BATCH_SECTORS):
            stop = start + _BATCH_SECTORS
            self._open(start, stop, wire[start * size : stop * size])
            if len(self.bad) > most_bad:
                self.gave_up = True
                return
            # Digest it while it is in the cache. Only the last two bodies can hold padding.
            if not self.bad and stop + 1 < geometry.data_sectors:
                self._digest_up_to(stop * self._body)

    def replace(self, place: int, sector: Buffer) -> None:
        """Take this sector for a bad one."""
        self.bad.remove(place)
        self._open(place, place + 1, sector)

    def verified(self) -> tuple[Descriptor, memoryview] | None:
        """The descriptor and payload, if every label, CRC and the digest hold. Call it once."""
        return None if self.bad else _verified(self._id, self._data, self._digest, self._digested)

    def _open(self, start: int, stop: int, sectors: Buffer) -> None:
        bodies = self._data[start * self._body : stop * self._body]
        self.bad.update(kernel.open_sectors(sectors, self._stamp, start, bodies))

    def _digest_up_to(self, end: int) -> None:
        self._digest.update(self._data[self._digested : end])
        self._digested = end


def open_intact(frame_id: FrameId, wire: Buffer) -> tuple[Descriptor, memoryview] | None:
    """`Opening(frame_id, wire).verified()`, in fewer steps for a frame that fits in the cache."""
    geometry = frame_id.geometry
    data = kernel.allocate(geometry.data_sectors * geometry.body_size)
    if kernel.open_sectors(wire, geometry.stamp(frame_id.bits), 0, data):
        return None
    return _verified(frame_id, data, new_digest(), DESCRIPTOR_SIZE)


def _verified(
    frame_id: FrameId, data: memoryview, digest: new_digest, digested: int
) -> tuple[Descriptor, memoryview] | None:
    """Check a frame's bodies. `digest` has had the payload that lies before `digested`."""
    if len(data) < DESCRIPTOR_SIZE:
        return None
    descriptor = Descriptor.unpack(data[:DESCRIPTOR_SIZE])
    if not descriptor.fits(frame_id):
        return None
    end = DESCRIPTOR_SIZE + descriptor.length
    digest.update(data[digested:end])
    digest.update(data[: DESCRIPTOR_SIZE - DIGEST_SIZE])
    return (descriptor, data[DESCRIPTOR_SIZE:end]) if digest.digest() == descriptor.digest else None
