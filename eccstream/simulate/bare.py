"""Trials of the bare code: one codeword each, with no interleaving and no checksum."""

from __future__ import annotations

from collections import Counter

import numpy as np

from eccstream.codes.algebra import Array, add, bands, symbol_type
from eccstream.codes.linear import LinearCode
from eccstream.simulate.exact import exact_shares
from eccstream.simulate.points import Fate, Level, Point


def simulate_bare(code: LinearCode, damage: Level, trials: int, seed: int) -> Point:
    rng = np.random.default_rng(seed)
    counts: Counter[Fate] = Counter()
    for band in bands(trials, code.length):
        shape = band.stop - band.start, code.dimension
        messages = rng.integers(code.q, size=shape, dtype=symbol_type(code.q))
        decoded = code.decode(_damaged(code.encode(messages), damage, code.q, rng))
        differs = (decoded.message != messages).any(axis=1)
        counts["corrected"] += int((~decoded.uncorrectable & ~differs).sum())
        counts["detected"] += int(decoded.uncorrectable.sum())
        counts["wrong"] += int((~decoded.uncorrectable & differs).sum())
    overhead = code.redundancy / code.dimension
    return Point(code.name, overhead, damage, counts, exact_shares(code, damage))


def _damaged(codewords: Array, damage: Level, q: int, rng: np.random.Generator) -> Array:
    count, length = codewords.shape
    if damage.kind == "ber":
        hit, least_error = rng.random((count, length)) < damage.amount, 1
    else:
        run = min(int(damage.amount), length)
        offsets = np.arange(length) - rng.integers(length - run + 1, size=(count, 1))
        hit, least_error = (offsets >= 0) & (offsets < run), 0  # noise may leave a symbol right
    errors = rng.integers(least_error, q, codewords.shape, symbol_type(q))
    return add(codewords, errors * hit, q)
