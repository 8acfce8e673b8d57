"""How large a code, a table or a search may be. Sizes are checked before any work is done."""

from __future__ import annotations

import math

from eccstream.errors import LimitError

MAX_LENGTH = 2048  # symbols in a codeword
MAX_ROWS = 2 * MAX_LENGTH  # rows of a check matrix, dependent ones included
MAX_FIELD = 65521  # the largest prime whose symbols fit 16 bits
MAX_LISTED_SYMBOLS = 1 << 28  # in a list of words held in memory
MAX_SCANNED_SYMBOLS = 1 << 32  # in one pass over all codewords
MAX_TABLE_ENTRIES = 1 << 20
MAX_TABLE_STEPS = 1 << 26  # error patterns tried while filling a table


def require_length(length: int) -> None:
    if length > MAX_LENGTH:
        raise LimitError(
            f"a code of length {format_count(length)} is past the limit of {MAX_LENGTH:,}; "
            "choose a shorter one"
        )


def require_listable(what: str, words: int, length: int) -> None:
    if words * length > MAX_LISTED_SYMBOLS:
        raise too_large(what, words, f"words of length {length}", MAX_LISTED_SYMBOLS // length)


def too_large(
    what: str, size: int, unit: str, limit: int, advice: str = "choose a smaller code"
) -> LimitError:
    return LimitError(
        f"{what} would take {format_count(size)} {unit}, and the limit is {limit:,}; {advice}"
    )


def format_count(count: int) -> str:
    """Write a count in full while that is readable. It may be too large for a float."""
    if count < 10**15:
        return f"{count:,}"
    exponent, fraction = divmod(math.log10(count), 1)
    return f"about {10**fraction:.1f}e{exponent:.0f}"
