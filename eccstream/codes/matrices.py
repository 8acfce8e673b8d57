"""Checks on the matrices that define a code."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from eccstream.codes.algebra import (
    Array,
    independent_rows,
    multiply,
    other_columns,
    read_only,
)
from eccstream.codes.limits import MAX_ROWS, require_length, too_large
from eccstream.codes.words import Words, read_matrix
from eccstream.errors import UsageError


def read_generator(matrix: Words, q: int, lines: Sequence[int] = ()) -> Array:
    """Return the generator with codewords as rows. `lines` says where a file had each row."""
    rows = read_matrix(matrix, q, "generator matrix")
    require_length(max(rows.shape))
    if not len(rows):
        raise UsageError("the generator matrix has no rows; a code needs at least one")
    tall = len(rows) > rows.shape[1]  # only its columns can be independent
    generator = np.ascontiguousarray(rows.T) if tall else rows
    independent = independent_rows(generator, q)
    if len(independent) < len(generator):
        index = other_columns(independent, len(generator))[0]
        kind = "column" if tall else "row"
        place = f"line {lines[index]}: " if lines and not tall else ""
        cause = f"a combination of the {kind}s before it" if generator[index].any() else "zero"
        reading = " (with more rows than columns, its columns are the codewords)" if tall else ""
        raise UsageError(
            f"{place}{kind} {index + 1} is {cause}, so the generator matrix has rank "
            f"{len(independent)}, not {len(generator)}{reading}; remove or correct that {kind}"
        )
    return read_only(generator)


def read_checks(matrix: Words, q: int) -> Array:
    checks = read_matrix(matrix, q, "check matrix")
    rows, length = checks.shape
    require_length(length)
    if rows > MAX_ROWS:
        raise too_large("the check matrix", rows, "rows", MAX_ROWS)
    if rows >= length and len(independent_rows(checks, q)) == length:
        raise UsageError(
            f"the check matrix has rank {length} and as many columns, so only the zero word "
            "passes; give one row per check and one column per position"
        )
    return read_only(checks)


def require_same_code(generator: Array, checks: Array, q: int) -> None:
    dimension, length = generator.shape
    if checks.shape[1] != length:
        cause = f"their lengths are {length} and {checks.shape[1]}"
    elif (failing := multiply(generator, checks.T, q).any(axis=1)).any():
        cause = f"row {failing.argmax() + 1} of the generator fails the checks"
    elif (rank := len(independent_rows(checks, q))) != length - dimension:
        cause = f"the checks have rank {rank}, not {length - dimension}"
    else:
        return
    raise UsageError(
        f"the generator and check matrices are of different codes: {cause}; give only one of them"
    )


def require_size(what: str, size: int) -> None:
    if not isinstance(size, int | np.integer) or size < 1:
        raise UsageError(f"the {what} must be a whole number from 1 up, not {size!r}")
    require_length(size)
