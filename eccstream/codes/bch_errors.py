"""Find the errors in many words of a BCH code at once, from their syndromes."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eccstream import kernel
from eccstream.codes.bch_polynomials import powers
from eccstream.codes.spec import CodeSpec


def locate_errors(spec: CodeSpec, planes: NDArray[np.uint8], words: Any) -> NDArray[np.int16]:
    """For each of `words`, the positions of its errors and then -1; all -1 if it has over t.

    `planes` has a row for each check, whose bit j, lowest first, belongs to word j.
    """
    sums = sum_columns(planes, _power_sums(spec))[words, : 2 * spec.errors]
    found = np.empty((len(sums), spec.errors), np.int16)
    kernel.locate_errors(sums, spec.primitive, spec.length, found.view(np.uint8))
    return found


def sum_columns(planes: NDArray[np.uint8], terms: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """For each column of bits, the XOR of the terms of the planes that have a 1 in it."""
    sums = np.empty((8 * planes.shape[1], terms.shape[1]), np.uint8)
    kernel.sum_columns(planes, terms, sums)
    return sums


@lru_cache(maxsize=8)
def _power_sums(spec: CodeSpec) -> NDArray[np.uint8]:
    """For each check, its power of x at a, a^3, ... as 16-bit numbers that fill whole words."""
    elements = np.array(powers(spec.field_bits), np.uint16)
    odd = 2 * np.arange(-(-spec.errors // 4) * 4) + 1
    exponents = np.arange(spec.redundancy)[::-1, None] * odd
    return np.asarray(elements[exponents % len(elements)].view(np.uint8))
