"""Counting by weight: spheres, a scan over all codewords, and the MacWilliams identity."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from eccstream.codes.algebra import Array, multiply, span, subtract, symbol_type
from eccstream.codes.limits import MAX_SCANNED_SYMBOLS, too_large

_BLOCK_SYMBOLS = 1 << 21


def sphere_size(length: int, radius: int, q: int) -> int:
    """How many words lie within `radius` of any one word."""
    total = shell = 1
    for weight in range(min(radius, length)):
        shell = shell * (length - weight) * (q - 1) // (weight + 1)
        total += shell
    return total


def can_scan(dimension: int, length: int, q: int) -> bool:
    return bool(q**dimension * length <= MAX_SCANNED_SYMBOLS)


def require_scannable(what: str, dimension: int, length: int, q: int) -> None:
    if not can_scan(dimension, length, q):
        raise too_large(what, q**dimension, "codewords", MAX_SCANNED_SYMBOLS // length)


def scan_codewords(basis: Array, q: int) -> Iterator[tuple[Array, Array]]:
    """Yield (block, offset) in flat memory: each column of block, plus offset, is a codeword."""
    dimension, length = basis.shape
    inner = min(dimension, 1)
    while inner < dimension and q ** (inner + 1) * length <= _BLOCK_SYMBOLS:
        inner += 1
    outer = dimension - inner
    block = np.ascontiguousarray(span(basis[outer:], q).T)
    for coefficients in itertools.product(range(q), repeat=outer):
        yield block, multiply(np.array(coefficients), basis[:outer], q)


def distances_in_block(block: Array, offset: Array, words: Array, q: int) -> Array:
    """The distance from each word (rows) to each codeword of a scanned block (columns)."""
    differs = block != subtract(words, offset, q)[:, :, None]
    return np.asarray(differs.view(np.uint8).sum(axis=1, dtype=np.uint16))


def count_weights(basis: Array, q: int) -> list[int]:
    """The weight distribution of the code that independent rows span."""
    length = basis.shape[1]
    zero = np.zeros((1, length), symbol_type(q))
    counts = np.zeros(length + 1, np.int64)
    for block, offset in scan_codewords(basis, q):
        counts += np.bincount(distances_in_block(block, offset, zero, q)[0], minlength=length + 1)
    return [int(count) for count in counts]


def weights_of_dual(distribution: Sequence[int], q: int) -> list[int]:
    """The dual code's weight distribution, by the MacWilliams identity in exact integers."""
    length = len(distribution) - 1
    totals = [0] * (length + 1)
    for weight, count in enumerate(distribution):
        if not count:
            continue
        # count times the Krawtchouk polynomials K_j(weight), by their three-term recurrence
        previous, current = 0, count
        for j in range(length + 1):
            totals[j] += current
            following = ((q - 1) * (length - j) + j - q * weight) * current
            following -= (q - 1) * (length - j + 1) * previous
            previous, current = current, following // (j + 1)
    size = sum(distribution)
    return [total // size for total in totals]
