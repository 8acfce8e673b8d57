"""Decode one stripe of a long code: BCH down its columns, the CRC along its rows.

A column is one bit of every row. Each round mends the columns or the rows that have few errors
left, which leaves fewer in the others, until the rows that are still bad can be solved as
erasures. As in `product`, all of it works on errors, and only a digest may let the result out.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eccstream import kernel
from eccstream.codes.bch_errors import locate_errors, sum_columns
from eccstream.stripes.code import ErasurePlan, Errors, StripeCode, plan_span
from eccstream.stripes.crc_code import crc_code
from eccstream.stripes.kernels import (
    Bytes,
    Indices,
    Mask,
    Words,
    count_bits,
    crc32,
    digest,
    row_crcs,
)

Keys = NDArray[np.uint64]
Flips = tuple[Indices, Indices]
"""Rows, and the column of each."""

_MOST_ROUNDS = 200
"""Right at the limit of the noise, a stripe that comes through takes up to about 100."""
_CHANCE_BITS = 4
"""A search is made only if it finds a match by chance less than once in 2^4 times."""
_MOST_COLUMNS_FOR_PAIRS = 4096
"""Two of so many fit a row's CRC by chance once in 512 times."""
_MOST_ROWS_FOR_BLIND_PAIRS = 8
"""Some pair of bits fits a row's CRC by chance once in 128 times."""
_CROWD = 24
"""Noise alone all but never gives a row twice the average of flips and this many more."""
_SAMPLES = 4
"""Garbage must show in all but one. Noise of 1e-3 then passes for it in about one row a stripe."""
_PROBE = 256
"""If none of so many columns has a match, too few of the others have one to make a difference."""
_TRIAL_OVERLAP = 5
"""Trials start a fifth of their width apart, so one covers any run of up to four fifths of it."""
_FEWEST_EXPLAINED = 64
"""Columns enough to tell a row that is wrong in half of them from one that is wrong in few."""
_PROOF_CHECKS = 20
"""With so many checks to spare, a wrong guess goes unseen once in a million times."""


def find_errors(
    code: StripeCode, syndromes: Bytes, residuals: Words, missing: list[int]
) -> Errors | None:
    """Explain a stripe's damage, or give up with None.

    Args:
        code: A BCH code.
        syndromes: An array of (checks, bytes in a row).
        residuals: For each row, its CRC as computed XOR its CRC as stored; 0 if none is stored.
        missing: Rows known to hold nothing of use. Their columns must be independent.
    """
    stripe = _Stripe(code, syndromes, residuals, missing)
    # The cheapest and surest first. After any that helps, start again from the top.
    steps: list[Callable[[], bool]] = [
        stripe.mend_row_singles,
        stripe.mend_columns,
        stripe.erase_crowded_rows,
        stripe.mend_column_singles,
        stripe.mend_column_pairs,
        stripe.mend_row_pairs,
        stripe.mend_lookalike_rows,
        stripe.erase_overwritten_rows,
        stripe.erase_overwritten_run,
        stripe.distrust_crcs,
    ]
    for _ in range(_MOST_ROUNDS):
        helped = any(step() for step in steps)
        # While guessing still helps, go on until enough checks are left over to prove it right.
        if errors := stripe.solve(min(_PROOF_CHECKS, code.redundancy // 2) if helped else 0):
            return errors
        if not helped:
            break
    return stripe.solve_without_crcs()


class _Stripe:
    """What is still unexplained. The 32 bits of the stored CRCs are columns like any other."""

    def __init__(
        self, code: StripeCode, syndromes: Bytes, residuals: Words, missing: list[int]
    ) -> None:
        self._code, self._width = code, syndromes.shape[1]
        self._crc = crc_code(self._width)
        self._residuals = residuals.copy()
        self._guessed = np.zeros_like(residuals)
        self._failed = residuals != 0
        self._trust_crcs = True
        # Residuals summed over a check hold the CRC of its syndrome plus the errors in stored CRCs.
        in_crcs = _as_rows(row_crcs(syndromes) ^ np.uint32(crc32(bytes(self._width))))
        kernel.multiply(code.matrix, _as_rows(self._residuals), in_crcs, True)
        self._first_planes = np.hstack([syndromes, in_crcs])
        self._errors = np.zeros((code.length, self._first_planes.shape[1]), np.uint8)
        self._flips = np.zeros(code.length, np.intp)
        self._erased = np.zeros(code.length, bool)
        self._erased[missing] = True
        self._view = _View(code, self._first_planes, self._erased)

    def solve(self, least_spare: int) -> Errors | None:
        """Solve the rows that are still bad as erasures, if that explains every column."""
        rows = np.flatnonzero(self._erased | (self._residuals != 0))
        spare = self._code.redundancy - len(rows)
        sure = spare >= _PROOF_CHECKS or len(rows) < self._code.sure_erasures // 2
        return self._solve(rows, sure) if spare >= least_spare else None

    def solve_without_crcs(self) -> Errors | None:
        """Too many CRCs may be lost to be mended, though every column of the data has been."""
        proven = self._flips.any() and self._view.spare >= _PROOF_CHECKS
        return self._solve(np.flatnonzero(self._erased), False) if proven else None

    def _solve(self, rows: Indices, sure: bool) -> Errors | None:
        plan = self._code.plan_erasures(tuple(rows.tolist()))
        if plan is None:
            return None
        unexplained, errors = plan.apply(self._view.planes[:, : self._width])
        if unexplained.any():
            return None
        self._errors[rows, : self._width] ^= errors
        self._flips[rows] += 1
        changed = np.flatnonzero(self._flips)
        return Errors(changed, self._errors[changed, : self._width], sure)

    def mend_row_singles(self) -> bool:
        rows = self._rows_to_guess()
        found, columns = _look_up(self._crc.residual_array, self._residuals[rows], self._crc.order)
        return self._take_guesses(rows[found], columns)

    def mend_row_pairs(self) -> bool:
        """Two errors in a row, both in columns that are known to have some."""
        rows, columns = self._rows_to_guess(), self._view.flagged
        if len(columns) > _MOST_COLUMNS_FOR_PAIRS:
            return False
        found, chosen = _pairs(self._crc.residual_array[columns], self._residuals[rows])
        return self._take_guesses(rows[found], columns[chosen])

    def mend_columns(self) -> bool:
        """Up to t errors in a column. An erased row is wrong in half of the columns."""
        if np.count_nonzero(self._erased) >= self._code.sure_erasures:
            return False
        found = self._view.located
        # With more than t errors a column may point at the wrong rows, and their CRCs say so.
        allowed = np.append(self._suspects() | self._erased, True)
        column, nth = np.nonzero((found >= 0) & allowed[found].all(axis=1, keepdims=True))
        return self._flip(found[column, nth].astype(np.intp), self._view.flagged[column])

    def erase_crowded_rows(self) -> bool:
        """A row that has taken far more flips than the others was partly overwritten.

        Such is the row at the end of a run. Left in, it is one more error in half of its columns.
        """
        usual = self._flips.sum() // len(self._flips)
        return self._erase((self._flips > 2 * usual + _CROWD) & (self._residuals != 0))

    def mend_column_singles(self) -> bool:
        """One error in a column beside the erased rows, however many those are."""
        rows, keys = self._distinct_suspects()
        if not self._is_telling(len(rows)):
            return False
        found, chosen = _look_up(keys, self._view.flagged_keys, keys.argsort())
        return self._flip(rows[chosen], self._view.flagged[found])

    def mend_column_pairs(self) -> bool:
        rows, keys = self._distinct_suspects()
        if not self._is_telling(len(rows) ** 2 // 2):
            return False
        found, chosen = _pairs(keys, self._view.flagged_keys)
        return self._flip(rows[chosen], self._view.flagged[found])

    def mend_lookalike_rows(self) -> bool:
        """With few checks left several rows share a key, and a CRC says whose errors are whose."""
        rows, view = self._rows_to_guess(), self._view
        if view.spare >= _PROOF_CHECKS or len(rows) > self._code.redundancy:
            return False
        flips = []
        for row in rows.tolist():
            key, residual = view.row_keys[row], int(self._residuals[row])
            columns = view.flagged[view.flagged_keys == key].tolist()
            guess = next(self._crc.subset(columns, residual), None)
            # No check sees a row whose key is zero, nor two lookalikes' errors in one column.
            if guess is None and len(rows) <= _MOST_ROWS_FOR_BLIND_PAIRS:
                guess = next(self._crc.any_pair(residual), None)
            flips += [(row, column) for column in guess or ()]
        return self._take_guesses(*np.array(flips, np.intp).reshape(-1, 2).T)

    def erase_overwritten_rows(self) -> bool:
        """Find rows of garbage that nothing gave away, among rows that only have noise.

        Garbage is wrong in every other column, so the syndromes of any few dozen columns span the
        checks of all such rows. A noisy row is spanned in one sample, but hardly in most.
        """
        code, view = self._code, self._view
        size = view.spare - code.length.bit_length() - _CHANCE_BITS
        if size < 1 or len(view.flagged) < _SAMPLES * size:
            return False
        sampled = view.flagged[np.arange(_SAMPLES * size) * len(view.flagged) // (_SAMPLES * size)]
        bits = view.planes[:, sampled >> 3] >> (sampled & 7).astype(np.uint8) & 1
        packed = np.packbits(bits.T, axis=1, bitorder="little")
        syndromes = [int.from_bytes(syndrome.tobytes(), "little") for syndrome in packed]
        known = [code.columns[row] for row in np.flatnonzero(self._erased)]
        votes = np.zeros(code.length, np.intp)
        for first in range(_SAMPLES):
            plan = plan_span(syndromes[first::_SAMPLES] + known, code.redundancy)
            votes += _keys(plan, _check_planes(code))[: code.length] == 0
        return self._erase(votes >= _SAMPLES - 1)

    def erase_overwritten_run(self) -> bool:
        """Find a run of garbage in more noise than that, by erasing neighbouring rows on trial.

        Once the trial covers the run, it explains each column that the noise happened to miss.
        """
        code, view = self._code, self._view
        width = view.spare - _PROOF_CHECKS
        # A run of garbage flags far more than half of the columns.
        if width < 1 or 2 * len(view.flagged) < 8 * self._width:
            return False
        for start in range(0, code.length, -(-width // _TRIAL_OVERLAP)):
            trial = self._erased.copy()
            trial[start : start + width] = True
            rows = np.flatnonzero(trial)
            if (plan := code.plan_erasures(tuple(rows.tolist()))) is None:
                continue
            unexplained, errors = plan.apply(view.planes[:, : self._width])
            explained = ~np.bitwise_or.reduce(unexplained, axis=0)
            if (count := count_bits(explained)) >= _FEWEST_EXPLAINED:
                trial[rows] = 4 * count_bits(errors & explained) > count
                if self._erase(trial):
                    return True
        return False

    def distrust_crcs(self) -> bool:
        """A row may be wrong and pass: its CRC was fooled, or is not known."""
        trusted, self._trust_crcs = self._trust_crcs, False
        return trusted

    def _erase(self, rows: Mask) -> bool:
        erased = self._erased | rows
        places = tuple(np.flatnonzero(erased).tolist())
        if (erased == self._erased).all() or self._code.plan_erasures(places) is None:
            return False
        self._erased, self._view = erased, _View(self._code, self._view.planes, erased)
        return True

    def _suspects(self) -> Mask:
        suspects: Mask = ~self._erased & ((self._residuals != 0) | (not self._trust_crcs))
        return suspects

    def _distinct_suspects(self) -> tuple[Indices, Keys]:
        """The suspect rows that the checks left over can tell apart, and their keys."""
        rows = np.flatnonzero(self._suspects())
        keys, first, counts = np.unique(
            self._view.row_keys[rows], return_index=True, return_counts=True
        )
        distinct = (counts == 1) & (keys != 0)
        return rows[first[distinct]], keys[distinct]

    def _is_telling(self, tries: int) -> bool:
        return 0 < tries << _CHANCE_BITS <= 1 << self._view.spare

    def _rows_to_guess(self) -> Indices:
        """A wrong guess is undone by the columns, and must not be made again."""
        fresh = (self._residuals != 0) & (self._residuals != self._guessed)
        return np.flatnonzero(fresh & self._failed & ~self._erased)

    def _take_guesses(self, rows: Indices, columns: Indices) -> bool:
        self._guessed[rows] = self._residuals[rows]
        return self._flip(rows, columns)

    def _flip(self, rows: Indices, columns: Indices) -> bool:
        if not len(rows):
            return False
        masks = (1 << (columns & 7)).astype(np.uint8)
        places = rows * self._errors.shape[1] + (columns >> 3)
        np.bitwise_xor.at(self._errors.reshape(-1), places, masks)
        np.bitwise_xor.at(self._residuals, rows, self._crc.residual_array[columns])
        self._flips += np.bincount(rows, minlength=len(self._flips))
        planes = self._first_planes.copy()
        kernel.multiply(self._code.matrix, self._errors, planes, True)
        self._view = _View(self._code, planes, self._erased)
        return True


class _View:
    """The syndromes between two changes, in the forms that the steps ask for.

    A key stands for a syndrome modulo the erased rows, in 64 bits. Keys add as syndromes do.
    """

    def __init__(self, code: StripeCode, planes: Bytes, erased: Mask) -> None:
        self._code, self.planes = code, planes
        self._erased = tuple(np.flatnonzero(erased).tolist())
        self.spare = code.redundancy - len(self._erased)

    @cached_property
    def flagged(self) -> Indices:
        """The columns that the erased rows do not explain."""
        nonzero = np.bitwise_or.reduce(self._plan.apply(self.planes)[0], axis=0)
        return np.flatnonzero(np.unpackbits(nonzero, bitorder="little"))

    @cached_property
    def flagged_keys(self) -> Keys:
        return _keys(self._plan, self.planes)[self.flagged]

    @cached_property
    def row_keys(self) -> Keys:
        return _keys(self._plan, _check_planes(self._code))

    @cached_property
    def located(self) -> NDArray[np.int16]:
        """For each flagged column, the rows that Berlekamp-Massey finds wrong, and then -1."""
        return locate_errors(self._code.spec, self.planes, self.flagged)

    @cached_property
    def _plan(self) -> ErasurePlan:
        plan = self._code.plan_erasures(self._erased)
        assert plan is not None
        return plan


def _as_rows(values: NDArray[Any]) -> Bytes:
    return values[:, None].view(np.uint8)


def _keys(plan: ErasurePlan, planes: Bytes) -> Keys:
    unexplained = plan.apply(planes)[0][plan.spare_checks]
    terms = _as_rows(_key_terms(len(unexplained)))
    return sum_columns(unexplained, terms).view(np.uint64)[:, 0]


def _look_up(keys: NDArray[Any], wanted: NDArray[Any], order: Indices) -> Flips:
    """Which of the wanted are among the keys, and where. `order` sorts the keys."""
    where = order[keys.searchsorted(wanted, sorter=order) % len(keys)]
    found = np.flatnonzero(keys[where] == wanted)
    return found, where[found]


def _pairs(keys: NDArray[Any], wanted: NDArray[Any]) -> Flips:
    """Which of the wanted are the XOR of two keys, each named twice; and those keys."""
    # Hopeless damage has thousands of columns without a match, and a sample shows that sooner.
    step = len(wanted) // _PROBE
    if step > 4 and not len(_pairs(keys, wanted[::step])[0]):
        wanted = wanted[:0]
    pairs = np.empty(2 * len(wanted), np.int16)
    kernel.find_pairs(keys.astype(np.uint64), wanted.astype(np.uint64), pairs)
    found = np.flatnonzero(pairs >= 0)
    return found >> 1, pairs[found].astype(np.intp)


@lru_cache(maxsize=64)
def _key_terms(checks: int) -> Keys:
    """A bit each for the first 64 checks. Any more are mixed in at random."""
    mixed = [int.from_bytes(digest(b"%d" % check)[:8], "little") for check in range(64, checks)]
    return np.array([1 << check for check in range(min(checks, 64))] + mixed, np.uint64)


@lru_cache(maxsize=8)
def _check_planes(code: StripeCode) -> Bytes:
    """The check matrix laid out as syndromes are: its column j is that of one error in row j."""
    columns = np.frombuffer(code.matrix, np.uint8).reshape(code.length, -1)
    bits = np.unpackbits(columns, axis=1, count=code.redundancy, bitorder="little")
    return np.packbits(bits.T.copy(), axis=1, bitorder="little")
