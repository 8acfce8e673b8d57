"""The amounts of damage to try, as lists and ranges: ``1e-4,1e-3`` or ``4K..1M``."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from eccstream.errors import UsageError
from eccstream.simulate.points import Level
from eccstream.text import parse_size, printable

MAX_RATE = 0.5


def error_rates(texts: Sequence[str], steps: int) -> list[Level]:
    return [Level("ber", rate) for rate in _tidy(_levels(texts, _rate, steps))]


def lost_blocks(texts: Sequence[str], steps: int) -> list[Level]:
    return [Level("blocks", percent) for percent in _tidy(_levels(texts, _percent, steps))]


def run_lengths(texts: Sequence[str], steps: int) -> list[Level]:
    return [Level("run", run) for run in sorted(set(map(round, _levels(texts, _run, steps))))]


def _levels(texts: Sequence[str], read: Callable[[str], float], steps: int) -> list[float]:
    """A range stands for `steps` values, evenly spaced on a logarithmic scale."""
    levels = []
    for item in ",".join(texts).split(","):
        low, is_range, high = item.partition("..")
        if is_range:
            first, last = math.log(read(low)), math.log(read(high))
            levels += [math.exp(first + (last - first) * i / (steps - 1)) for i in range(steps)]
        else:
            levels.append(read(item))
    return levels


def _tidy(levels: list[float]) -> list[float]:
    return sorted({float(f"{level:.6g}") for level in levels})


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _percent(text: str) -> float:
    if not 0 < (percent := _number(text.removesuffix("%"))) <= 100:
        raise UsageError(
            f"'{printable(text)}' is not a percentage above 0 and up to 100; "
            "write it like 5, 1,3,6 or 0.5..8"
        )
    return percent


def _rate(text: str) -> float:
    if not 0 < (rate := _number(text)) <= MAX_RATE:
        raise UsageError(
            f"'{printable(text)}' is not an error rate above 0 and up to {MAX_RATE}; "
            "write it like 0.001, 1e-4,1e-3 or 1e-5..1e-2"
        )
    return rate


def _run(text: str) -> float:
    if run := parse_size(text):
        return run
    raise UsageError("a run must be at least 1 long; write it like 3, 2,4,8 or 4K..1M")
