"""Find the frames of a container on disk by reading only the first sectors of each."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from eccstream.disk.reading import RandomAccess, read_around
from eccstream.stream.descriptor import DESCRIPTOR_SIZE, Descriptor
from eccstream.stream.frame import unmask
from eccstream.stream.sector import FULL_SECTOR, FrameId, Geometry, read_label, residuals, words
from eccstream.stream.sequence import Checkpoint


class FrameIndex:
    """The checkpoints known so far, in order, and the geometries of the frames between them."""

    def __init__(self, source: RandomAccess) -> None:
        self.geometries: set[Geometry] = set()
        self._source = source
        self._checkpoints = [Checkpoint()]

    def add(self, checkpoint: Checkpoint) -> None:
        if checkpoint.cursor.due > self._checkpoints[-1].cursor.due:
            self._checkpoints.append(checkpoint)

    def nearest(self, offset: float) -> Checkpoint:
        """The last checkpoint up to `offset`, hopping from frame to frame for as long as it can."""
        while self._checkpoints[-1].offset <= offset and self._hop(offset):
            pass
        return self._checkpoints[
            bisect_right(self._checkpoints, offset, key=lambda point: point.offset) - 1
        ]

    def _hop(self, target: float) -> bool:
        latest = self._checkpoints[-1]
        if not (found := self._peek(latest)):
            return False
        geometry, descriptor = found
        after = latest.past(descriptor, geometry.wire_size)
        # Only the next frame, found in its place, shows that this one holds no slip.
        if after.offset > target or not self._peek(after):
            return False
        self.geometries.add(geometry)
        self.add(after)
        return True

    def _peek(self, checkpoint: Checkpoint) -> tuple[Geometry, Descriptor] | None:
        head = np.zeros(FULL_SECTOR, np.uint8)
        read_around(self._source, head.data, checkpoint.cursor.due, [])
        frame_id = FrameId.parse(read_label(head.data))
        if frame_id is None:
            return None
        count = -(-DESCRIPTOR_SIZE // frame_id.geometry.body_size)
        sectors = head.reshape(-1, frame_id.geometry.sector_size)[:count]
        labels = frame_id.labels(np.arange(count))
        if residuals(sectors).any() or (words(sectors)[:, :3] != labels).any():
            return None
        descriptor = Descriptor.unpack(unmask(frame_id, sectors)[:DESCRIPTOR_SIZE])
        sound = descriptor.known and descriptor.fits(frame_id)
        is_next = sound and checkpoint.cursor.expected.is_met_by(descriptor)
        return (frame_id.geometry, descriptor) if is_next else None
