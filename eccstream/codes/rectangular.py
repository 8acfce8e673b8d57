"""Rectangular codes: a grid of bits in which every row and every column sums to zero."""

from __future__ import annotations

from functools import cached_property
from math import comb

import numpy as np

from eccstream.codes.algebra import Array
from eccstream.codes.linear import LinearCode
from eccstream.codes.spec import parse_spec
from eccstream.codes.weights import weights_of_dual
from eccstream.codes.words import Word, Words


class RectangularCode(LinearCode):
    """A message of `height` x `width` bits, with a parity bit after each row and a parity row.

    Words run row by row. The check matrix has a row for each of the grid's rows, then for each
    of its columns, and one of them is dependent. Streams put the same bits in another order.

    >>> code = RectangularCode(2, 3)
    >>> code.encode("110011")
    '110001101010'
    >>> code.row_sums("111001101010"), code.column_sums("111001101010")
    ('100', '0010')
    """

    def __init__(self, height: int, width: int) -> None:
        spec = parse_spec(f"rect:{height}x{width}")
        rows, columns = self._shape = spec.height + 1, spec.width + 1
        row_checks = np.eye(rows, dtype=np.uint8).repeat(columns, axis=1)
        column_checks = np.tile(np.eye(columns, dtype=np.uint8), rows)
        super().__init__(check_matrix=np.vstack([row_checks, column_checks]), name=str(spec))

    def grid(self, words: Words) -> Array:
        """A word as (height + 1) x (width + 1) bits, or a batch of such grids."""
        batch = self._read(words)
        grids = batch.rows.reshape(-1, *self._shape).copy()
        return grids[0] if batch.single else grids

    def row_sums(self, words: Word) -> Word:
        """A 1 for each row of the grid whose parity fails."""
        return self._checks_in(words, slice(self._shape[0]))

    def column_sums(self, words: Word) -> Word:
        """A 1 for each column of the grid whose parity fails."""
        return self._checks_in(words, slice(self._shape[0], None))

    def _checks_in(self, words: Word, part: slice) -> Word:
        batch = self._read(words)
        sums: Word = batch.restore(self.syndrome(batch.rows)[:, part])
        return sums

    @cached_property
    def _weight_distribution(self) -> list[int]:
        """Count the dual without listing it: each of its words is some rows plus some columns.

        Swapping both choices for their complements gives the same word, so leave out one row.
        """
        rows, columns = self._shape
        dual = [0] * (self.length + 1)
        for a in range(rows):
            for b in range(columns + 1):
                dual[a * (columns - b) + b * (rows - a)] += comb(rows - 1, a) * comb(columns, b)
        return weights_of_dual(dual, 2)

    @cached_property
    def _minimum_distance(self) -> int:
        return 4  # the four corners of a rectangle: a product of two codes of distance 2
