"""Decode one stripe as a product code: the chosen code down its columns, the CRC along its rows.

All of it works on errors, never on data. A column's syndrome and a row's residual (the CRC
computed, XOR the CRC stored) are both linear in the errors, so flipping a bit updates each
with one XOR. Guesses here can be wrong: only a digest may let the result out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eccstream.stripes.code import StripeCode, independent_prefix
from eccstream.stripes.kernels import Bytes, crc32, set_bits

_CRC_POLYNOMIAL = 0xEDB88320
_GARBAGE_SHARE = 0.4
"""A row of garbage flags half of the columns; any noise that can be mended flags fewer."""
_MOST_FLAGGED_FOR_PAIRS = 1024
_MOST_FLAGGED_FOR_TRIPLES = 256
_MOST_ROUNDS = 96
"""With the two limits above, this bounds the work on one stripe."""


class Solution(NamedTuple):
    """Flip these (row, bit) pairs, then solve the `erased` rows."""

    flips: list[tuple[int, int]]
    erased: tuple[int, ...]


@lru_cache(maxsize=8)
def _bit_residuals(width: int) -> tuple[list[int], dict[int, int]]:
    """The residual left by each bit of a row and then of its CRC, and the way back."""
    residual, backwards = 1, []
    for _ in range(8 * width):
        residual = residual >> 1 ^ (_CRC_POLYNOMIAL if residual & 1 else 0)
        backwards.append(residual)
    residuals = backwards[::-1] + [1 << bit for bit in range(32)]
    return residuals, {residual: bit for bit, residual in enumerate(residuals)}


def solve_stripe(
    code: StripeCode,
    syndromes: Bytes,
    residuals: dict[int, int],
    missing: list[int],
    in_run: Callable[[int], int],
) -> Solution | None:
    """Explain a stripe's damage, or give up with None.

    Args:
        code: The code down the columns.
        syndromes: An array of (checks, bytes in a row).
        residuals: The residual of each row that fails its CRC.
        missing: Rows known to hold nothing of use. Their columns must be independent.
        in_run: Scores a row by how much it looks like part of a run of damage.
    """
    stripe = _Stripe(code, syndromes, residuals, missing, in_run)
    if not stripe.settle():
        return None
    data_bits = 8 * syndromes.shape[1]
    flips = [(row, bit) for row, bit in stripe.flips if bit < data_bits]
    return Solution(flips, tuple(sorted(stripe.erased)))


class _Stripe:
    """What is still unexplained. Syndromes and columns are kept modulo the erased rows' columns."""

    def __init__(
        self,
        code: StripeCode,
        syndromes: Bytes,
        residuals: dict[int, int],
        missing: list[int],
        in_run: Callable[[int], int],
    ) -> None:
        self.columns = code.columns
        self.bad = dict(residuals)
        self.erased: list[int] = []
        self.flips: set[tuple[int, int]] = set()
        self.residual_of, self.bit_of = _bit_residuals(syndromes.shape[1])
        values = _column_syndromes(code, syndromes, residuals)
        for row in missing:
            values = self._erase(row, values)
        while (garbage := self._garbage_row(values, in_run)) is not None:
            values = self._erase(garbage, values)
        self._flag(np.arange(len(values)), values)

    def _flag(self, bits: NDArray[Any], values: NDArray[Any]) -> None:
        keep = values != 0
        self.flagged: dict[int, int] = dict(
            zip(bits[keep].tolist(), values[keep].tolist(), strict=True)
        )

    def _erase(self, row: int, values: NDArray[Any]) -> NDArray[Any]:
        """Give up on a row; return syndromes with its column taken out of them."""
        column = self.columns[row]
        pivot = column & -column
        self.columns = [c ^ column if c & pivot else c for c in self.columns]
        self.bad.pop(row, None)
        self.erased.append(row)
        reduced: NDArray[Any] = values ^ (values >> pivot.bit_length() - 1 & 1) * column
        return reduced

    def _garbage_row(self, values: NDArray[Any], in_run: Callable[[int], int]) -> int | None:
        """An overwritten row that no label gave away, if one floods the syndromes."""
        if np.count_nonzero(values) <= _GARBAGE_SHARE * len(values) or not self.bad:
            return None
        sample = np.sort(values)
        columns = np.array([self.columns[row] for row in self.bad], values.dtype)
        hits = (sample.searchsorted(columns, "right") - sample.searchsorted(columns)) * (
            columns != 0
        )
        enough = max(1, int(hits.max()) // 2)
        suspects = [
            (residual not in self.bit_of, in_run(row), count, row)
            for (row, residual), count in zip(self.bad.items(), hits.tolist(), strict=True)
            if count >= enough
        ]
        return max(suspects)[-1] if suspects else None

    def settle(self) -> bool:
        """Apply the surest step that still helps, until the rows left can be erased."""
        steps = (self._lone_bits, self._lone_rows, self._pairs, self._triples, self._hidden_pairs)
        for _ in range(_MOST_ROUNDS):
            if independent_prefix((self.columns[row] for row in self.bad), -1) < 0:
                values = np.array(list(self.flagged.values()), object)
                for row in list(self.bad):
                    values = self._erase(row, values)
                self._flag(np.array(list(self.flagged)), values)
                return not self.flagged or self._overrule_crcs()
            if not any(step() for step in steps):
                break
        return False

    def _flip(self, row: int, bit: int) -> None:
        self.flips ^= {(row, bit)}
        if value := self.flagged.pop(bit, 0) ^ self.columns[row]:
            self.flagged[bit] = value
        if row in self.bad:
            self.bad[row] ^= self.residual_of[bit]
            if not self.bad[row]:
                del self.bad[row]

    def _mend_rows(self, explain: Callable[[int], Iterator[tuple[int, ...]]]) -> bool:
        """Flip, in each bad row, the first set of bits that `explain` finds for its residual."""
        before = len(self.bad)
        for row, residual in list(self.bad.items()):
            for bit in next(explain(residual), ()):
                self._flip(row, bit)
        return len(self.bad) < before

    def _lone_bits(self) -> bool:
        bit_of = self.bit_of
        return self._mend_rows(lambda r: iter([(bit_of[r],)] if r in bit_of else []))

    def _lone_rows(self, rows: list[int] | None = None) -> bool:
        """Mend the columns whose syndrome is the column of exactly one suspect row."""
        row_of: dict[int, int | None] = {}
        for row in self.bad if rows is None else rows:
            row_of[self.columns[row]] = None if self.columns[row] in row_of else row
        found = [(row_of.get(value), bit) for bit, value in self.flagged.items()]
        flips = [(row, bit) for row, bit in found if row is not None]
        for row, bit in flips:
            if rows is not None or row in self.bad:
                self._flip(row, bit)
        return bool(flips)

    def _flagged_residuals(self, most: int) -> dict[int, int]:
        bits = self.flagged if len(self.flagged) <= most else ()
        return {self.residual_of[bit]: bit for bit in bits}

    def _pairs(self) -> bool:
        known = self._flagged_residuals(_MOST_FLAGGED_FOR_PAIRS)
        return self._mend_rows(
            lambda r: ((bit, known[r ^ one]) for one, bit in known.items() if r ^ one in known)
        )

    def _triples(self) -> bool:
        known = self._flagged_residuals(_MOST_FLAGGED_FOR_TRIPLES)
        pairs = {a ^ b: (known[a], known[b]) for a, b in combinations(known, 2)}
        return self._mend_rows(
            lambda r: ((bit, *pairs[r ^ one]) for one, bit in known.items() if r ^ one in pairs)
        )

    def _hidden_pairs(self) -> bool:
        """One flagged bit, and one that a wrong correction or an erasure has hidden."""
        known, bit_of = self._flagged_residuals(_MOST_FLAGGED_FOR_TRIPLES), self.bit_of
        return self._mend_rows(
            lambda r: ((bit, bit_of[r ^ one]) for one, bit in known.items() if r ^ one in bit_of)
        )

    def _overrule_crcs(self) -> bool:
        """Syndromes remain though every row passes: a CRC was fooled, or a guess was wrong."""
        self._lone_rows(list(range(len(self.columns))))
        return not self.flagged


def _column_syndromes(
    code: StripeCode, syndromes: Bytes, residuals: dict[int, int]
) -> NDArray[Any]:
    """Each column's syndrome as one integer, the 32 columns of the stored CRCs included."""
    # Residuals summed over a check hold the CRC of its syndrome plus the errors in stored CRCs.
    blank = crc32(bytes(syndromes.shape[1]))
    in_crcs = [crc32(syndrome) ^ blank for syndrome in syndromes]
    for row, residual in residuals.items():
        for check in set_bits(code.columns[row]):
            in_crcs[check] ^= residual
    whole = np.hstack([syndromes, np.array(in_crcs, "<u4")[:, None].view(np.uint8)])
    bits = np.unpackbits(whole, axis=1, bitorder="little")
    values: NDArray[Any] = np.zeros(bits.shape[1], np.int32 if code.redundancy < 32 else np.uint64)
    for check, row_bits in enumerate(bits[:64]):
        values |= row_bits.astype(values.dtype) << check
    if code.redundancy > 64:  # rect:32x32 alone outgrows a machine word
        values = values.astype(object) | bits[64].astype(object) << 64
    return values
