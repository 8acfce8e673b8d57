"""Words as users give them (digit strings, bitarrays, arrays), and back in the same form."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from bitarray import bitarray

from eccstream.codes.algebra import Array, bands, require_prime, symbol_type
from eccstream.codes.limits import MAX_FIELD
from eccstream.errors import UsageError
from eccstream.text import count_of, printable

Word = TypeVar("Word", str, bitarray, Array)
Words: TypeAlias = "str | bitarray | Array | Sequence[Any]"

ERASURE = "?"
DIGITS = 10  # in fields larger than this a symbol may take several digits


class Batch(NamedTuple):
    """Checked words, one to a row, with what is needed to answer in the caller's form."""

    rows: Array
    marked: Array | None  # where a string had ERASURE
    single: bool
    source: Words
    q: int

    def restore(self, rows: Array) -> Any:
        return self.restore_one(rows[0]) if self.single else rows

    def restore_one(self, row: Array) -> Any:
        if isinstance(self.source, str):
            return format_word(row, self.q)
        if isinstance(self.source, bitarray):
            word = bitarray(self.source[:0])  # with its endianness, which versions tell differently
            word.extend(row.tolist())
            return word
        return row


def read_words(
    words: Words, q: int, length: int | None = None, what: str = "word", *, erasures: bool = False
) -> Batch:
    """Check one word or a batch. The rows may alias the caller's array: never write to them."""
    marked = None
    if isinstance(words, bitarray):
        if q != 2:
            raise UsageError(f"a bitarray cannot hold symbols of GF({q}); use a string or an array")
        numbers: Array = np.frombuffer(words.unpack(), np.uint8)
    elif isinstance(words, str) or _holds_strings(words):
        numbers = _to_array(_read_strings(words, q, what, erasures), what)
        if (numbers < 0).any():
            marked, numbers = np.atleast_2d(numbers < 0), numbers.clip(0)
    else:
        numbers = _to_array(words, what)
    if length is not None and numbers.shape[-1] != length:
        shown = f" '{excerpt(words)}'" if isinstance(words, str) else ""
        raise UsageError(
            f"the {what}{shown} has {count_of(numbers.shape[-1], 'symbol')}, "
            f"but this code takes {length}"
        )
    rows = _to_symbols(np.atleast_2d(numbers), q, what)
    return Batch(rows, marked, numbers.ndim == 1, words, q)


def format_word(row: Array, q: int) -> str:
    """Run the digits together, or part them by commas where a symbol may take several."""
    if q > DIGITS:
        return ",".join(map(str, row.tolist()))
    return (row.astype(np.uint8) + ord("0")).tobytes().decode()


def hamming_weight(words: Words) -> Any:
    """The number of symbols that are not zero: an int, or an array for a batch.

    >>> hamming_weight("10210")
    3
    """
    batch = _read_in_any_field(words)
    weights = np.count_nonzero(batch.rows, axis=1)
    return int(weights[0]) if batch.single else weights


def hamming_distance(first: Words, second: Words) -> Any:
    """The number of positions that differ: an int, or an array if either is a batch.

    >>> hamming_distance("1011", "1110")
    2
    """
    left, right = _read_in_any_field(first), _read_in_any_field(second)
    one_against_many = left.single or right.single
    if left.rows.shape[one_against_many:] != right.rows.shape[one_against_many:]:
        sizes = " and ".join("x".join(map(str, b.rows.shape[b.single :])) for b in (left, right))
        raise UsageError(f"a distance needs words of the same size, not {sizes}")
    distances = np.count_nonzero(left.rows != right.rows, axis=1)
    return int(distances[0]) if left.single and right.single else distances


def read_matrix(matrix: Words, q: int, what: str) -> Array:
    """Check a matrix and return a private copy."""
    require_prime(q)
    if isinstance(matrix, str):
        matrix = matrix.strip().splitlines()
    rows = read_words(matrix, q, what=what).rows
    if not rows.shape[1]:
        raise UsageError(f"the {what} is empty; give at least one row of symbols")
    return rows.copy()


def _read_in_any_field(words: Words) -> Batch:
    """With no field to go by, commas alone say that a symbol may take several digits."""
    if isinstance(words, bitarray):
        return read_words(words, 2)
    texts = [words] if isinstance(words, str) else words if _holds_strings(words) else [","]
    return read_words(words, MAX_FIELD if any("," in text for text in texts) else DIGITS)


def _holds_strings(words: Any) -> bool:
    if isinstance(words, np.ndarray):
        return words.dtype.kind == "U" and words.ndim == 1
    return isinstance(words, list | tuple) and {isinstance(word, str) for word in words} == {True}


def _read_strings(words: Any, q: int, what: str, erasures: bool) -> list[Any]:
    if not isinstance(words, str):
        return [_read_strings(word, q, what, erasures) for word in words]
    symbols = []
    for token in re.findall(r"[^\s,]+" if q > DIGITS else r"[^\s,]", words):
        if token == ERASURE and erasures:
            symbols.append(-1)
        elif re.fullmatch("[0-9]{1,9}", token) and int(token) < q:
            symbols.append(int(token))
        else:
            hint = ", parted by commas" if q > DIGITS else ""
            raise UsageError(
                f"the {what} '{excerpt(words)}' holds '{excerpt(token)}', "
                f"but symbols run from 0 to {q - 1}{hint}"
            )
    return symbols


def _to_array(words: Any, what: str) -> Array:
    if isinstance(words, list | tuple) and words and isinstance(words[0], bitarray):
        words = [list(word) for word in words]
    try:
        numbers = np.asarray(words)
    except ValueError:
        raise UsageError(f"the rows given as the {what} differ in length") from None
    if numbers.dtype.kind not in "biuf" or numbers.ndim not in (1, 2):
        raise UsageError(
            f"the {what} must be a digit string, a bitarray, or numbers in one or two dimensions, "
            f"not {type(words).__name__} ({numbers.dtype.name}, {numbers.ndim} dimensions)"
        )
    return numbers


def _to_symbols(numbers: Array, q: int, what: str) -> Array:
    if numbers.dtype == symbol_type(q):
        _require_symbols(numbers, q, what)
        return numbers
    symbols = np.empty(numbers.shape, symbol_type(q))
    for band in bands(len(numbers), numbers.shape[1] * numbers.itemsize):
        _require_symbols(numbers[band], q, what)
        symbols[band] = numbers[band]
    return symbols


def _require_symbols(numbers: Array, q: int, what: str) -> None:
    # Read as unsigned, a negative number is a large one, so one pass checks both ends.
    unsigned = numbers.view(numbers.dtype.str.replace("i", "u"))
    if numbers.dtype.kind != "f" and int(unsigned.max(initial=0)) < min(q, 128):
        return
    strays = numbers[(numbers < 0) | (numbers >= q) | (numbers != np.floor(numbers))]
    if strays.size:
        raise UsageError(f"the {what} holds {strays[0]}, but symbols run from 0 to {q - 1}")


def excerpt(text: str) -> str:
    return printable(text if len(text) <= 80 else text[:77] + "...")
