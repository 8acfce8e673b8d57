"""What a code costs and what it is sure to survive, worked out from its check matrix."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

from eccstream.codes.spec import MAX_DIMENSION, CodeSpec, Family
from eccstream.errors import UsageError
from eccstream.stream.sector import CRC_SIZE, FULL_SECTOR, LABEL_SIZE, stripe_code
from eccstream.stripes.rotation import is_rotated

_CONTENDERS = 4


def container_overhead(spec: CodeSpec) -> float:
    """The share by which a long container outgrows its payload."""
    return spec.length / spec.dimension * FULL_SECTOR / (FULL_SECTOR - LABEL_SIZE - CRC_SIZE) - 1


def longest_run(spec: CodeSpec, stripes: int, sector_size: int) -> int:
    """The longest run of bytes that is mended wherever it lies: it may straddle one more sector."""
    shards = stripe_code(spec).longest_run
    # The two ends of a run in rotated shards may fall in the same stripe.
    sectors = (shards - 1) * stripes + 1 if is_rotated(spec) else shards * stripes
    return (sectors - 1) * sector_size + 1


def strongest_code(percent: float, overhead: Callable[[CodeSpec], float]) -> CodeSpec:
    """The code within `percent` that survives the longest run, SECDED if any is within it.

    Rectangular codes never win: at equal cost they survive half the run.
    """
    families: tuple[Family, ...] = ("secded", "hamming")
    every = [CodeSpec(family, k) for family in families for k in range(1, MAX_DIMENSION + 1)]
    within = [spec for spec in every if 100 * overhead(spec) <= percent]
    if not within:
        cheapest = min(every, key=overhead)
        raise UsageError(
            f"no code costs {percent:g}% or less; the cheapest is {cheapest}, so ask for "
            f"at least {100 * overhead(cheapest) + 0.05:.1f}"
        )
    best = [spec for spec in within if spec.family == within[0].family]
    best.sort(key=lambda spec: (Fraction(spec.redundancy, spec.length), spec.length), reverse=True)
    return max(best[:_CONTENDERS], key=lambda s: Fraction(stripe_code(s).longest_run, s.length))
