"""What a code costs and what it is sure to survive, worked out from its check matrix."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from functools import partial

from eccstream.codes.bch_polynomials import checks_by_errors
from eccstream.codes.spec import MAX_BCH_LENGTH, MAX_DIMENSION, CodeSpec, Family
from eccstream.errors import UsageError
from eccstream.stream.sector import CRC_SIZE, FULL_SECTOR, LABEL_SIZE, stripe_code
from eccstream.stripes.rotation import is_rotated

_CONTENDERS = 4
_CHEAPEST_BCH = CodeSpec("bch", MAX_BCH_LENGTH - 20, errors=2, field_bits=10)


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
    """The strongest code within `percent`: BCH if any is within it, else SECDED, else Hamming.

    At equal cost all three survive about the same run, and in that order the most scattered loss.
    Rectangular codes never win: they survive half the run.
    """
    long = _strongest_bch(lambda spec: 100 * overhead(spec) <= percent)
    return long or _strongest_short(percent, overhead)


def _strongest_bch(within: Callable[[CodeSpec], bool]) -> CodeSpec | None:
    """The most checks that fit, then shortened until they use up what is allowed."""
    field_bits = MAX_BCH_LENGTH.bit_length()
    for errors, checks in reversed(checks_by_errors(field_bits).items()):
        code = partial(CodeSpec, "bch", errors=errors, field_bits=field_bits, fitted=True)
        # For one error it is only a Hamming code.
        if errors > 1 and within(code(MAX_BCH_LENGTH - checks)):
            sizes = range(max(1, (1 << field_bits - 1) - checks), MAX_BCH_LENGTH - checks + 1)
            return code(sizes[bisect_left(sizes, True, key=lambda size: within(code(size)))])
    return None


def _strongest_short(percent: float, overhead: Callable[[CodeSpec], float]) -> CodeSpec:
    families: tuple[Family, ...] = ("secded", "hamming")
    every = [CodeSpec(family, k) for family in families for k in range(1, MAX_DIMENSION + 1)]
    within = [spec for spec in every if 100 * overhead(spec) <= percent]
    if not within:
        cheapest = min([*every, _CHEAPEST_BCH], key=overhead)
        raise UsageError(
            f"no code costs {percent:g}% or less; the cheapest is {cheapest}, so ask for "
            f"at least {100 * overhead(cheapest) + 0.05:.1f}"
        )
    best = [spec for spec in within if spec.family == within[0].family]
    best.sort(key=lambda spec: (spec.redundancy / spec.length, spec.length), reverse=True)
    return max(best[:_CONTENDERS], key=lambda s: stripe_code(s).longest_run / s.length)
