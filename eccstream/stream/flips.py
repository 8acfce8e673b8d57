"""Undo a few flipped bits sector by sector, at a cost that does not grow with the frame.

This is only the first try. It gives up on anything else, and `read_damaged` starts afresh.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from functools import reduce
from operator import xor

from eccstream import kernel
from eccstream.stream.sector import BODY, CRC_SIZE, LABEL_SIZE, FrameId, Geometry, read_label
from eccstream.stripes.code import stripe_code
from eccstream.stripes.crc_code import crc_code
from eccstream.stripes.kernels import crc32
from eccstream.stripes.load import stripe_load

MOST_FLIPS = 8
"""In one sector. With more it may be another's, or overwritten, which `read_damaged` judges."""
_SECTORS_FOR_EACH_BAD = 8
"""With more than one sector in this many bad, mending the whole grid at once is quicker."""


def most_bad_sectors(geometry: Geometry) -> int:
    return geometry.sectors // _SECTORS_FOR_EACH_BAD


class Flips:
    """The flips in a frame whose sectors are all in place.

    Attributes:
        mended: For each bad place, the sector as it was written. Only the digest proves that.
        counts: For each bad place, how many of its bits were wrong.
    """

    def __init__(self, frame_id: FrameId, wire: memoryview) -> None:
        self._id, self._wire, self._geometry = frame_id, wire, frame_id.geometry
        self.mended: dict[int, bytearray] = {}
        self.counts: dict[int, int] = {}

    def undo(self, bad: list[int]) -> bool:
        """A CRC names a lone flip. A sector with more is solved from the rest of its stripe."""
        size = self._geometry.sector_size
        bit_of, harder = crc_code(size - CRC_SIZE).bit_of, defaultdict(list)
        for place in bad:
            sector = bytearray(self._wire[place * size : (place + 1) * size])
            residual = crc32(sector[:-CRC_SIZE]) ^ int.from_bytes(sector[-CRC_SIZE:], "little")
            if not residual:  # whole, under the label of another place or frame
                return False
            if (bit := bit_of.get(residual)) is None:
                if (read_label(sector) ^ self._id.label(place)).bit_count() > MOST_FLIPS:
                    return False
                shard, stripe = self._cell_of(place)
                harder[stripe].append(shard)
            else:
                sector[bit // 8] ^= 1 << bit % 8
                self.mended[place], self.counts[place] = sector, 1
        return all(self._solve(stripe, shards) for stripe, shards in harder.items())

    def capacity_used(self) -> float:
        by_stripe: Counter[int] = Counter()
        for place, count in self.counts.items():
            by_stripe[self._cell_of(place)[1]] += count
        code, size = stripe_code(self._geometry.spec), self._geometry.sector_size
        return stripe_load(code, 0, max(by_stripe.values()), size)

    def _cell_of(self, place: int) -> tuple[int, int]:
        """A place's shard and stripe."""
        geometry = self._geometry
        shard, column = divmod(place + geometry.absent, geometry.stripes)
        return shard, (column + geometry.shifts[shard]) % geometry.stripes

    def _solve(self, stripe: int, erased: list[int]) -> bool:
        geometry, code = self._geometry, stripe_code(self._geometry.spec)
        size, stripes, checks = geometry.sector_size, geometry.stripes, code.redundancy
        if (plan := code.plan_erasures(tuple(erased))) is None:
            return False
        places = [
            shard * stripes + (stripe - shift) % stripes - geometry.absent
            for shard, shift in enumerate(geometry.shifts)
        ]
        # An absent sector is zero, and so the key once it is masked like the others.
        key = self._id.key.to_bytes(4, "little") * (size // 4)
        sectors = [
            key
            if place < 0
            else self.mended.get(place) or self._wire[place * size : place * size + size]
            for place in places
        ]
        # One more shard of the key, in each check with an odd number of members, unmasks them all.
        matrix = code.matrix + kernel.pack_columns([reduce(xor, code.columns)], checks)
        syndromes = _product(matrix, b"".join((*sectors, key)), checks, size)
        sums = _product(plan.matrix, syndromes, checks + len(erased), size)
        bodies = [int.from_bytes(sums[at : at + size][BODY]) for at in range(0, len(sums), size)]
        return not any(bodies[:checks]) and all(
            self._correct(places[shard], bytes(sectors[shard]), error)
            for shard, error in zip(erased, bodies[checks:], strict=True)
        )

    def _correct(self, place: int, received: bytes, error: int) -> bool:
        sector = bytearray(self._id.label(place).to_bytes(LABEL_SIZE, "little"))
        sector += (int.from_bytes(received[BODY]) ^ error).to_bytes(self._geometry.body_size)
        sector += crc32(sector).to_bytes(CRC_SIZE, "little")
        self.mended[place] = sector
        self.counts[place] = (int.from_bytes(sector) ^ int.from_bytes(received)).bit_count()
        return self.counts[place] <= MOST_FLIPS


def _product(matrix: bytes, shards: bytes | memoryview, checks: int, size: int) -> memoryview:
    out = kernel.allocate(checks * size)
    rows = memoryview(shards).cast("B", (len(shards) // size, size))
    kernel.multiply(matrix, rows, out.cast("B", (checks, size)))
    return out
