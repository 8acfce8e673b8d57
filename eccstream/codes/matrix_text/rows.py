"""Cut text into rows of entries. One reader serves every way to nest them.

A row is what lies in the innermost brackets, of any kind. It also ends at a semicolon that parts
rows, and at the end of its line, except inside double brackets, where tools wrap long rows.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from eccstream.codes.limits import MAX_LENGTH, MAX_ROWS, require_length, too_large
from eccstream.codes.words import DIGITS
from eccstream.errors import UsageError
from eccstream.text import count_of

_OPENING, _CLOSING = "[{(", "]})"
_SEPARATORS = str.maketrans(dict.fromkeys(",|\"'$", " "))
_BRACKET = re.compile(r"([\[\]{}()])")
_CONTENT = re.compile(r"[^-=_+*~`|:$,; \t\n]")  # a line without it is blank, or a rule
_RULE = re.compile(r"[-=_+\s]*")
_QUOTED_WORD = re.compile(r"""(["'])([0-9]{2,})\1""")
_WORDS_IN_A_LIST = re.compile(r"(?<![0-9.+-])[0-9]{2,},\s*[0-9]{2}")
_LOOK_AT = 16 * MAX_LENGTH  # characters that show a line's style: a few of the longest rows
_MOST_FLAT = MAX_LENGTH * MAX_ROWS
_LABELS = 2  # rows or columns beside the matrix's own: its size, and a header


class Line(NamedTuple):
    number: int
    text: str
    page: int  # MATLAB and R print a wide matrix as pages of columns


class Row(NamedTuple):
    line: Line
    entries: list[str]
    depth: int


def content_lines(text: str) -> Iterator[Line]:
    """The lines that are neither blank nor rules."""
    number, page, end = 1, 0, 0
    while found := _CONTENT.search(text, end):
        start = text.rfind("\n", end, found.start()) + 1
        number += text.count("\n", end, start)
        end = text.find("\n", start) % (len(text) + 1)
        if found[0] == "\f":
            page += 1
        else:
            yield Line(number, text[start:end].rstrip(), page)


def cut_rows(lines: Iterable[Line], q: int, *, flat: bool) -> Iterator[Row]:
    """With `flat`, one list may hold all the entries, however it is laid out."""
    counts: Counter[int] = Counter()
    first = None
    for row, outermost in _rows(lines, q, flat):
        first = first or row
        counts[row.line.page] += 1
        if (count := counts[row.line.page]) > MAX_ROWS + _LABELS:
            raise too_large(f"line {row.line.number}: the matrix", count, "rows or more", MAX_ROWS)
        if row is not first and outermost < row.depth - 1:
            raise UsageError(f"line {row.line.number}: a second matrix begins; give just one")
        yield row


def _rows(lines: Iterable[Line], q: int, flat: bool) -> Iterator[tuple[Row, int]]:
    """Each row, and the least depth since the row before."""
    most = _MOST_FLAT if flat else MAX_LENGTH + _LABELS
    row, depth, outermost = None, 0, 0
    for line in lines:
        continued = line.text.endswith("...") and any(map(str.isdigit, line.text[:_LOOK_AT]))
        for piece in _pieces(line, line.text.removesuffix("..." * continued), q):
            if len(piece) == 1 and piece in _OPENING + _CLOSING + ";":
                if row:
                    yield row, outermost
                    row, outermost = None, depth
                depth = max(0, depth + (piece in _OPENING) - (piece in _CLOSING))
                outermost = min(outermost, depth)
            elif not _RULE.fullmatch(piece := piece.translate(_SEPARATORS)):
                row = row or Row(line, [], depth)
                row.entries.extend(piece.split(maxsplit=most))
                if len(row.entries) > most:
                    raise too_large(
                        f"line {line.number}: the row", most, "symbols or more", most - _LABELS
                    )
        if row and depth < 2 and not (continued or flat):
            yield row, outermost
            row, outermost = None, depth
    if row:
        yield row, outermost


def _pieces(line: Line, text: str, q: int) -> Iterator[str]:
    """Brackets, semicolons that part rows, and the text between them."""
    head = text[:_LOOK_AT]
    if q <= DIGITS and _QUOTED_WORD.search(head):  # a list of strings has one row in each
        text = _QUOTED_WORD.sub(r"\2;", text, count=MAX_ROWS + _LABELS + 1)
        head = text[:_LOOK_AT]
    if not _semicolons_part_rows(head, q):
        text = text.replace(";", ",")
    for part in _BRACKET.split(text):
        first, *others = part.split(";", MAX_ROWS + _LABELS + 1)
        yield first
        for other in others:
            yield from (";", other)


def _semicolons_part_rows(text: str, q: int) -> bool:
    """MATLAB puts semicolons between rows, a spreadsheet between single symbols."""
    if ";" not in text:
        return True
    cells = [cell.split() for cell in _BRACKET.sub(" ", text).translate(_SEPARATORS).split(";")]
    entries = [entry for cell in cells for entry in cell]
    counting = entries[1:] == [str(number) for number in range(1, len(entries))]
    return any(len(cell) > 1 for cell in cells) or (_run_together(entries, q) and not counting)


def _run_together(entries: list[str], q: int) -> bool:
    """Whether these are groups of digits, as in ``1000 110``, and not one number each."""
    if q > DIGITS or max(map(len, entries), default=0) < 2:
        return False
    groups = sum(len(entry) > 1 and entry.isdigit() for entry in entries)
    return 2 * groups >= len(entries)


def symbols_of(row: Row, q: int) -> list[str]:
    """The row's entries, with groups of digits taken apart."""
    if not _run_together(row.entries, q):
        return row.entries
    require_length(sum(map(len, row.entries)))
    return list("".join(row.entries))


def reshaped(rows: list[Row], shape: tuple[int, ...]) -> list[Row]:
    """The rows of a constructor that states sizes, before a flat list or a nested one."""
    line, entries, _ = rows[0]
    total = sum(len(row.entries) for row in rows)
    if len(rows) > 1:
        if shape in ((len(rows), len(entries)), (len(rows),), (len(entries),)):
            return rows
    elif len(shape) == 1 and shape[0] ** 2 != total:
        raise UsageError(
            f"line {line.number}: {shape[0]} counts the rows in Sage, but the columns in Magma; "
            "give both sizes"
        )
    elif len(shape) <= 2 and shape[0] * shape[-1] == total:
        width = shape[-1]
        return [Row(line, entries[at : at + width], 2) for at in range(0, total, width)]
    raise UsageError(
        f"line {line.number}: the size is given as {' by '.join(map(str, shape[:3]))}, but "
        f"{count_of(total, 'symbol')} follow; correct one of them"
    )


def joined_pages(rows: list[Row], q: int) -> list[Row]:
    """Whole rows of single symbols, all of one length."""
    for row in rows:
        _require_one_reading(row, rows, q)
    first, *later = (
        [row._replace(entries=symbols_of(row, q)) for row in page]
        for _, page in groupby(rows, lambda row: row.line.page)
    )
    for page in later:
        if len(page) != len(first):
            raise UsageError(
                f"line {page[0].line.number}: this block of columns has "
                f"{count_of(len(page), 'row')}, but the first has {len(first)}"
            )
        require_rectangle(page)
        require_length(len(first[0].entries) + len(page[0].entries))
        for row, more in zip(first, page, strict=True):
            row.entries.extend(more.entries)
    return first


def _require_one_reading(row: Row, rows: list[Row], q: int) -> None:
    if len(row.entries) < 2 or not _run_together(row.entries, q):
        return
    if _WORDS_IN_A_LIST.search(row.line.text, 0, _LOOK_AT):
        parting = "commas"
    elif len(rows) == 1 and len(set(map(len, row.entries))) == 1:
        parting = "spaces"
    else:
        return
    raise UsageError(
        f"line {row.line.number}: groups of digits parted by {parting} could be one row or "
        f"several; write one row to a line, without the {parting}"
    )


def require_rectangle(rows: list[Row]) -> None:
    width = Counter(len(row.entries) for row in rows).most_common(1)[0][0]
    model = next(row for row in rows if len(row.entries) == width)
    for row in rows:
        if row.depth != model.depth:
            raise UsageError(
                f"line {row.line.number}: some symbols are inside brackets and some outside; "
                "put each row in brackets, or none"
            )
        if len(row.entries) != width:
            raise UsageError(
                f"line {row.line.number}: the row has {count_of(len(row.entries), 'symbol')}, but "
                f"the row on line {model.line.number} has {width}; all rows must be equally long"
            )
