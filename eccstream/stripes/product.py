"""Decode one stripe of a short code as a product: the code down columns, the CRC along rows.

All of it works on errors, never on data. A column's syndrome and a row's residual (the CRC
computed, XOR the CRC stored) are both linear in the errors, so flipping a bit updates each
with one XOR. Guesses here can be wrong: only a digest may let the result out.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eccstream import kernel
from eccstream.stripes.code import Errors, StripeCode, independent_prefix, reduce_by
from eccstream.stripes.crc_code import Guesser, Guesses, crc_code
from eccstream.stripes.kernels import Bytes, Words, crc32, set_bits

Step = Callable[[], bool]

_GARBAGE_SHARE = 0.4
"""A row of garbage flags half of the columns; any noise that can be mended flags fewer."""
_MOST_ROWS_FOR_BLIND_PAIRS = 8
_MOST_ROUNDS = 96


def find_errors(
    code: StripeCode,
    syndromes: Bytes,
    residuals: Words,
    missing: list[int],
    in_run: Callable[[int], int],
) -> Errors | None:
    """Explain a stripe's damage, or give up with None.

    Args:
        code: The code down the columns, of at most 65 checks.
        syndromes: An array of (checks, bytes in a row).
        residuals: For each row, its CRC as computed XOR its CRC as stored; 0 if none is stored.
        missing: Rows known to hold nothing of use. Their columns must be independent.
        in_run: Scores a row by how much it looks like part of a run of damage.
    """
    bad = sorted({*residuals.nonzero()[0].tolist(), *missing})
    stripe = _Stripe(code, syndromes, {row: int(residuals[row]) for row in bad}, missing, in_run)
    erased = sorted(stripe.erased) if stripe.settle() else None
    if erased is None or (plan := code.plan_erasures(tuple(erased))) is None:
        return None
    errors = np.zeros((code.length, syndromes.shape[1]), np.uint8)
    flips = [(row, bit) for row, bit in stripe.flips if bit < 8 * errors.shape[1]]
    rows, bits = np.array(flips, np.intp).reshape(-1, 2).T
    np.bitwise_xor.at(errors, (rows, bits >> 3), (1 << (bits & 7)).astype(np.uint8))
    rest = syndromes.copy()
    kernel.multiply(code.matrix, errors, rest, True)
    unexplained, solved = plan.apply(rest)
    errors[erased] ^= solved
    wrong = np.flatnonzero(errors.any(axis=1))
    sure = len(erased) < code.sure_erasures
    return None if unexplained.any() else Errors(wrong, errors[wrong], sure)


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
        self._guesses: dict[int, frozenset[int]] = {}
        self._retracted: set[tuple[int, frozenset[int]]] = set()
        self.crc = crc_code(syndromes.shape[1])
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
            (residual not in self.crc.bit_of, in_run(row), count, row)
            for (row, residual), count in zip(self.bad.items(), hits.tolist(), strict=True)
            if count >= enough
        ]
        return max(suspects)[-1] if suspects else None

    def settle(self) -> bool:
        """Apply the surest step that still helps, until the rows left can be erased."""
        # Erasures use up the checks that make a column's syndrome the surer witness.
        crc, mend = self.crc, self._mend_rows
        sure: list[Step] = [self._lone_rows, lambda: mend(crc.single)]
        if self.erased:
            sure.reverse()
        cheap: list[Step] = [*sure, self._shared_columns, lambda: mend(crc.pairs(self.flagged))]
        costly: list[Step] = [
            self._retract,
            lambda: mend(crc.triples(self.flagged)),
            lambda: mend(crc.pairs(self._flagged_or_mended())),
            lambda: mend(crc.half_hidden_pairs(self.flagged)),
            lambda: mend(crc.triples(self._flagged_or_mended())),
            self._blind_pairs,
        ]
        for _ in range(_MOST_ROUNDS):
            erasable = independent_prefix((self.columns[row] for row in self.bad), -1) < 0
            # Each row that is mended and not erased leaves a check to catch a wrong guess.
            if (not erasable or len(self.bad) > 2) and any(step() for step in cheap):
                continue
            if erasable and (self._bad_rows_explain_all() or not self._retract()):
                return self._finish()
            if not erasable and not any(step() for step in costly):
                break
        return False

    def _bad_rows_explain_all(self) -> bool:
        basis: list[int] = []
        for row in self.bad:
            basis.append(reduce_by(self.columns[row], basis))
        return not any(reduce_by(value, basis) for value in set(self.flagged.values()))

    def _finish(self) -> bool:
        values = np.array(list(self.flagged.values()), object)
        for row in list(self.bad):
            values = self._erase(row, values)
        self._flag(np.array(list(self.flagged)), values)
        if self.flagged:  # though every row passes: a CRC was fooled, or was not known
            self._lone_rows(list(range(len(self.columns))))
        return not self.flagged

    def _retract(self) -> bool:
        """Take back a guess that fooled the CRC: it leaves several columns pointing at its row."""
        tally = Counter(self.flagged.values())
        row = max(self._guesses, key=lambda row: tally[self.columns[row]], default=None)
        if row is None or tally[self.columns[row]] < 3:
            return False
        self.bad[row] = 0
        bits = self._guesses.pop(row)
        self._retracted.add((row, bits))
        for bit in bits:
            self._flip(row, bit)
        return True

    def _flip(self, row: int, bit: int) -> None:
        self.flips ^= {(row, bit)}
        if value := self.flagged.pop(bit, 0) ^ self.columns[row]:
            self.flagged[bit] = value
        if row in self.bad:
            self.bad[row] ^= self.crc.residual_of[bit]
            if not self.bad[row]:
                del self.bad[row]

    def _mend_rows(self, guesser: Guesser, rows: Iterable[int] | None = None) -> bool:
        before = len(self.bad)
        for row in list(self.bad if rows is None else rows):
            self._take_guess(row, guesser(self.bad[row]))
        return len(self.bad) < before

    def _take_guess(self, row: int, guesses: Guesses) -> None:
        for bits in guesses:
            if (row, bits) not in self._retracted:
                self._guesses[row] = bits
                for bit in sorted(bits):
                    self._flip(row, bit)
                return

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

    def _shared_columns(self) -> bool:
        """After erasures several rows share a column, and the CRC says whose errors are whose."""
        if not self.erased:
            return False
        bits_of, before = defaultdict(list), len(self.bad)
        for bit, value in self.flagged.items():
            bits_of[value].append(bit)
        for row, residual in list(self.bad.items()):
            self._take_guess(row, self.crc.subset(bits_of[self.columns[row]], residual))
        return len(self.bad) < before

    def _blind_pairs(self) -> bool:
        """For the rows that no check sees any more, there is only the CRC."""
        unseen = [row for row in self.bad if not self.columns[row]]
        few = len(self.bad) <= _MOST_ROWS_FOR_BLIND_PAIRS
        return few and self._mend_rows(self.crc.any_pair, unseen)

    def _flagged_or_mended(self) -> list[int]:
        """Two errors in a column can look like one in a third row. Mending that hides all three."""
        return [*self.flagged, *sorted(bit for row, bit in self.flips if row in self.bad)]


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
