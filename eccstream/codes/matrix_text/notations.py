"""Rewrite what tools print around a matrix, so that only brackets and symbols are left.

Every rewrite keeps the line breaks, since errors name lines. A call is known by its name, and an
unknown one is left to be refused: it might transpose the matrix.
"""

from __future__ import annotations

import re
import unicodedata

from eccstream.codes.limits import MAX_ROWS, too_large
from eccstream.codes.matrix_text.symbols import PRIMITIVE
from eccstream.errors import UsageError

NEXT_PAGE = "\f"
"""Alone on a line: the rows begin again, with further columns."""

MAX_LINES = 1 << 19  # numpy wraps the largest matrix that we take to 350,000 lines
MAX_BRACKETS = 4 * MAX_ROWS  # a call and a list for each row, and as many again

_INVISIBLE = "\x1a\u200b\ufeff"
_IN_CALL = _INVISIBLE[0]  # marks the opening bracket of a call; no such character is left by then
_TALL_BRACKETS = re.compile("[\u239b-\u23a6]")
_COMMENTS = {
    "#": re.compile(r"#(?![A-Z/0]+[!?]|N/A).*"),  # #REF! and its kin are broken cells
    "%": re.compile("%.*"),
    "//": re.compile("//.*"),
}

_LATEX_MATRIX = r"\{(?:[pbBvV]?(?:small)?matrix|array|tabular)\*?\}"
_LATEX = (
    (rf"\\begin{_LATEX_MATRIX}(?:\[[lcr]\])?(?:\{{[lcr|:@*0-9{{}} ]*[lcr|][}}|]*\}})?", "[["),
    (rf"\\end{_LATEX_MATRIX}", "]]"),
    (r"\\(?:\\(?:\[[0-9.]+[a-z]{2}\])?|cr\b)", "],["),
    (r"\\(?:(?:left|right)(?:[\[\]().|]|\\[{}])|[\[\](),;!]|hline|vline|quad|displaystyle)", " "),
    (r"\\(?:begin|end)\{(?:equation|align|displaymath|center)\*?\}", " "),
    (r"(?m)\]\][ $]*\.(?=[ $]*$)", "]]"),  # the full stop of the sentence around it
)
_OTHERS = (
    # What must be in the text for the rule to be worth a pass, the rule, and what it leaves.
    ("Column", r"Columns? [0-9]+(?: (?:through|and) [0-9]+)?:?", NEXT_PAGE),  # MATLAB
    ("[,1]", r"\[[0-9]+,\]", " "),  # R's row labels
    ("[,1]", r"\[,[0-9]+\].*", NEXT_PAGE),
    ("np.", r"np\.(?:u?int|float)[0-9]+\(([0-9.]+)\)", r"\1"),
    ("dtype", r"dtype ?= ?[\w.'\"]+", ""),
    ("shape=", r"shape=\([0-9, ]+\)", ""),
    ("sparse", r"sparse ?= ?(?:True|False)", ""),
)

_FIELD = re.compile(
    r"(?:GF|FiniteField|GaloisField|Integers|Zmod|Z)\(([0-9^ *]{1,20})\)|order=([0-9^*]{1,20})"
)
_CONSTRUCTORS = "array|asarray|matrix|mat|tensor|vector|sparse|gf[0-9]*|[a-z]*code|k?matrixspace"
_CALL = re.compile(
    rf"(?<![\w.])(?:\w{{1,9}}\.)?(?:{_CONSTRUCTORS})\( ?,?"
    r"(?:\s*(?P<first>[0-9]{1,9})\s*[,)](?:\s*(?P<second>[0-9]{1,9})\s*[,)])?)?"
    r"""\s*!?\s*(?=[\[("'a-z])""",
    re.I,
)
_MAGMA_CODE = re.compile(r"LinearCode<\s*,\s*[0-9]+\s*\|([^>]*)>")


def plain_text(text: str, q: int) -> tuple[str, tuple[int, ...]]:
    """The text as nested rows, and the sizes that a constructor gives before its entries."""
    if text.startswith("%%MatrixMarket"):
        raise UsageError("this is a Matrix Market file; save it as rows of numbers, or as alist")
    text = _tidy(text)
    for mark, comment in _COMMENTS.items():
        text = comment.sub("", text) if mark in text else text
    if "\\begin" in text:
        _require_few(text, "\\")
        for pattern, plain in _LATEX:
            text = re.sub(pattern, plain, text)
        text = text.replace("&", " ")
    text = text.replace(f"Z({q})", PRIMITIVE)
    # GAP puts a matrix in a field by multiplying it by one.
    one = rf"One\(GF\({q}\)\)|{PRIMITIVE}(?:\^0){'?' * (q == 2)}"
    for clue, pattern, plain in (*_OTHERS, ("*", rf"\] ?\* ?(?:{one})", "]")):
        text = re.sub(pattern, plain, text) if clue in text else text
    _require_few(text, "[{(")
    _require_few(text, "]})")
    return _without_calls(text, q) if "(" in text else (text, ())


def _tidy(text: str) -> str:
    """Plain line breaks, and the plain form of each character that has one."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (lines := text.count("\n")) > MAX_LINES:
        raise too_large("the file", lines, "lines", MAX_LINES, "give just the matrix")
    present = filter(text.__contains__, "\x1a" + NEXT_PAGE) if text.isascii() else set(text)
    forms = {char: _plain_form(char) for char in present}
    changes = {ord(char): form for char, form in forms.items() if form != char}
    return text.translate(changes) if changes else text


def _plain_form(char: str) -> str:
    if char in _INVISIBLE:
        return ""
    if char == NEXT_PAGE or _TALL_BRACKETS.match(char):
        return " "
    form = unicodedata.normalize("NFKC", char)
    return form if form.isascii() else char


def _require_few(text: str, marks: str) -> None:
    if (count := sum(map(text.count, marks))) > MAX_BRACKETS:
        advice = f"a matrix may have {MAX_ROWS:,} rows"
        raise too_large("the matrix", count, "brackets or row ends", MAX_BRACKETS, advice)


def _without_calls(text: str, q: int) -> tuple[str, tuple[int, ...]]:
    sizes: list[int] = []
    opened: list[str] = []

    def drop_field(found: re.Match[str]) -> str:
        field = (found[1] or found[2]).strip()
        if field != str(q):
            line = text.count("\n", 0, found.start()) + 1
            raise UsageError(
                f"line {line}: the matrix is over GF({field}), but is being read over GF({q}); "
                "name its field, which must be a prime"
            )
        return ""

    def drop_call(found: re.Match[str]) -> str:
        sizes.extend(int(size) for size in found.group("first", "second") if size)
        return "\n" * found[0].count("\n") + _IN_CALL * (")" not in found[0])

    def drop_call_bracket(found: re.Match[str]) -> str:
        if found[0] != ")":
            opened.append(found[0])
            return found[0].strip(_IN_CALL)
        return "" if opened and opened.pop() == _IN_CALL else ")"

    text = _FIELD.sub(drop_field, text)
    text = _MAGMA_CODE.sub(r"[\1]", text, count=1)
    text = _CALL.sub(drop_call, text)
    return re.sub(f"[(){_IN_CALL}]", drop_call_bracket, text), tuple(sizes)
