"""MacKay's alist format for sparse binary matrices.

Its lines hold: the numbers of columns and rows; the greatest weight of each; every column's weight;
every row's weight; then for each column, and again for each row, where its ones are. Positions
count from 1, and 0 is padding.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from eccstream.codes.algebra import Array
from eccstream.codes.limits import MAX_LENGTH, require_length
from eccstream.codes.matrix_text.rows import Line
from eccstream.errors import UsageError

HEAD_LINES = 4

_PAIR = re.compile(r"\s*([1-9][0-9]{0,8})\s+([1-9][0-9]{0,8})")
_NUMBERS = re.compile(rf"(?:\s*+[0-9]{{1,9}}\b){{1,{MAX_LENGTH}}}")


def is_alist(head: list[Line]) -> bool:
    """Two lines of two numbers and a longer one: no matrix written row by row begins so."""
    if len(head) < HEAD_LINES or not all(_PAIR.fullmatch(line.text) for line in head[:2]):
        return False
    count = int(head[0].text.split()[0])
    weights = head[2].text.split(maxsplit=MAX_LENGTH)
    return count > 2 and len(weights) == min(count, MAX_LENGTH + 1)


def read_alist(head: list[Line], rest: Iterator[Line]) -> Array:
    columns, rows = _numbers(head[0])
    if columns < rows:
        raise UsageError(
            f"line {head[0].number}: an alist names its columns first, and this has fewer of them "
            "than rows, as if it were transposed; write it with the columns first"
        )
    require_length(columns)
    by_column = _ones(rest, head[2], columns, rows)
    by_row = _ones(rest, head[3], rows, columns)
    if extra := next(rest, None):
        raise UsageError(f"line {extra.number}: the alist has ended before this; remove the rest")
    if (differ := np.argwhere(by_row != by_column.T)).size:
        row, column = differ[0] + 1
        raise UsageError(
            f"the alist's columns and rows disagree at row {row}, column {column}; correct one"
        )
    return by_row


def _ones(lines: Iterator[Line], weight_line: Line, count: int, length: int) -> Array:
    weights, matrix = _numbers(weight_line), np.zeros((count, length), np.uint8)
    lists = list(islice(lines, count))
    if len(weights) != count or len(lists) != count:
        raise UsageError(
            f"line {weight_line.number}: the alist needs {count} weights here and as many lists "
            f"below, but has {len(weights)} and {len(lists)}; is it cut short?"
        )
    for ones, weight, line in zip(matrix, weights, lists, strict=True):
        places = {place - 1 for place in _numbers(line) if place}
        if len(places) != weight or max(places, default=0) >= length:
            raise UsageError(
                f"line {line.number}: the alist needs {weight} positions from 1 to {length} here"
            )
        ones[list(places)] = 1
    return matrix


def _numbers(line: Line) -> list[int]:
    if not _NUMBERS.fullmatch(line.text):
        raise UsageError(f"line {line.number}: an alist holds only whole numbers; correct it")
    return [int(number) for number in line.text.split()]
