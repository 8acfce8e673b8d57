"""Tell whether a container was copied as text, by undoing that in a few sectors."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

from eccstream.stream.sector import MARK, SECTOR_SIZES, SIZE_BIT, is_sealed

SAMPLE = 1 << 20
"""Random bytes hold a CR LF once in 64 KiB, so this is enough to see those shortened."""
_PROOFS = 2
"""One sector may have lost or gained such a byte by chance."""
_MOST_TRIES = 8192
"""Twice the marks in a sample of random bytes. It bounds the work on a sample full of them."""
_MOST_SWAPS = 6
"""Where CR became LF or LF became CR, each may have been either, which doubles the guesses."""
_SHARED = 5
"""The bytes of a label that give the size of its sector and of its frame."""
_CR, _LF = b"\r", b"\n"


def were_converted(sample: bytes) -> bool:
    proofs = 0
    for stored, size in _between_labels(sample):
        guesses = (guess for guess in _unconverted(stored, size) if len(guess) == size)
        proofs += not is_sealed(stored) and any(map(is_sealed, guesses))
        if proofs == _PROOFS:
            return True
    return False


def _between_labels(sample: bytes) -> Iterator[tuple[bytes, int]]:
    """What lies between two labels that begin alike, and how long it should be."""
    start = 0
    for _ in range(_MOST_TRIES):
        start = sample.find(MARK, start)
        if not 0 <= start < len(sample) - _SHARED:
            return
        label = sample[start : start + _SHARED]
        size = SECTOR_SIZES[0] << (int.from_bytes(label, "little") >> SIZE_BIT & 7)
        stop = sample.find(label, start + size - 1, start + 2 * size)
        if stop > 0:
            yield sample[start:stop], size
        start = max(start + 1, stop)


def _unconverted(stored: bytes, size: int) -> Iterator[bytes]:
    if len(stored) > size:
        yield stored.replace(_CR + _LF, _LF)
    elif len(stored) < size:
        yield from (stored[:at] + _CR + stored[at:] for at in range(size - 1) if stored[at] in _LF)
    elif (_CR in stored) != (_LF in stored):
        first, *rest = stored.replace(_CR, _LF).split(_LF)
        for ends in product((_CR, _LF), repeat=len(rest)) if len(rest) <= _MOST_SWAPS else ():
            yield first + b"".join(map(bytes.__add__, ends, rest))
