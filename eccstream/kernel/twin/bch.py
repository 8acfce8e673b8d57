"""The searches that find errors in a long code's columns."""

from __future__ import annotations

from functools import lru_cache
from math import gcd
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eccstream.kernel.twin.arguments import AnyBuffer, as_bytes, as_rows, require

NONE = -1
_MOST_FIELD_BITS = 10
_MOST_ERRORS = 63
_MOST_KEYS = 32767
_BATCH = 128
"""Columns to search at a time, so that their tries stay in the cache."""
_FILTER_MASK = (1 << 20) - 1

Array = NDArray[Any]


def sum_columns(planes: AnyBuffer, terms: AnyBuffer, out: AnyBuffer, /) -> None:
    """For each column of bits, XOR together the terms of the planes that have a 1 in it.

    Args:
        planes: (planes, bytes). Column j is bit j % 8 of byte j // 8.
        terms: (planes, size), with a size that is a multiple of 8.
        out: (columns, size).
    """
    planes, terms, out = as_rows(planes), as_rows(terms), as_rows(out)
    require(len(terms) == len(planes), "there must be a term a plane")
    require(len(out) == 8 * planes.shape[1], "there must be a sum a column")
    size = out.shape[1]
    require(size == terms.shape[1] and size % 8 == 0, "terms and sums must be equal words")
    sums = np.zeros((len(out), size // 8), np.uint64)
    for first in range(0, len(planes), 8):
        table, chosen = np.zeros((1, size // 8), np.uint64), np.zeros(len(out), np.uint8)
        bits = np.unpackbits(planes[first : first + 8], axis=1, bitorder="little")
        for row, term in zip(bits, terms[first : first + 8], strict=True):
            chosen |= row * np.uint8(len(table))
            table = np.concatenate((table, table ^ term.view(np.uint64)))
        sums ^= table.take(chosen, axis=0)
    out[:] = sums.view(np.uint8)


def locate_errors(sums: AnyBuffer, primitive: int, length: int, out: AnyBuffer, /) -> None:
    """Find up to t errors in each column of a BCH code, by Berlekamp-Massey and a search for roots.

    Args:
        sums: (columns, 2t): the column's polynomial at a, a^3, ... a^(2t-1), as 16-bit numbers.
        primitive: The polynomial of the field, whose root is a.
        length: Of the code. Position 0 is that of the highest power.
        out: (columns, 2t): the positions as 16-bit numbers, descending, and then -1. All are -1
            where no t errors explain the sums.
    """
    sums, out = as_rows(sums), as_rows(out)
    field = _field(primitive)
    require(0 < length <= field.order, "the length must fit the field")
    require(sums.shape == out.shape, "there must be a place a sum")
    most, odd = divmod(out.shape[1], 2)
    require(0 < most <= _MOST_ERRORS and not odd, "there must be 1 to 63 sums a column")
    locators, errors = _find_locators(field, sums.view(np.uint16).T & field.order)
    found = np.full((len(out), most), NONE, np.int16)
    for count in range(1, most + 1):
        alike = np.flatnonzero(errors == count)
        for columns in np.split(alike, range(_BATCH, len(alike), _BATCH)) if len(alike) else ():
            total = np.zeros((len(columns), length), np.uint16)
            for degree in range(1, count + 1):
                walks, start = _walks(primitive, degree)
                total ^= walks[start[locators[degree, columns]], :length]
            column, root = np.divmod(np.flatnonzero(total == 1), length)
            solved = np.bincount(column, minlength=len(columns)) == count
            found[columns[solved], :count] = length - 1 - root[solved[column]].reshape(-1, count)
    out[:] = found.view(np.uint8)


def find_pairs(keys: AnyBuffer, targets: AnyBuffer, out: AnyBuffer, /) -> None:
    """For each target, find the first two keys whose XOR it is. Both are 64-bit numbers.

    `out` takes two 16-bit indices for each target, or -1 twice.
    """
    keys, targets, out = as_bytes(keys), as_bytes(targets), as_bytes(out)
    require(len(keys) % 8 == len(targets) % 8 == 0, "keys and targets must be words")
    require(len(keys) // 8 <= _MOST_KEYS, "too many keys")
    require(len(out) == len(targets) // 2, "there must be a pair a target")
    words, wanted = keys.view(np.int64), targets.view(np.int64)
    pairs = out.view(np.int16).reshape(-1, 2)
    pairs[:] = NONE
    if not len(words):
        return
    distinct, first_index = np.unique(words, return_index=True)
    short_keys, short_targets = _shortened(words), _shortened(wanted)
    present = np.zeros(_FILTER_MASK + 1, bool)
    present[short_keys] = True
    for start in range(0, len(wanted), _BATCH):
        tries = short_targets[start : start + _BATCH, None] ^ short_keys
        target, one = np.divmod(np.flatnonzero(present.take(tries)), len(words))
        rest = wanted[start + target] ^ words[one]
        other = distinct.searchsorted(rest) % len(distinct)
        hits = np.flatnonzero(distinct[other] == rest)
        hits = hits[np.diff(target[hits], prepend=-1) > 0]
        pairs[start + target[hits]] = np.column_stack((one[hits], first_index[other[hits]]))


def _shortened(words: Array) -> Array:
    """A hash that XOR passes through."""
    short: Array = (words ^ words >> 20 ^ words >> 40) & _FILTER_MASK
    return short


class _Field(NamedTuple):
    """The logarithm of zero is so large that any product with it lands among `power`'s zeros."""

    order: int
    power: Array
    log: Array


@lru_cache(maxsize=8)
def _field(primitive: int) -> _Field:
    complaint = "the polynomial must be primitive, of degree 3 to 10"
    require(8 <= primitive < 2 << _MOST_FIELD_BITS, complaint)
    order, elements = (1 << primitive.bit_length() - 1) - 1, [1]
    for _ in range(order):
        elements.append(min(elements[-1] << 1, elements[-1] << 1 ^ primitive))
    require(elements.pop() == 1 and len(set(elements)) == order, complaint)
    log = np.full(order + 1, 2 * order, np.uint16)
    log[elements] = np.arange(order)
    return _Field(order, np.array(elements * 2 + [0] * (2 * order + 1), np.uint16), log)


def _find_locators(field: _Field, odd_sums: Array) -> tuple[Array, Array]:
    """Coefficients as (degrees, columns), and the errors that each column's imply."""
    (most, count), power, log = odd_sums.shape, field.power.take, field.log.take
    sums = np.zeros((2 * most, count), np.uint16)  # as logarithms
    for i in range(1, 2 * most):
        sums[i] = log(odd_sums[i // 2] if i & 1 else power(2 * sums[i // 2]))
    locators, correction = np.zeros((2, most + 1, count), np.uint16)
    locators[0] = correction[1] = 1
    errors = np.zeros(count, np.intp)
    # A binary code needs only every second step.
    for step in range(most):
        logs, used = log(locators), min(most, 2 * step) + 1
        miss = np.bitwise_xor.reduce(power(logs[:used] + sums[2 * step + 1 :: -1][:used]), axis=0)
        locators ^= power(log(correction) + log(miss))
        grows = (miss != 0) & (errors <= step)
        inverse = field.order - log(np.maximum(miss, 1))
        correction[2:] = np.where(grows, power(logs[:-2] + inverse), correction[:-2])
        correction[:2] = 0
        errors[grows] = 2 * step + 1 - errors[grows]
    return locators, errors


@lru_cache(maxsize=2 * _MOST_ERRORS)
def _walks(primitive: int, degree: int) -> tuple[Array, Array]:
    """Rows of c * a^(-degree * i) for i = 0, 1, ..., and for each element c the number of its row.

    Steps of `degree` go round in a few cycles, so the rows overlap in one short array.
    """
    order, power, _ = _field(primitive)
    cycles = gcd(order, degree)
    size = order // cycles + order
    laps = power[(np.arange(cycles)[:, None] - degree * np.arange(size)) % order]
    start = np.full(order + 1, laps.size)
    start[laps[:, : size - order]] = np.arange(laps.size).reshape(laps.shape)[:, : size - order]
    return sliding_window_view(np.pad(laps.ravel(), (0, order)), order), start
