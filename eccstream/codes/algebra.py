"""Matrices over a prime field GF(q), as numpy arrays of the symbols 0 to q-1."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from eccstream.codes.limits import MAX_FIELD
from eccstream.errors import LimitError, UsageError

Array: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"

_BAND_SYMBOLS = 1 << 19  # a batch is worked in bands that stay in the cache
_FEW_WORDS = 64  # fewer than these do not repay building lookup tables
_STEPS_AT_ONCE = 48  # of an elimination: enough for BLAS to reach its speed


def require_prime(q: int) -> None:
    if not isinstance(q, int):
        raise UsageError(f"q must be a prime given as an int, not {q!r}")
    if q > MAX_FIELD:
        raise LimitError(f"q = {q} is past the limit; choose a prime up to {MAX_FIELD}")
    factor = next((f for f in range(2, math.isqrt(max(q, 0)) + 1) if q % f == 0), None)
    if q < 2 or factor:
        cause = f" ({factor} x {q // factor})" if factor else ""
        raise UsageError(
            f"q = {q} is not prime{cause}; only prime fields are supported: 2, 3, 5, 7, 11, ..."
        )


def symbol_type(q: int) -> type[np.unsignedinteger[Any]]:
    return np.uint8 if q < 256 else np.uint16


def to_field(numbers: Array, q: int) -> Array:
    return np.remainder(numbers, q).astype(symbol_type(q))


def add(left: Array, right: Array, q: int) -> Array:
    if q == 2:
        return np.asarray(left ^ right)
    return to_field(left.astype(np.int32) + right, q)


def negate(symbols: Array, q: int) -> Array:
    return symbols if q == 2 else to_field(-symbols.astype(np.int32), q)


def subtract(left: Array, right: Array, q: int) -> Array:
    return add(left, negate(right, q), q)


def multiply(left: Array, right: Array, q: int) -> Array:
    """The matrix product. Floats bring BLAS, and are exact while the sums fit the mantissa."""
    exact = np.float32 if len(right) * (q - 1) ** 2 < 1 << 24 else np.float64
    return to_field(_product(left.astype(exact), right.astype(exact)).astype(np.int64), q)


def _product(left: Array, right: Array) -> Array:
    with np.errstate(all="ignore"):  # BLAS now and then leaves a flag set, though all is finite
        return np.asarray(left @ right)


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def bands(count: int, width: int) -> list[slice]:
    """Cut `count` rows of `width` symbols into runs that fit the cache."""
    step = max(1, _BAND_SYMBOLS // max(width, 1))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def row_reduce(
    matrix: Array, q: int, columns: Iterable[int] | None = None
) -> tuple[Array, list[int]]:
    """Gauss-Jordan elimination, trying `columns` as pivots in turn (default: left to right).

    Returns all rows and the pivots: column ``pivots[i]`` is 1 in row i and 0 elsewhere.
    """
    rows = _BinaryRows(matrix) if q == 2 else _PrimeRows(matrix, q)
    pivots: list[int] = []
    for column in range(matrix.shape[1]) if columns is None else columns:
        top = len(pivots)
        if top == len(matrix):
            break
        entries = rows.column(column)
        (below,) = entries[top:].nonzero()
        if below.size:
            swap = [top, top + int(below[0])]
            entries[swap] = entries[swap[::-1]]
            rows.clear_column(entries, swap)
            pivots.append(column)
    return rows.result(), pivots


class _BinaryRows:
    def __init__(self, matrix: Array) -> None:
        self._rows = np.array(matrix, np.uint8, order="C")

    def column(self, index: int) -> Array:
        return self._rows[:, index].copy()

    def clear_column(self, entries: Array, swap: list[int]) -> None:
        """Swap two rows, then use the first of them to clear the column that holds `entries`."""
        self._rows[swap] = self._rows[swap[::-1]]
        entries[swap[0]] = 0
        self._rows[entries.nonzero()] ^= self._rows[swap[0]]

    def result(self) -> Array:
        return self._rows


class _PrimeRows:
    """The same over GF(q), where reducing every entry at every step would take most of the time.

    The rows are ``rows - factors @ pivots``, and that product is taken for many steps at once.
    Floats hold it exactly: each of at most 2^12 steps adds less than 2^32 to an entry.
    """

    def __init__(self, matrix: Array, q: int) -> None:
        self._rows, self._q, self._steps = np.array(matrix, np.float64, order="C"), q, 0
        self._factors = np.zeros((len(matrix), _STEPS_AT_ONCE))
        self._pivots = np.zeros((_STEPS_AT_ONCE, matrix.shape[1]))

    def column(self, index: int) -> Array:
        return self._now(slice(None), index)

    def clear_column(self, entries: Array, swap: list[int]) -> None:
        for array in (self._rows, self._factors):
            array[swap] = array[swap[::-1]]
        top, q = swap[0], self._q
        self._pivots[self._steps] = self._now(top, slice(None)) * pow(int(entries[top]), -1, q) % q
        entries[top] -= 1  # so that the pivot row is left with a 1
        self._factors[:, self._steps] = entries
        self._steps += 1
        if self._steps == _STEPS_AT_ONCE:
            self._rows -= _product(self._factors, self._pivots)
            self._steps = 0

    def result(self) -> Array:
        return self._now(slice(None), slice(None)).astype(symbol_type(self._q))

    def _now(self, rows: int | slice, columns: int | slice) -> Array:
        owed = _product(self._factors[rows, : self._steps], self._pivots[: self._steps, columns])
        return np.asarray((self._rows[rows, columns] - owed).astype(np.int64) % self._q)


def independent_rows(matrix: Array, q: int) -> list[int]:
    """The rows that are no combination of the rows above them."""
    return row_reduce(matrix.T, q)[1]


def other_columns(columns: Iterable[int], length: int) -> list[int]:
    return sorted(set(range(length)).difference(columns))


def pivot_order(matrix: Array, *, from_right: bool) -> list[int]:
    """The order in which to try pivots: an identity matrix among the columns, if there is one.

    That keeps a systematic matrix's own idea of where the message and the checks are.
    """
    order = np.arange(matrix.shape[1])[:: -1 if from_right else 1]
    units = order[matrix.sum(axis=0)[order] == 1]
    rows, first = np.unique(matrix[:, units].T.nonzero()[1], return_index=True)
    chosen: list[int] = (units[first] if len(rows) == len(matrix) else order).tolist()
    return chosen


def null_space(reduced: Array, pivots: list[int], q: int) -> Array:
    """A basis of the words orthogonal to a reduced matrix; the identity off its pivots."""
    length = reduced.shape[1]
    free = other_columns(pivots, length)
    basis = np.zeros((len(free), length), symbol_type(q))
    basis[range(len(free)), free] = 1
    basis[:, pivots] = negate(reduced[: len(pivots), free].T, q)
    return basis


def span(basis: Array, q: int) -> Array:
    """Every combination of the rows, in counting order. Binary rows may be packed into bytes."""
    words = np.zeros((1, basis.shape[1]), symbol_type(q))
    for row in basis[::-1]:
        multiples = row[None] if q == 2 else to_field(np.outer(np.arange(1, q), row), q)
        others = add(multiples[:, None], words, q).reshape(-1, len(row))
        words = np.concatenate([words, others])
    return words


class LinearMap:
    """Multiplies batches of words by one fixed matrix.

    Over GF(2) a product is an XOR of rows, so each packed piece of a word selects a ready sum.
    """

    def __init__(self, matrix: Array, q: int) -> None:
        self._matrix = matrix
        self._q = q
        # A product that fits a byte, as most syndromes do, leaves room for larger pieces.
        self._narrow = matrix.shape[1] <= 8
        self._piece = np.dtype(">u2" if self._narrow and len(matrix) > 8 else "u1")

    def __call__(self, words: Array) -> Array:
        shape = len(words), self._matrix.shape[1]
        by_lookup = self._q == 2 and len(words) >= _FEW_WORDS and shape[1] > 0
        # numpy is slow along a short last axis, so narrow products are stored by column.
        products = np.empty(shape, symbol_type(self._q), "F" if self._narrow else "C")
        for band in bands(len(words), max(self._matrix.shape)):
            if by_lookup:
                products[band] = self._look_up(words[band])
            else:
                products[band] = multiply(words[band], self._matrix, self._q)
        return products

    def _look_up(self, words: Array) -> Array:
        pieces = _pack(words, 8 * self._piece.itemsize).view(self._piece)
        sums = self._tables[0].take(pieces[:, 0], axis=0)
        for index, table in enumerate(self._tables[1:], 1):
            sums ^= table.take(pieces[:, index], axis=0)
        width = self._matrix.shape[1]
        if self._narrow:
            shifts = 7 - np.arange(width, dtype=np.uint8)[:, None]
            return np.asarray(sums.T >> shifts & 1).T
        return np.unpackbits(sums.view(np.uint8)).reshape(len(words), -1)[:, :width]

    @cached_property
    def _tables(self) -> list[Array]:
        step = 8 * self._piece.itemsize
        lane = np.dtype(np.uint8 if self._narrow else np.uint64)
        rows = np.pad(self._matrix, ((0, -len(self._matrix) % step), (0, 0)))
        packed = _pack(rows, 8 * lane.itemsize)
        return [span(packed[at : at + step], 2).view(lane) for at in range(0, len(rows), step)]


def _pack(bits: Array, multiple: int) -> Array:
    """Pack each row into bytes. Padding first lets numpy pack all rows in one flat pass."""
    count, width = bits.shape
    if width % multiple:
        padded = np.zeros((count, width + -width % multiple), np.uint8)
        padded[:, :width] = bits
        bits = padded
    return np.packbits(bits).reshape(count, -1)
