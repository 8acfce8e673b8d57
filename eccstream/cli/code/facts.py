"""What `code info` prints."""

from __future__ import annotations

import json
import sys
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from eccstream.cli.code.layout import labelled
from eccstream.codes import LinearCode
from eccstream.codes.algebra import Array
from eccstream.codes.limits import format_count
from eccstream.codes.words import format_word
from eccstream.errors import LimitError
from eccstream.text import count_of, printable

_Fact = TypeVar("_Fact")

_WIDEST_MATRIX = 78
_WIDEST_VALUE = 60  # beside its label, in 80 columns
_TALLEST_MATRIX = 24
_MOST_WEIGHTS = 12


def print_info(code: LinearCode, as_json: bool) -> None:
    record = _record(code)
    if as_json:
        sys.set_int_max_str_digits(0)  # exact counts can run to thousands of digits
        print(json.dumps(record))
    else:
        print(labelled(_parameters(code, record) + _matrices(code, record)))


def _record(code: LinearCode) -> dict[str, Any]:
    """Facts that are too costly to find are None, and the reason goes to standard error."""
    distribution = _within_limits(code.weight_distribution, explain=True)
    distance = _within_limits(code.minimum_distance)
    detects = _within_limits(code.errors_detected)
    flaw = code.single_error_flaw()
    return {
        "code": code.name,
        "q": code.q,
        "n": code.length,
        "k": code.dimension,
        "rate": code.rate,
        "minimum_distance": distance,
        "corrects": None if detects is None else code.errors_corrected(),
        "detects": detects,
        "sphere_packing_bound": distance and code.sphere_packing_bound(),
        "perfect": distance and code.is_perfect(),
        "single_error_flaw": flaw and str(flaw),
        "weight_distribution": distribution,
        "generator": _rows(code.generator_matrix, code.q),
        "check": _rows(code.check_matrix, code.q),
    }


def _within_limits(find: Callable[[], _Fact], *, explain: bool = False) -> _Fact | None:
    try:
        return find()
    except LimitError as error:
        if explain:
            print(f"note: {error}", file=sys.stderr)
        return None


def _parameters(code: LinearCode, record: dict[str, Any]) -> list[tuple[str, object]]:
    least = (record["detects"] or 2) + 1
    facts: list[tuple[str, object]] = [
        ("code", f"{printable(code.name)} over GF({code.q})"),
        ("length n", code.length),
        ("dimension k", code.dimension),
        ("rate", f"{code.rate:.4g} (overhead {code.redundancy / code.dimension:.1%})"),
        ("minimum distance", record["minimum_distance"] or f"{least} or more; too costly to find"),
    ]
    if record["detects"] is not None:
        facts += [
            ("corrects", count_of(record["corrects"], "error")),
            ("detects", f"{count_of(record['detects'], 'error')}, if it corrects none"),
        ]
    if record["minimum_distance"]:
        bound, size = (
            format_count(record["sphere_packing_bound"]),
            format_count(code.q**code.dimension),
        )
        facts += [
            ("codewords", f"{size}; the sphere-packing bound is {bound}"),
            ("perfect", "yes" if record["perfect"] else "no"),
        ]
    if flaw := record["single_error_flaw"]:
        facts.append(("flaw", textwrap.fill(flaw, _WIDEST_VALUE, break_long_words=False)))
    if record["weight_distribution"]:
        facts.append(("weights", _weights(record["weight_distribution"])))
    return facts


def _weights(distribution: list[int]) -> str:
    lines = [f"{w}: {format_count(count)}" for w, count in enumerate(distribution) if count]
    if len(lines) > _MOST_WEIGHTS:
        shown = _MOST_WEIGHTS // 2
        lines[shown:] = [f"and {len(lines) - shown} more; --json has them all"]
    return "\n".join(lines)


def _matrices(code: LinearCode, record: dict[str, Any]) -> list[tuple[str, object]]:
    facts: list[tuple[str, object]] = [
        ("generator matrix", _matrix(record["generator"], code.length)),
        ("check matrix", _matrix(record["check"], code.length)),
    ]
    if _fits(record["generator"]):
        standard, permutation = code.standard_form()
        rows = _rows(standard.generator_matrix, code.q)
        if rows != record["generator"]:
            if list(permutation) != sorted(permutation):
                rows.append("from columns " + " ".join(str(column + 1) for column in permutation))
            facts.append(("standard form", "\n".join(rows)))
    return facts


def _matrix(rows: list[str], length: int) -> str:
    if not rows:
        return "none"
    return "\n".join(rows) if _fits(rows) else f"{len(rows)} x {length}; --json has it"


def _fits(rows: list[str]) -> bool:
    return len(rows) <= _TALLEST_MATRIX and max(map(len, rows)) <= _WIDEST_MATRIX


def _rows(matrix: Array, q: int) -> list[str]:
    return [format_word(row, q) for row in matrix]
