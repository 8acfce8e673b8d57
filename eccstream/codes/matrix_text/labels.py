"""Tell the matrix from what stands around it: titles, its size, a header and row numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from eccstream.codes.limits import MAX_LENGTH
from eccstream.codes.matrix_text.rows import Line, Row, symbols_of
from eccstream.codes.matrix_text.symbols import DECIMAL, WORDS, not_a_number
from eccstream.codes.words import DIGITS
from eccstream.errors import UsageError
from eccstream.text import count_of

MAX_TITLES = 1000  # more text than this above a matrix is some other kind of file
_LONGEST_TITLE = 16 * MAX_LENGTH  # a header with a name for every column

_ASSIGNMENT = re.compile(
    r"[^=]*(?:=|<-)\s*(?=[\[{(])|\s*[^\W\d]\w*\s*[=:]\s*(?=[0-9][\s,;]*[0-9][\s,;]*[0-9])"
)
_CELL = re.compile(r"""[^\s,\[\]{};()|"']+""")
_DIGIT = re.compile("[0-9]")
_LETTER = re.compile(r"[^\W\d_]|\ufffd")  # a letter of a legacy code page decodes to U+FFFD
_PARAMETERS = re.compile(r"[(\[](?![01],)[0-9]+(?:, ?[1-9][0-9]*){1,2}[)\]]")  # "a [7,4] code"
_EMPTY_CORNER = re.compile(r'(?:"")?[,;\t]|\|\s*\|')


def split_titles(lines: Iterator[Line]) -> tuple[list[Line], Iterator[Line]]:
    """The lines with words that stand above the matrix, and the matrix without its ``G =``."""
    titles: list[Line] = []
    for line in islice(lines, MAX_TITLES + 1):
        head = line.text[:_LONGEST_TITLE]
        start = assignment.end() if (assignment := _ASSIGNMENT.match(head)) else 0
        # The last word of a long line may have been cut in two.
        whole = head[start:] if head == line.text else head[start:].rstrip("TRUEFALStruefals")
        if not _LETTER.search(WORDS.sub("", whole)):
            first = line._replace(text=line.text[start:])
            return titles, chain([first], lines)
        titles.append(line._replace(text=head))
    if len(titles) > MAX_TITLES:
        raise UsageError(f"no matrix found in the first {MAX_TITLES:,} lines; give just the matrix")
    return titles, lines


def require_title(line: Line, width: int, q: int) -> None:
    """A first row with a typo in it must not pass for a title, and be dropped in silence."""
    cells = _CELL.findall(WORDS.sub("0", _PARAMETERS.sub("", line.text)))
    numbers = [c for c in cells if DECIMAL.fullmatch(c) or 2 * len(_DIGIT.findall(c)) > len(c)]
    if _is_header(cells):
        return
    symbols = numbers
    if q <= DIGITS:
        symbols = [digit for digit in _DIGIT.findall("".join(numbers)) if int(digit) < q]
    if len(symbols) >= max(2, width - 1) or line.text.count("[") > line.text.count("]"):
        stray = next((cell for cell in cells if _LETTER.search(cell)), line.text)
        raise not_a_number(stray, line.number)


def _is_header(cells: list[str]) -> bool:
    """Whether the names are one word and a counter, as in V1, V2, ... V100."""
    stem = cells[0].rstrip("0123456789") if cells else ""
    return bool(stem) and _counts([cell.partition(stem)[2] for cell in cells])


def without_labels(rows: list[Row], titles: list[Line], q: int) -> list[Row]:
    """The rows without a line of sizes, a numbered header, and a column of row labels.

    A title that turns out to be the header is taken off `titles`.
    """
    if len(rows) == 1 or rows[0].depth:
        return rows
    if _is_size(rows[0], rows[1:], q):
        return rows[1:]
    if rows[-1].depth or rows[-1].line.page:
        return rows
    top, *below = rows
    if _counts(top.entries) and _heads_labelled_rows(top.line, below):
        return _without_first_column(below)
    if titles and _heads_labelled_rows(titles[-1], rows):
        del titles[-1]
        return _without_first_column(rows)
    if _is_numbered_header(top, below, q):
        rows = below
    first_column = [row.entries[0] for row in rows]
    # 0, 1 is too common a column to doubt, and nobody types row numbers before a comma.
    if len(rows) > 2 and _counts(first_column, (0,)) and "," in top.line.text:
        raise UsageError(
            f"line {rows[0].line.number}: the first column counts 0, 1, 2 and so on, as row "
            "numbers do; remove it, or if it is part of the matrix, put each row in brackets"
        )
    return rows


def _counts(entries: Sequence[str], starts: Sequence[int] = (0, 1)) -> bool:
    return any(all(e == str(n) for n, e in enumerate(entries, start)) for start in starts)


def _is_size(top: Row, below: list[Row], q: int) -> bool:
    """Whether the first line gives the two sizes, in either order, and perhaps then the field."""
    entries = top.entries[:2] if top.entries[2:] == [str(q)] else top.entries
    if len(entries) != 2 or not all(re.fullmatch("[1-9][0-9]{0,8}", e) for e in entries):
        return False
    sizes, width = sorted(map(int, entries)), len(symbols_of(below[0], q))
    symbols = symbols_of(top, q)
    could_be_row = len(symbols) == width and all(int(symbol) < q for symbol in symbols)
    if sizes == sorted((len(below), width)):
        if could_be_row:
            raise UsageError(
                f"line {top.line.number} could be the matrix's size or its first row; "
                "remove it, or put each row in brackets"
            )
        return True
    if len(symbols) != width and sizes[1] >= q:
        raise UsageError(
            f"line {top.line.number}: the size is given as {' by '.join(entries)}, but "
            f"{count_of(len(below), 'row')} of {width} follow; correct one of them"
        )
    return False


def _heads_labelled_rows(header: Line, rows: list[Row]) -> bool:
    """Whether a header has a name for every column but the first, which then holds row labels."""
    text = header.text
    names = re.findall(r'"[^"]+"' if text.startswith('"') else r"[^,;\t|]*[^,;\s|]", text)
    width = len(rows[0].entries) - 1
    if _EMPTY_CORNER.match(text):
        return len(names) == width
    if len(names) - 1 == width > 2 and _counts([name.strip(' "') for name in names[1:]], (0,)):
        return True  # the column of labels has a name
    # With no separator to mark the corner, it takes rows that count, and a header set apart.
    indented = _indent(text) > _indent(rows[0].line.text) or text.startswith('"')
    return indented and len(text.split()) == width and _counts([row.entries[0] for row in rows])


def _indent(text: str) -> int:
    return len(text) - len(text.lstrip())


def _without_first_column(rows: list[Row]) -> list[Row]:
    return [row._replace(entries=row.entries[1:]) for row in rows]


def _is_numbered_header(top: Row, below: list[Row], q: int) -> bool:
    """Whether the first row numbers the columns, which is sure only if it leaves the field."""
    entries = top.entries
    if len(entries) < 2 or len(entries) != len(below[0].entries) or not _counts(entries):
        return False
    if int(entries[-1]) >= q:
        # A row that leaves the field by so little is more likely a row of another field.
        return len(entries) > 3 or "," in top.line.text
    # Textbooks do begin with 1 2 3 ..., and no tool numbers its columns so without a label.
    if entries[0] == "0" and (len(entries) > 2 or "," in top.line.text):
        raise UsageError(
            f"line {top.line.number} counts from 0 to {entries[-1]}, so it could be a header or "
            "a row; remove it, or if it is a row, put each row in brackets"
        )
    return False
