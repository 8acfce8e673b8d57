"""What `code decode` prints: a line, a JSON record, or the working. Positions count from 1."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from eccstream.cli.code.layout import labelled
from eccstream.codes import Decoded, LinearCode, RectangularCode
from eccstream.codes.algebra import Array, subtract
from eccstream.codes.words import DIGITS, ERASURE, format_word, read_words
from eccstream.text import count_of


def record(code: LinearCode, word: str, result: Decoded[str]) -> dict[str, object]:
    return {
        "received": _tidy(code, word),
        "status": result.status,
        "syndrome": result.syndrome,
        "codeword": result.codeword,
        "message": result.message,
        "positions": [position + 1 for position in result.positions],
        "ties": list(result.ties),
    }


def summary(code: LinearCode, word: str, result: Decoded[str]) -> str:
    if result.ties:
        detail = "equally near: " + " ".join(result.ties)
    elif result.codeword is None:
        detail = f"syndrome {result.syndrome}"
    else:
        detail = f"codeword {result.codeword}  message {result.message}"
    return f"{_tidy(code, word)}  {_verdict(result)}  {detail}"


def working(code: LinearCode, word: str, result: Decoded[str], max_errors: int | None) -> str:
    received, erased = _read(code, word)
    facts: list[tuple[str, object]] = [("received", _tidy(code, word))]
    if erased:
        facts.append(("erased", f"{_numbered('position', erased)}, taken as 0 for the syndrome"))
    elif isinstance(code, RectangularCode):
        facts.append(("grid", _grid(code, received)))
    facts.append(("syndrome", result.syndrome or "none: the code has no checks"))
    if result.codeword is None:
        facts.append(("cause", _why_not(code, word, result, len(erased), max_errors)))
    else:
        error = subtract(received, _read(code, result.codeword)[0], code.q)
        facts.append(("matches", _matching_columns(error)))
        if error.any():
            facts.append(("difference" if erased else "coset leader", format_word(error, code.q)))
        facts += [("codeword", result.codeword), ("message", result.message)]
    return labelled([*facts, ("status", _verdict(result))])


def _verdict(result: Decoded[str]) -> str:
    return result.status + (
        f" at {_numbered('position', result.positions)}" if result.positions else ""
    )


def _matching_columns(error: Array) -> str:
    terms = [
        f"column {position + 1}" if value == 1 else f"{value} x column {position + 1}"
        for position, value in enumerate(error.tolist())
        if value
    ]
    return " + ".join(terms) + " of the check matrix" if terms else "zero: every check passes"


def _why_not(
    code: LinearCode, word: str, result: Decoded[str], erasures: int, max_errors: int | None
) -> str:
    if result.ties:
        return f"{len(result.ties)} codewords are equally near:\n" + "\n".join(result.ties)
    if code.decode([word], max_errors=max_errors).tied[0]:
        if erasures:
            return "several codewords fit the other symbols equally well"
        return "several codewords are equally near; --nearest lists them"
    if erasures:
        return "no codeword is near enough to the other symbols"
    radius = code.errors_corrected() if max_errors is None else max_errors
    if not radius:
        return "the syndrome is not zero, and no errors are to be corrected"
    return f"no pattern of up to {count_of(radius, 'error')} has this syndrome"


def _grid(code: RectangularCode, received: Array) -> str:
    """Draw the word with its parity row and column ruled off, and point at the odd sums."""
    rows, columns = code.row_sums(received), code.column_sums(received)
    lines = [
        _grid_line(map(str, bits), "|") + (f"  <- row {index + 1} fails" if rows[index] else "")
        for index, bits in enumerate(code.grid(received))
    ]
    lines.insert(-1, _grid_line("-" * len(columns), "+").replace(" ", "-"))
    if failing := np.flatnonzero(columns).tolist():
        pointers = _grid_line(("^" if odd else " " for odd in columns), " ")
        verb = "fails" if len(failing) == 1 else "fail"
        lines.append(f"{pointers}  {_numbered('column', failing)} {verb}")
    return "\n".join(lines)


def _grid_line(cells: Iterable[str], rule: str) -> str:
    *message, parity = cells
    return " ".join([*message, rule, parity])


def _numbered(noun: str, indexes: Iterable[int]) -> str:
    numbers = [str(index + 1) for index in indexes]
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(numbers)}"


def _read(code: LinearCode, word: str) -> tuple[Array, list[int]]:
    batch = read_words(word, code.q, erasures=True)
    return batch.rows[0], [] if batch.marked is None else np.flatnonzero(batch.marked).tolist()


def _tidy(code: LinearCode, word: str) -> str:
    """The word without the spacing it was typed with."""
    received, erased = _read(code, word)
    symbols = [ERASURE if index in erased else str(symbol) for index, symbol in enumerate(received)]
    return ("," if code.q > DIGITS else "").join(symbols)
