"""The amounts of damage to try, as lists and ranges: ``1e-4,1e-3`` or ``4K..1M``."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from eccstream.errors import UsageError
from eccstream.simulate.outcomes import Damage
from eccstream.text import parse_size, printable

MAX_RATE = 0.5


def error_rates(texts: Sequence[str], steps: int) -> list[Damage]:
    rates = (float(f"{rate:.6g}") for rate in _levels(texts, _rate, steps))
    return [Damage("ber", rate) for rate in sorted(set(rates))]


def run_lengths(texts: Sequence[str], steps: int) -> list[Damage]:
    return [Damage("run", run) for run in sorted(set(map(round, _levels(texts, _run, steps))))]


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


def _rate(text: str) -> float:
    try:
        rate = float(text)
    except ValueError:
        rate = math.nan
    if not 0 < rate <= MAX_RATE:
        raise UsageError(
            f"'{printable(text)}' is not an error rate above 0 and up to {MAX_RATE}; "
            "write it like 0.001, 1e-4,1e-3 or 1e-5..1e-2"
        )
    return rate


def _run(text: str) -> float:
    if run := parse_size(text):
        return run
    raise UsageError("a run must be at least 1 long; write it like 3, 2,4,8 or 4K..1M")
