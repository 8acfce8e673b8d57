"""Turn the SPEC of `code` and `simulate` into a code, reading its matrix file if it names one."""

from __future__ import annotations

import os
import sys

from eccstream.codes import LinearCode, code_from_text, named_code
from eccstream.codes.algebra import require_prime
from eccstream.codes.names import FAMILIES, FORMS
from eccstream.errors import LimitError, UsageError
from eccstream.text import format_size, printable

MAX_MATRIX_BYTES = 16 << 20


def load_code(spec: str, q: int) -> LinearCode:
    require_prime(q)
    family, _, path = spec.partition(":")
    family = family.strip().lower()
    if family in FAMILIES:
        return named_code(spec, q=q)
    if family not in ("generator", "check"):
        shown = printable(spec)
        if os.path.isfile(spec):
            raise UsageError(f"say which matrix that is: generator:{shown} or check:{shown}")
        raise UsageError(f"'{shown}' is not a code; write {FORMS}, generator:FILE or check:FILE")
    if not path:
        raise UsageError(f"name the matrix file, as in {family}:matrix.txt")
    try:
        return code_from_text(
            _read(path), "check" if family == "check" else "generator", q=q, name=f"{family}:{path}"
        )
    except (UsageError, LimitError) as error:
        raise type(error)(f"{printable(path)}: {error}") from None


def _read(path: str) -> bytes:
    if path == "-":
        content = sys.stdin.buffer.read(MAX_MATRIX_BYTES + 1)
    else:
        # The shell does not expand a ~ that follows the colon.
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(MAX_MATRIX_BYTES + 1)
    if len(content) > MAX_MATRIX_BYTES:
        raise LimitError(f"a matrix file may hold {format_size(MAX_MATRIX_BYTES)}; this is larger")
    return content
