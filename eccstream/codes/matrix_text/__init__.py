"""Matrices as people type them and as numpy, MATLAB and spreadsheets save them.

Lines are cleaned, cut into rows, and the rows into symbols. What could be read two ways is
refused with its line number rather than guessed at.
"""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from eccstream.codes.algebra import require_prime
from eccstream.codes.limits import MAX_ROWS, require_length, too_large
from eccstream.codes.linear import LinearCode
from eccstream.codes.matrices import read_generator
from eccstream.codes.words import DIGITS, excerpt
from eccstream.errors import UsageError
from eccstream.text import count_of, decode_text

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|%|//")  # #REF! and its kin are broken cells
_WRAPPER = re.compile(
    r"(?:\w{1,9}\.)?(?:array|matrix)\((?=\[)|dtype=[\w.']+|shape=\([0-9, ]+\)", re.I
)
_ASSIGNMENT = re.compile(
    r"[^=]*=\s*(?=[\[{])|[^\W\d]\w*\s*[=:]\s*(?=[0-9][\s,;]*[0-9][\s,;]*[0-9])"
)
_MATLAB_PAGE = re.compile(r"Columns? [0-9]+(?: (?:through|and) [0-9]+)?:?")
_QUOTED_WORD = re.compile(r"""(["'])([0-9]{2,})\1""")
_WORDS_IN_A_LIST = re.compile(r"(?<![0-9.+-])[0-9]{2,},\s*[0-9]{2}")
_TOKEN = re.compile(r"""[\[\]{};]|[^\s,\[\]{};()|"']+""")
_RULE = re.compile(r"[-=_+*~`|\s]*")
_DECIMAL = re.compile(r"[-+]?[0-9]{1,30}(?:\.[0-9]{0,30})?(?:[eE][-+]?[0-9]{1,2})?")
_PUNCTUATION = frozenset("[]{};")
_DIGIT = re.compile("[0-9]")
_LETTER = re.compile(r"[^\W\d_]|\ufffd")  # a letter of a legacy code page decodes to U+FFFD
_EXPONENT = re.compile(r"(?<=[0-9.])[eE][-+][0-9]")
_PARAMETERS = re.compile(r"[(\[][0-9]+(?:, ?[0-9]+){1,2}[)\]]")  # as in "a [7,4,3] code"


class _Line(NamedTuple):
    number: int
    text: str
    page: int  # MATLAB prints a wide matrix as pages of columns


class _Row(NamedTuple):
    line: int
    tokens: list[str]
    page: int


def code_from_text(
    text: str | bytes,
    kind: Literal["generator", "check"],
    *,
    q: int = 2,
    name: str | None = None,
) -> LinearCode:
    """The code of a generator or check matrix, from a file's content. Errors name the line.

    >>> code_from_text("G = [1 0 1 1; 0 1 1 2];", "generator", q=3).encode("12")
    '1202'
    """
    require_prime(q)
    if kind not in ("generator", "check"):
        raise UsageError(f"kind must be 'generator' or 'check', not {kind!r}")
    lines, rows = _read_rows(text if isinstance(text, str) else decode_text(text), q)
    if kind == "check":
        return LinearCode(check_matrix=np.array(rows), q=q, name=name)
    return LinearCode(generator_matrix=read_generator(np.array(rows), q, lines), q=q, name=name)


def _read_rows(text: str, q: int) -> tuple[list[int], list[list[int]]]:
    """The rows, all of one length, and the line on which each starts."""
    pages: dict[int, list[tuple[int, list[int]]]] = {}
    titles, body = _split_titles(_clean_lines(text))
    for count, row in enumerate(_cut_rows(body, q), 1):
        if count > MAX_ROWS:
            raise too_large(f"line {row.line}: the matrix", count, "rows or more", MAX_ROWS)
        pages.setdefault(row.page, []).append((row.line, _symbols(row, q)))
    if not pages:
        for title in titles:
            _require_title(title, 0, q)
        raise UsageError("no matrix found; write one row to a line, such as 1000110")
    first, *later = pages.values()
    for page in (first, *later):
        _require_rectangle(page)
        if len(page) != len(first):
            raise UsageError(
                f"line {page[0][0]}: this block of columns has {count_of(len(page), 'row')}, "
                f"but the first has {len(first)}"
            )
    for title in titles:
        _require_title(title, len(first[0][1]), q)
    for page in later:
        for (_, symbols), (_, more) in zip(first, page, strict=True):
            symbols.extend(more)
    return [line for line, _ in first], [symbols for _, symbols in first]


def _require_rectangle(rows: list[tuple[int, list[int]]]) -> None:
    width = Counter(len(symbols) for _, symbols in rows).most_common(1)[0][0]
    model = next(line for line, symbols in rows if len(symbols) == width)
    for line, symbols in rows:
        if len(symbols) != width:
            raise UsageError(
                f"line {line}: the row has {count_of(len(symbols), 'symbol')}, but the row on "
                f"line {model} has {width}; all rows must be equally long"
            )


def _clean_lines(text: str) -> Iterator[_Line]:
    """Drop comments, rules, blank lines and what numpy and MATLAB print around a matrix."""
    page = 0
    text = unicodedata.normalize("NFKC", text).translate(dict.fromkeys([0x1A, 0x200B, 0xFEFF]))
    for number, raw in enumerate(re.split(r"\r*\n|\r", text), 1):
        line = _WRAPPER.sub("", _COMMENT.split(raw, maxsplit=1)[0]).strip()
        if _MATLAB_PAGE.fullmatch(line):
            page += 1
        elif not _RULE.fullmatch(line):
            yield _Line(number, line, page)


def _split_titles(lines: Iterator[_Line]) -> tuple[list[_Line], Iterator[_Line]]:
    """The lines with words that stand above the matrix, and the matrix without its ``G =``."""
    titles: list[_Line] = []
    for line in lines:
        assignment = _ASSIGNMENT.match(line.text)
        text = line.text[assignment.end() :] if assignment else line.text
        if not _LETTER.search(_EXPONENT.sub("", text)):
            return titles, itertools.chain([line._replace(text=text)], lines)
        titles.append(line)
    return titles, lines


def _require_title(line: _Line, width: int, q: int) -> None:
    """A first row with a typo in it must not pass for a title, and be dropped in silence."""
    tokens = _TOKEN.findall(_PARAMETERS.sub("", line.text))
    numbers = [t for t in tokens if _DECIMAL.fullmatch(t) or 2 * len(_DIGIT.findall(t)) > len(t)]
    symbols = numbers
    if q <= DIGITS:
        symbols = [digit for digit in _DIGIT.findall("".join(numbers)) if int(digit) < q]
    if len(symbols) >= max(2, width - 1):
        stray = next((token for token in tokens if _LETTER.search(token)), line.text)
        raise _not_a_number(stray, line.number)


def _not_a_number(token: str, line: int) -> UsageError:
    return UsageError(
        f"line {line}: '{excerpt(token)}' is not a number; correct it, or start a comment with #"
    )


def _cut_rows(lines: Iterator[_Line], q: int) -> Iterator[_Row]:
    """A row ends at a bracket, at a semicolon that parts rows, or at the end of its line.

    Inside double brackets numpy wraps long rows, so there only the bracket ends one.
    """
    depth, row = 0, _Row(0, [], 0)
    for number, line, page in lines:
        continued = line.endswith("...") and bool(_DIGIT.search(line))
        line = line.removesuffix("...") if continued else line
        if q <= DIGITS:  # a list of strings has one row in each
            line = _QUOTED_WORD.sub(r"\2;", line)
        if q <= DIGITS and _WORDS_IN_A_LIST.search(line):
            raise UsageError(
                f"line {number}: groups of digits parted by commas could be one row or several; "
                "write one row to a line, without the commas"
            )
        parts_rows = _semicolons_part_rows(line, q)
        for token in _TOKEN.findall(line):
            if token not in _PUNCTUATION:
                row = row if row.tokens else _Row(number, [], page)
                row.tokens.append(token)
                require_length(len(row.tokens))
                continue
            depth = max(0, depth + (token in "[{") - (token in "]}"))
            if row.tokens and (token != ";" or parts_rows):
                yield row
                row = _Row(0, [], 0)
        if row.tokens and depth < 2 and not continued:
            yield row
            row = _Row(0, [], 0)
    if row.tokens:
        yield row


def _semicolons_part_rows(line: str, q: int) -> bool:
    """MATLAB puts semicolons between rows, a spreadsheet between single symbols."""
    cells = [[t for t in _TOKEN.findall(cell) if t not in _PUNCTUATION] for cell in line.split(";")]
    tokens = [token for cell in cells for token in cell]
    return any(len(cell) > 1 for cell in cells) or _run_together(tokens, q)


def _run_together(tokens: list[str], q: int) -> bool:
    """Whether these are groups of digits, as in ``1000 110``, and not one number each."""
    groups = sum(len(token) > 1 and token.isdigit() for token in tokens)
    return q <= DIGITS and 2 * groups >= len(tokens)


def _symbols(row: _Row, q: int) -> list[int]:
    tokens = row.tokens
    if _run_together(tokens, q):
        require_length(sum(map(len, tokens)))
        tokens = list("".join(tokens))
    words_first = sorted(dict.fromkeys(tokens), key=str.isdigit)  # a stray word is the real fault
    values = {token: _symbol(token, row.line, q) for token in words_first}
    return [values[token] for token in tokens]


def _symbol(token: str, line: int, q: int) -> int:
    if token == "...":
        raise UsageError(f"line {line}: '...' stands for symbols left out; print the whole matrix")
    if not _DECIMAL.fullmatch(token):
        raise _not_a_number(token, line)
    value = float(token)
    if value.is_integer() and 0 <= value < q and (q <= DIGITS or not re.match("0[0-9]", token)):
        return int(value)
    if value.is_integer() and value < 0:
        advice = f"write it as {int(value) % q}"
    elif q > DIGITS:
        advice = "part the symbols by spaces or commas"
    else:
        advice = "correct it, or name the right field"
    raise UsageError(
        f"line {line}: {token} is outside GF({q}), whose symbols run from 0 to {q - 1}; {advice}"
    )
