"""Give each entry of a matrix its value in the field."""

from __future__ import annotations

import re
from functools import cache

import numpy as np

from eccstream.codes.algebra import Array, symbol_type
from eccstream.codes.matrix_text.rows import Row, require_rectangle
from eccstream.codes.words import DIGITS, excerpt
from eccstream.errors import UsageError

PRIMITIVE = "\u2299"
"""Stands for GAP's Z(q), the least generator of the field, once its brackets are gone."""

DECIMAL = re.compile(r"[-+]?[0-9]{1,30}(?:\.[0-9]{0,30})?(?:[eE][-+]?[0-9]{1,2})?")
WORDS = re.compile(r"\b(?:np\.)?(?:true|false)_?\b|(?<=[0-9.])e(?=[-+][0-9])", re.I)
"""The letters that a row may hold."""

_TRUTH = re.compile(r"(?:np\.)?(?:(true)|false)_?", re.I)
_POWER = re.compile(rf"(0\*)?{PRIMITIVE}(?:\^([0-9]{{1,9}}))?")


def to_matrix(rows: list[Row], q: int) -> Array:
    values: dict[str, int] = {}
    for row in rows:
        new = [entry for entry in dict.fromkeys(row.entries) if entry not in values]
        # A stray word is the real fault, so it comes before a number that is too large.
        for entry in sorted(new, key=str.isdigit):
            values[entry] = _value(entry, row.line.number, q)
        if "." in values and "0" in values:
            raise _left_out(row.line.number, ". . .")  # GAP, which prints 0 as a dot, has no 0
    require_rectangle(rows)
    matrix = np.empty((len(rows), len(rows[0].entries)), symbol_type(q))
    for symbols, row in zip(matrix, rows, strict=True):
        symbols[:] = np.fromiter(map(values.__getitem__, row.entries), matrix.dtype)
    return matrix


def not_a_number(entry: str, line: int) -> UsageError:
    return UsageError(
        f"line {line}: '{excerpt(entry)}' is not a number; correct it, or start a comment with #"
    )


def _left_out(line: int, mark: str) -> UsageError:
    return UsageError(f"line {line}: '{mark}' stands for symbols left out; print the whole matrix")


def _value(entry: str, line: int, q: int) -> int:
    if DECIMAL.fullmatch(entry):
        return _number(entry, line, q)
    if entry == ".":
        return 0
    if truth := _TRUTH.fullmatch(entry):
        return int(bool(truth[1]))
    if power := _POWER.fullmatch(entry):
        return 0 if power[1] else pow(_least_generator(q), int(power[2] or 1), q)
    if entry in ("...", "..", "\\cdots", "\\dots", "\\ldots", "\\vdots", "\\ddots"):
        raise _left_out(line, entry)
    raise not_a_number(entry.replace(PRIMITIVE, f"Z({q})"), line)


def _number(entry: str, line: int, q: int) -> int:
    value = float(entry)
    if value.is_integer() and 0 <= value < q and (q <= DIGITS or not re.match("0[0-9]", entry)):
        return int(value)
    if value.is_integer() and value < 0:
        advice = f"write it as {int(value) % q}"
    elif q > DIGITS:
        advice = "part the symbols by spaces or commas"
    else:
        advice = "correct it, or name the right field"
    raise UsageError(
        f"line {line}: {entry} is outside GF({q}), whose symbols run from 0 to {q - 1}; {advice}"
    )


@cache
def _least_generator(q: int) -> int:
    """The least number whose powers are all the field's non-zero symbols."""
    divisors = [d for d in range(1, q - 1) if (q - 1) % d == 0]
    return next(g for g in range(1, q) if all(pow(g, d, q) != 1 for d in divisors))
