"""How near a stripe's damage came to what its code can take. No numpy."""

from __future__ import annotations

from functools import lru_cache
from math import exp, log2

from eccstream.stripes.code import StripeCode

_MOST_LEFT_IN_A_ROW = 3.2
"""Rows with one or two errors are mended by their CRC. While the columns leave a row no more than
this many on average, that is enough for the next round to do better. Found by trial."""
_MOST_LEFT_UNSEEN = 1.0
"""The same when too few checks are left to mend any column, so that there is only one round."""
_SEARCH_MARGIN = 12
"""A search counts only with so many checks beyond those that name its rows. With fewer it often
works, but now and then two rows look alike."""


def stripe_load(code: StripeCode, rebuilt: int, corrected_bits: int, sector_size: int) -> float:
    """One stripe's damage as a share of the most that it could have mended, up to 1.

    A rebuilt sector takes one check. With a short code, flips count in full once there is one for
    each byte of a sector: that many columns with an error is about where product decoding ends.
    A long code's limit for flips falls in steps as checks are taken, so the nearer limit counts.
    """
    erasures = rebuilt / code.redundancy
    if code.spec.errors == 1:
        return min(1.0, erasures + corrected_bits / sector_size)
    return min(1.0, max(erasures, corrected_bits / _most_flips(code, rebuilt, 8 * sector_size)))


@lru_cache(maxsize=4096)
def _most_flips(code: StripeCode, erased: int, columns: int) -> float:
    """Estimate how many scattered flips a long code mends beside so many erased rows."""
    rows = max(1, code.length - erased)
    searched = (code.redundancy - erased - _SEARCH_MARGIN) // log2(rows + 1)
    # Berlekamp-Massey finds an erased row wrong in every other column; a search finds up to two.
    reach = int(max(code.spec.errors - (erased + 1) // 2, min(2, searched), 0))
    most_left = _MOST_LEFT_IN_A_ROW if reach else _MOST_LEFT_UNSEEN
    low, high = 0.0, float(rows * columns)
    while high - low > max(1, low / 256):
        flips = (low + high) / 2
        if flips / rows * _at_least(reach, flips / columns) < most_left:
            low = flips
        else:
            high = flips
    return high


def _at_least(count: int, mean: float) -> float:
    """The chance that an error shares its column with `count` or more others."""
    term, fewer = exp(-mean), 0.0
    for others in range(count):
        fewer += term
        term *= mean / (others + 1)
    return 1 - fewer
