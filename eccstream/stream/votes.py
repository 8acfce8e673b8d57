"""Read a frame's label from several damaged copies, each bit by majority.

A long code mends noise in which hardly three labels in a row are whole.
"""

from __future__ import annotations

from eccstream.lazy import np
from eccstream.stream.mending import NEAR_LABEL
from eccstream.stream.sector import (
    FAMILIES,
    FAMILY_BIT,
    FULL_SECTOR,
    LABEL_SIZE,
    MARK,
    PLACE_BIT,
    SECTOR_SIZES,
    SIZE_BIT,
    FrameId,
)
from eccstream.stripes.kernels import Bytes, count_bits

VOTERS = 9
"""At 3% noise, which only the strongest codes mend, they err once in 3,000 frames. The smallest
frame of a fitted code has as many sectors."""
FIRST_VOTERS = 5
"""Enough to tell whether the others are worth waiting for."""

_KIND_MASK = (1 << FAMILY_BIT + 3) - 1
_LONG_KIND = (
    MARK | SECTOR_SIZES.index(FULL_SECTOR) << SIZE_BIT | FAMILIES.index("bch") << FAMILY_BIT
)
"""What all full sectors of BCH codes have in common."""


def elected(sectors: Bytes, first_place: int) -> int | None:
    """The label at place 0 that these sectors' labels point to, if most of them are near it."""
    places = np.arange(first_place, first_place + len(sectors), dtype="<u4")
    labels = np.array(sectors[:, :LABEL_SIZE])
    labels.view("<u4")[:, 2] ^= places << PLACE_BIT - 64
    ones = np.unpackbits(labels, axis=1).sum(axis=0)
    label = np.packbits(2 * ones > len(labels))
    near = np.count_nonzero(count_bits(labels ^ label) <= NEAR_LABEL)
    return int.from_bytes(label.tobytes(), "little") if 2 * near > len(labels) else None


def may_open_long_frame(labels: list[int]) -> bool:
    """Whether most of these look like a long code's labels, give or take two flips."""
    alike = [(label & _KIND_MASK ^ _LONG_KIND).bit_count() for label in labels]
    # The labels of the other families are one or two flips away too, but none of them is exact.
    return 0 in alike and 2 * sum(flips <= 2 for flips in alike) > len(labels)


def long_frame_of(first_sectors: Bytes) -> FrameId | None:
    """The frame of a long code that begins with these full sectors."""
    label = elected(first_sectors, 0)
    frame_id = None if label is None or label >> PLACE_BIT else FrameId.parse(label)
    if frame_id and frame_id.geometry.spec.format > 1:
        return frame_id if frame_id.geometry.sector_size == FULL_SECTOR else None
    return None


def lies_in_step(frame_id: FrameId, sectors: Bytes, label_flips: Bytes) -> bool:
    """Whether bytes that begin as a frame does still lie where they should at its end.

    If not, or if most labels are another's, the frame must be pieced together by its labels.
    """
    if 2 * np.count_nonzero(label_flips) <= len(sectors):
        last, before = label_flips[-1], label_flips[-2]
        if last == 0 or (last <= NEAR_LABEL and before == 0):
            return True
    # Where a whole sector was lost, the labels are near to right too, but they agree on the error.
    far, ending = label_flips > NEAR_LABEL, sectors[-VOTERS:]
    return bool(
        frame_id.geometry.spec.format > 1
        and 2 * np.count_nonzero(far) <= len(sectors)
        and not far[-2:].any()
        and elected(ending, len(sectors) - len(ending)) == frame_id.bits
    )
