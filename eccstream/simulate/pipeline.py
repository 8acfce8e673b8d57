"""Trials of a stream code: one whole container each, through the real encoder and decoder."""

from __future__ import annotations

from collections import Counter

import numpy as np

import eccstream
from eccstream.codes.spec import CodeSpec
from eccstream.damage import Edit, apply_edits, flip_at_rate
from eccstream.errors import DamageError, FormatError
from eccstream.simulate.outcomes import Damage, Outcome, Point


def simulate_stream(spec: CodeSpec, size: int, damage: Damage, trials: int, seed: int) -> Point:
    rng = np.random.default_rng(seed)
    payload = rng.bytes(size)
    container = eccstream.encode(payload, code=str(spec))
    counts = Counter(_outcome(_damaged(container, damage, rng), payload) for _ in range(trials))
    return Point(str(spec), len(container) / size - 1, damage, counts)


def _damaged(container: bytes, damage: Damage, rng: np.random.Generator) -> bytearray:
    if damage.kind == "ber":
        copy = bytearray(container)
        flip_at_rate(copy, damage.amount, rng)
        return copy
    run = min(int(damage.amount), len(container))
    edit = Edit("run", int(rng.integers(len(container) - run + 1)), run)
    return bytearray().join(apply_edits([container], [edit], rng))


def _outcome(container: bytearray, payload: bytes) -> Outcome:
    try:
        return "corrected" if eccstream.decode(container) == payload else "wrong"
    except (DamageError, FormatError):
        return "detected"
