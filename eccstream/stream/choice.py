"""The code that a user means, by its name or by its cost."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from math import isfinite

from eccstream.codes.spec import DEFAULT_CODE, CodeSpec, parse_spec
from eccstream.errors import UsageError
from eccstream.stream.strength import strongest_code


def choose_code(
    code: str | None, redundancy: float | str | None, overhead: Callable[[CodeSpec], float]
) -> CodeSpec:
    if redundancy is None:
        return parse_spec(DEFAULT_CODE if code is None else code)
    if code is not None:
        raise UsageError("code and redundancy both choose the code; give one of them")
    return strongest_code(percent_of(redundancy), overhead)


def percent_of(redundancy: float | str) -> float:
    with suppress(ValueError):
        if isfinite(percent := float(str(redundancy).removesuffix("%"))):
            return percent
    raise UsageError(f"redundancy is a percentage such as 5, not '{redundancy}'")
