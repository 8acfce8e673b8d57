"""The CRC as an error-correcting code: which bits of a row would leave this residual?

A residual is the CRC computed XOR the CRC stored. It is the XOR of one value for each wrong bit.
Each search is limited, which bounds its work and how often 32 bits can be fooled by it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, lru_cache, reduce
from math import comb
from operator import xor
from typing import TYPE_CHECKING

from eccstream.lazy import np
from eccstream.stripes.code import reduce_by
from eccstream.stripes.kernels import Indices, Words, set_bits

if TYPE_CHECKING:
    from numpy.typing import NDArray

Guesses = Iterator[frozenset[int]]
Guesser = Callable[[int], Guesses]

_POLYNOMIAL = 0xEDB88320
_MOST_FOR_PAIRS = 1024
_MOST_FOR_TRIPLES = 256
_MOST_SUBSETS = 1 << 19


@lru_cache(maxsize=8)
def crc_code(width: int) -> CrcCode:
    return CrcCode(width)


class CrcCode:
    """For rows of `width` bytes. The 32 bits of the stored CRC are numbered after the row's own."""

    def __init__(self, width: int) -> None:
        residual, backwards = 1, []
        for _ in range(8 * width):
            residual = residual >> 1 ^ (_POLYNOMIAL if residual & 1 else 0)
            backwards.append(residual)
        self.residual_of = backwards[::-1] + [1 << bit for bit in range(32)]
        self.bit_of = {residual: bit for bit, residual in enumerate(self.residual_of)}

    def single(self, residual: int) -> Guesses:
        if residual in self.bit_of:
            yield frozenset([self.bit_of[residual]])

    def pairs(self, suspects: Iterable[int]) -> Guesser:
        """Two of the suspects."""
        known = self._residuals(suspects, _MOST_FOR_PAIRS)
        return lambda r: (self._bits(one, r ^ one) for one in known if r ^ one in known)

    def half_hidden_pairs(self, suspects: Iterable[int]) -> Guesser:
        """One of the suspects, and any other bit."""
        known = self._residuals(suspects, _MOST_FOR_TRIPLES)
        return lambda r: (self._bits(one, r ^ one) for one in known if r ^ one in self.bit_of)

    def any_pair(self, residual: int) -> Guesses:
        """Any two bits. For garbage this finds a pair once in 128 times, so it is a last resort."""
        return self._members(self._sorted, self._sorted, residual, 2)

    def triples(self, suspects: Iterable[int]) -> Guesser:
        """Three of the suspects."""
        ones = np.array(list(self._residuals(suspects, _MOST_FOR_TRIPLES)), np.int64)
        pairs = np.sort((ones[:, None] ^ ones)[np.triu_indices(len(ones), 1)])
        return lambda residual: self._members(ones, pairs, residual, 3)

    def subset(self, suspects: list[int], residual: int) -> Guesses:
        """Any number of a few suspects, by elimination. Low bits track what each sum holds."""
        count = len(suspects)
        if not 0 < count < 32:
            return
        basis: list[int] = []
        for index, bit in enumerate(suspects):
            if (rest := reduce_by(self.residual_of[bit] << count | 1 << index, basis)) >> count:
                basis.append(rest)
        rest = reduce_by(residual << count, basis)
        as_likely = sum(comb(count, size) for size in range(rest.bit_count() + 1))
        if not rest >> count and as_likely <= _MOST_SUBSETS:
            yield frozenset(suspects[index] for index in set_bits(rest))

    @cached_property
    def residual_array(self) -> Words:
        return np.array(self.residual_of, np.uint32)

    @cached_property
    def order(self) -> Indices:
        """The bits by ascending residual."""
        return self.residual_array.argsort()

    @cached_property
    def _sorted(self) -> NDArray[np.int64]:
        return self.residual_array[self.order].astype(np.int64)

    def _residuals(self, bits: Iterable[int], most: int) -> dict[int, None]:
        residuals = dict.fromkeys(self.residual_of[bit] for bit in bits)
        return residuals if len(residuals) <= most else {}

    def _bits(self, *residuals: int) -> frozenset[int]:
        return frozenset(self.bit_of[residual] for residual in residuals)

    def _members(
        self, ones: NDArray[np.int64], rests: NDArray[np.int64], residual: int, size: int
    ) -> Guesses:
        """The `ones` that leave one of the sorted `rests`, if they are just one set of `size`."""
        if len(rests):
            wanted = ones ^ residual
            members = ones[rests[rests.searchsorted(wanted) % len(rests)] == wanted].tolist()
            if len(members) == size and reduce(xor, members) == residual:
                yield self._bits(*members)
