"""Matrices as people type them and as their tools print them.

`notations` rewrites what each tool puts around the numbers, `rows` reads the nested rows that are
left, `labels` takes off headers and row numbers, and `symbols` gives each entry its value. What
could be read two ways is refused with its line number rather than guessed at.
"""

from __future__ import annotations

from itertools import chain, islice
from typing import Literal

from eccstream.codes.algebra import Array, require_prime
from eccstream.codes.linear import LinearCode
from eccstream.codes.matrices import read_generator
from eccstream.codes.matrix_text.alist import HEAD_LINES, is_alist, read_alist
from eccstream.codes.matrix_text.labels import require_title, split_titles, without_labels
from eccstream.codes.matrix_text.notations import plain_text
from eccstream.codes.matrix_text.rows import content_lines, cut_rows, joined_pages, reshaped
from eccstream.codes.matrix_text.symbols import to_matrix
from eccstream.errors import UsageError
from eccstream.text import decode_text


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
    lines, matrix = _read(text if isinstance(text, str) else decode_text(text), q)
    if kind == "check":
        return LinearCode(check_matrix=matrix, q=q, name=name)
    return LinearCode(generator_matrix=read_generator(matrix, q, lines), q=q, name=name)


def _read(text: str, q: int) -> tuple[list[int], Array]:
    """The line on which each row starts, and the matrix."""
    text, shape = plain_text(text, q)
    titles, body = split_titles(content_lines(text))
    head = list(islice(body, HEAD_LINES))
    if is_alist(head):
        return [], read_alist(head, body)
    rows = list(cut_rows(chain(head, body), q, flat=bool(shape)))
    if not rows:
        for title in titles:
            require_title(title, 0, q)
        raise UsageError("no matrix found; write one row to a line, such as 1000110")
    rows = reshaped(rows, shape) if shape else without_labels(rows, titles, q)
    rows = joined_pages(rows, q)
    matrix = to_matrix(rows, q)
    for title in titles:
        require_title(title, matrix.shape[1], q)
    return [row.line.number for row in rows], matrix
