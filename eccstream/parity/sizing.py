"""Choose how files are spread over stripes: by a code, by what must survive, or by room. No I/O."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache

from eccstream.codes.bch_polynomials import checks_by_errors
from eccstream.codes.spec import LONG_CODE, MAX_BCH_LENGTH, CodeSpec
from eccstream.parity.spread import Spread
from eccstream.stream.sector import FULL_SECTOR

Loss = Callable[[int], int]
"""For a sector size, the bytes of the longest run of whole sectors that must come back."""

_SECTORS_IN_MEAN_FILE = 8
"""Each file is padded to whole sectors. With this many, padding adds about 6% to the parity."""
_SMALLEST_SECTOR = 64
"""With smaller ones, their CRCs would cost more than the padding that they save."""
_WORTH_A_SHORTER_CODE = 0.97
"""A longer code mends more scattered damage, so a shorter one must save this much to win."""
_MOST_CHECKS = 260
"""The work for each byte grows with the checks. Past this, a shorter code gives the same share."""


def padded(sizes: Iterable[int], sector_size: int) -> int:
    """The length of files laid end to end in whole sectors."""
    return sum(size + -size % sector_size for size in sizes)


def sure_run(spread: Spread) -> int:
    """The longest run of whole sectors, in bytes, that comes back wherever it lies.

    It takes cells that follow each other from a stripe, and as many of those as it has checks are
    always solved. A run that begins and ends inside shards may take one cell more than its share.
    """
    checks = spread.spec.redundancy
    if spread.sectors <= checks * spread.stripes:
        return spread.size
    return ((checks - 1) * spread.stripes + 1) * spread.sector_size


def spread_for(sizes: Sequence[int], spec: CodeSpec | None = None) -> Spread:
    """Sectors that suit the sizes of the files, and are no larger than fills the last stripe."""
    spec, counts = spec or LONG_CODE, Counter(sizes)
    choices = range(_SMALLEST_SECTOR, _largest_sector(sizes) + 1, 8)

    def sectors(sector_size: int) -> int:
        return -sum(-size // sector_size * count for size, count in counts.items())

    room = max(1, -(-sectors(choices[-1]) // spec.dimension)) * spec.dimension
    chosen = choices[bisect_left(choices, True, key=lambda size: sectors(size) <= room)]
    return Spread.choose(spec.fit(room), sectors(chosen) * chosen, chosen)


def spread_surviving(
    sizes: Sequence[int], loss: int | Loss, least: CodeSpec | None = None
) -> Spread:
    """The cheapest that is sure of a `loss`, which may be all. It is no weaker than `least`.

    A number of bytes is taken as it is, and so must count any padding between files.
    """
    lost = cache(loss if callable(loss) else lambda size: loss + -loss % size)
    floor = spread_for(sizes, least)
    if not floor.size or (least and sure_run(floor) >= min(floor.size, lost(floor.sector_size))):
        return floor
    sector_size = _largest_sector(sizes)
    size = padded(sizes, sector_size)
    wanted = max(min(size, lost(sector_size)), sure_run(floor) * size // floor.size if least else 0)

    def weakest(ladder: _Ladder) -> Spread | None:
        step = bisect_left(ladder.steps, True, key=lambda k: sure_run(ladder.at(k)) >= wanted)
        return ladder.at(ladder.steps[step]) if step < len(ladder.steps) else None

    found = list(filter(None, map(weakest, _ladders(size, sector_size))))
    enough = min(spread.body_size for spread in found) / _WORTH_A_SHORTER_CODE
    return max((s for s in found if s.body_size <= enough), key=lambda s: s.spec.redundancy)


def spread_within(sizes: Sequence[int], fits: Callable[[Spread], bool]) -> Spread | None:
    """The one that is sure of the most, among those that the caller has room for."""
    sector_size = _largest_sector(sizes)

    def strongest(ladder: _Ladder) -> Spread | None:
        step = bisect_left(ladder.steps, True, key=lambda k: not fits(ladder.at(k)))
        return ladder.at(ladder.steps[step - 1]) if step else None

    ladders = _ladders(padded(sizes, sector_size), sector_size)
    found = [spread for spread in map(strongest, ladders) if spread and fits(spread)]
    best = max(map(sure_run, found), default=0)
    enough = best if found and best == found[0].size else best * _WORTH_A_SHORTER_CODE
    chosen = (spread for spread in found if sure_run(spread) >= enough)
    return max(chosen, key=lambda spread: spread.spec.redundancy, default=None)


def _largest_sector(sizes: Sequence[int]) -> int:
    files = sum(map(bool, sizes))
    suited = sum(sizes) // max(1, files) // _SECTORS_IN_MEAN_FILE // 8 * 8
    return min(max(suited, _SMALLEST_SECTOR), FULL_SECTOR)


class _Ladder:
    """One code, shortened step by step, which gives it more stripes and so more parity."""

    def __init__(self, field_bits: int, errors: int, size: int, sector_size: int) -> None:
        self._field_bits, self._errors, self._size = field_bits, errors, size
        self._sector_size, checks = sector_size, checks_by_errors(field_bits)[errors]
        self.steps = range(
            (1 << field_bits) - 1 - checks, max(0, (1 << field_bits - 1) - 1 - checks), -1
        )

    def at(self, dimension: int) -> Spread:
        spec = CodeSpec("bch", dimension, errors=self._errors, field_bits=self._field_bits)
        return Spread.choose(spec, self._size, self._sector_size)


def _ladders(size: int, sector_size: int) -> Iterator[_Ladder]:
    for field_bits in range(5, MAX_BCH_LENGTH.bit_length() + 1):
        for errors, checks in checks_by_errors(field_bits).items():
            if errors > 1 and checks <= _MOST_CHECKS:  # for one error it is only a Hamming code
                yield _Ladder(field_bits, errors, size, sector_size)
