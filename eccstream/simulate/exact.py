"""The exact outcome of decoding one codeword up to the errors that the code guarantees.

The spheres of that radius around the codewords do not overlap. So a word is corrected if its
error lies in the sphere around zero, wrong if in any other, and detected otherwise.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from eccstream.codes.algebra import Array, row_reduce
from eccstream.codes.limits import MAX_SCANNED_SYMBOLS
from eccstream.codes.linear import LinearCode
from eccstream.codes.weights import sphere_size
from eccstream.errors import LimitError
from eccstream.simulate.points import Level, Shares


def exact_shares(code: LinearCode, damage: Level) -> Shares | None:
    """None if the code is too large for the formula."""
    try:
        if damage.kind == "ber":
            return _under_scattered_errors(code, damage.amount)
        return _under_a_run(code, min(int(damage.amount), code.length))
    except LimitError:
        return None


def _under_scattered_errors(code: LinearCode, rate: float) -> Shares:
    """Sum over the weight distribution in logarithms: its counts overflow a float."""
    length, radius = code.length, code.errors_corrected()
    wrong = 0.0
    for weight, count in enumerate(code.weight_distribution()):
        if weight and count:
            # The error misses the codeword at i of its non-zero symbols, and at j of its zeros.
            hits = _log_binomial(weight, rate / (code.q - 1))
            misses = hits[::-1][: radius + 1]
            at_most = np.logaddexp.accumulate(_log_binomial(length - weight, rate))
            allowed = np.minimum(radius - np.arange(radius + 1), length - weight)
            wrong += float(np.exp(math.log(count) + misses + at_most[allowed]).sum())
    by_weight = np.exp(_log_binomial(length, rate))
    corrected, beyond = float(by_weight[: radius + 1].sum()), float(by_weight[radius + 1 :].sum())
    detected = 0.0 if code.is_perfect() else max(0.0, beyond - wrong)
    return {"corrected": min(corrected, 1.0), "detected": detected, "wrong": wrong}


def _log_binomial(trials: int, chance: float) -> Array:
    """The logarithm of the probability of 0, 1, ... `trials` successes."""
    successes = np.arange(trials + 1)
    if chance in (0, 1):
        return np.where(successes == chance * trials, 0.0, -np.inf)
    log_factorials = np.append(0.0, np.log(successes[1:]).cumsum())
    ways = log_factorials[-1] - log_factorials - log_factorials[::-1]
    return np.asarray(ways + successes * math.log(chance) + successes[::-1] * math.log1p(-chance))


def _under_a_run(code: LinearCode, run: int) -> Shares | None:
    """Average over every start of the run, counting whichever are fewer: leaders or codewords."""
    radius, q = code.errors_corrected(), code.q
    windows = [range(start, start + run) for start in range(code.length - run + 1)]
    leaders, codewords = sphere_size(code.length, radius, q), q**code.dimension
    if len(windows) * min(leaders, codewords) * code.length > MAX_SCANNED_SYMBOLS:
        return None
    count = _accepted_by_leaders if leaders < codewords else _accepted_by_codewords
    accepted = count(code, windows) / len(windows)
    corrected = Fraction(sphere_size(run, radius, q), q**run)
    return {
        "corrected": float(corrected),
        "detected": float(1 - accepted),
        "wrong": float(accepted - corrected),
    }


def _accepted_by_leaders(code: LinearCode, windows: list[range]) -> Fraction:
    """Noise makes the syndrome uniform over the span of the window's columns."""
    syndromes = code.syndrome(code.coset_leaders(code.errors_corrected()))
    total = Fraction()
    for window in windows:
        columns = np.hstack([code.check_matrix[:, window], syndromes.T])
        reduced, pivots = row_reduce(columns, code.q, range(len(window)))
        in_span = ~reduced[len(pivots) :, len(window) :].any(axis=0)
        total += Fraction(int(in_span.sum()), code.q ** len(pivots))
    return total


def _accepted_by_codewords(code: LinearCode, windows: list[range]) -> Fraction:
    """What a codeword weighs outside the window is taken off the radius left inside it."""
    radius, run = code.errors_corrected(), len(windows[0])
    support = code.codewords() != 0
    weights = support.sum(axis=1)
    counts = np.zeros(code.length + 1, np.int64)
    for window in windows:
        outside = weights - support[:, window.start : window.stop].sum(axis=1)
        counts += np.bincount(outside, minlength=len(counts))
    patterns = sum(
        int(count) * sphere_size(run, radius - weight, code.q)
        for weight, count in enumerate(counts[: radius + 1])
        if count
    )
    return Fraction(patterns, code.q**run)
