"""Finding the codeword nearest to each word of a batch.

There is one rule: a word is corrected if exactly one codeword is nearest and it lies within the
radius. A syndrome table and a scan of all codewords both implement it; the cheaper one is used.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from eccstream.codes.algebra import (
    Array,
    LinearMap,
    add,
    bands,
    multiply,
    negate,
    null_space,
    row_reduce,
    subtract,
)
from eccstream.codes.cosets import ABSENT, SyndromeTable, table_refusal, table_size
from eccstream.codes.limits import require_listable
from eccstream.codes.weights import can_scan, distances_in_block, scan_codewords

_SCANS_PER_ENTRY = 16  # a table entry costs about as much to make as this many comparisons


class Corrections(NamedTuple):
    codewords: Array  # where decoding failed, the word as received
    corrected: Array
    failed: Array
    tied: Array
    find_changes: Callable[[], Array]  # a mask as large as the words, which few callers want


class NearestDecoder:
    """Decodes for one check matrix of full rank, and keeps the tables it makes."""

    def __init__(self, checks: Array, q: int) -> None:
        self.checks = checks
        self._q = q
        self._syndromes = LinearMap(checks.T, q)
        self._tables: dict[int, SyndromeTable] = {}

    def can_tabulate(self, radius: int) -> bool:
        redundancy, length = self.checks.shape
        return table_refusal(redundancy, length, radius, self._q) is None

    def table(self, radius: int) -> SyndromeTable:
        if radius not in self._tables:
            self._tables[radius] = SyndromeTable(self.checks, self._q, radius)
        return self._tables[radius]

    def correct(self, words: Array, radius: int, syndromes: Array | None = None) -> Corrections:
        if not self._prefers_table(radius, len(words)):
            return self._correct_by_scan(words, radius)
        table = self.table(radius)
        entries = table.find(self._syndromes(words) if syndromes is None else syndromes)
        absent = entries == ABSENT
        tied = table.tied[entries] & ~absent
        entries[absent | tied] = 0  # the zero pattern
        codewords = table.subtract_leaders(words, entries)
        return Corrections(
            codewords, entries > 0, absent | tied, tied, partial(table.supports, entries)
        )

    def fill_and_correct(
        self, words: Array, erased: Array, radius_beside: Callable[[int], int]
    ) -> Corrections:
        """Decode words with erasures; `radius_beside` maps their number to the errors allowed."""
        codewords = words.copy()
        failed, tied = np.zeros((2, len(words)), bool)
        masks, groups, sizes = np.unique(erased, axis=0, return_inverse=True, return_counts=True)
        members = np.split(groups.ravel().argsort(), sizes.cumsum()[:-1])
        for mask, rows in zip(masks, members, strict=True):
            radius = radius_beside(int(mask.sum()))
            codewords[rows], failed[rows], tied[rows] = self._fill(words[rows], mask, radius)
        changed = ((codewords != words) | erased) & ~failed[:, None]
        return Corrections(codewords, changed.any(axis=1), failed, tied, changed.view)

    def radius_to_reach(self, words: Array) -> int:
        """A radius within which every word has a codeword.

        A code too large for a whole table or a scan may still have the words close by.
        """
        redundancy, length = self.checks.shape
        scannable = can_scan(length - redundancy, length, self._q)
        if scannable or self.can_tabulate(length):
            return int(length)
        syndromes, radius = self._syndromes(words), 0
        while (self.table(radius).find(syndromes) == ABSENT).any():
            radius += 1
        return radius

    def nearest_codewords(self, word: Array, radius: int) -> Array:
        """Every codeword at the least distance from a word within `radius`, in counting order."""
        length = len(word)
        if self._prefers_table(radius, 1):
            patterns = self.table(radius).lightest_patterns(self._syndromes(word[None])[0], length)
            found: list[Array] = []
            for pattern in patterns:
                found.append(subtract(word, pattern, self._q))
                require_listable("listing the ties", len(found), length)
        else:
            found, least = [], length
            for block, offset in scan_codewords(self._basis, self._q):
                distances = distances_in_block(block, offset, word[None], self._q)[0]
                if distances.min() < least:
                    found, least = [], distances.min()
                found.extend(add(block.T[distances == least], offset, self._q))
        codewords = np.array(found)
        return np.asarray(codewords[np.lexsort(codewords.T[::-1])])

    @cached_property
    def _basis(self) -> Array:
        return null_space(*row_reduce(self.checks, self._q), self._q)

    def _prefers_table(self, radius: int, count: int) -> bool:
        redundancy, length = self.checks.shape
        if radius in self._tables or not can_scan(length - redundancy, length, self._q):
            return True  # a table that is too large refuses itself
        if not self.can_tabulate(radius):
            return False
        comparisons: int = count * self._q ** (length - redundancy)
        return table_size(redundancy, length, radius, self._q) * _SCANS_PER_ENTRY <= comparisons

    def _correct_by_scan(self, words: Array, radius: int) -> Corrections:
        nearest = words.copy()
        least = np.full(len(words), words.shape[1] + 1)
        rivals = np.zeros(len(words), np.int64)
        for block, offset in scan_codewords(self._basis, self._q):
            for band in bands(len(words), block.size):
                distances = distances_in_block(block, offset, words[band], self._q)
                best = distances.min(axis=1)
                closer = best < least[band]
                nearest[band][closer] = add(
                    block.T[distances.argmin(axis=1)[closer]], offset, self._q
                )
                least[band][closer] = best[closer]
                rivals[band][closer] = 0
                rivals[band] += (distances == least[band, None]).sum(axis=1)
        tied = (rivals > 1) & (least <= radius)
        failed = tied | (least > radius)
        nearest[failed] = words[failed]
        return Corrections(nearest, (least > 0) & ~failed, failed, tied, (nearest != words).view)

    def _fill(self, words: Array, erased: Array, radius: int) -> tuple[Array, Array, Array]:
        """Decode words that share one set of erasures, to (codewords, failed, tied).

        Elimination leaves one equation for each erased symbol, and checks that involve none of
        them. Those checks correct the surviving symbols, which then give the erased ones.
        """
        if not erased.any():
            codewords, _, failed, tied, _ = self.correct(words, radius)
            return codewords, failed, tied
        reduced, pivots = row_reduce(self.checks, self._q, np.flatnonzero(erased).tolist())
        equations, checks = np.split(reduced[:, ~erased], [len(pivots)])
        survivors = words[:, ~erased]
        if radius and survivors.size:
            punctured = NearestDecoder(checks, self._q)
            survivors, _, failed, tied, _ = punctured.correct(survivors, radius)
        else:
            failed = np.asarray(multiply(survivors, checks.T, self._q).any(axis=1))
            tied = np.zeros_like(failed)
        if len(pivots) < erased.sum():  # dependent columns: what fits one way fits several
            return words, np.ones_like(failed), tied | ~failed
        codewords = words.copy()
        codewords[:, ~erased] = survivors
        codewords[:, pivots] = negate(multiply(survivors, equations.T, self._q), self._q)
        codewords[failed] = words[failed]
        return codewords, failed, tied
