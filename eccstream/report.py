"""The one account of what a check or a repair found."""

from __future__ import annotations

from dataclasses import dataclass, field

ByteRange = tuple[int, int | None]


@dataclass
class Report:
    """Exact counts of the damage met so far.

    Attributes:
        code: The code of the latest frame, such as ``secded:72,64``; None before the first.
        payload_bytes: Length of the protected data, lost ranges of known length included.
        frames: Frames whose digest was verified.
        corrected_bits: Stored bits found flipped, in data, parity, labels and CRCs alike.
        rebuilt_sectors: Sectors that were absent, foreign, or wrong in over 1/32 of their bits.
            Their bits are not counted in `corrected_bits`.
        resyncs: Times that the sectors were found again after bytes were inserted or lost.
        lost_frames: Frames found and not mended. A frame that left no trace is not counted.
        lost_ranges: Half-open ranges of the payload that are beyond repair. An end of None means
            that an unknown number of bytes is missing from there on.
        capacity_used: For the worst stripe, its damage as a share of its parity, from 0 to 1.
    """

    code: str | None = None
    payload_bytes: int = 0
    frames: int = 0
    corrected_bits: int = 0
    rebuilt_sectors: int = 0
    resyncs: int = 0
    lost_frames: int = 0
    lost_ranges: list[ByteRange] = field(default_factory=list)
    capacity_used: float = 0.0

    @property
    def damaged(self) -> bool:
        """Whether any damage was found, mended or not."""
        return bool(self.corrected_bits or self.rebuilt_sectors or self.resyncs or self.lost_ranges)


def add_damage(total: Report, part: Report) -> None:
    """Count into `total` what was mended in `part`, or can be."""
    total.corrected_bits += part.corrected_bits
    total.rebuilt_sectors += part.rebuilt_sectors
    total.resyncs += part.resyncs
    total.capacity_used = max(total.capacity_used, part.capacity_used)
