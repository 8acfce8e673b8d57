"""Trials of a stream code: one whole container each, through the real encoder and decoder."""

from __future__ import annotations

from collections import Counter

import numpy as np

import eccstream
from eccstream.codes.spec import CodeSpec
from eccstream.damage import Damage, apply_edits, flip_at_rate
from eccstream.errors import DamageError, FormatError
from eccstream.simulate.points import Fate, Level, Point


def simulate_stream(spec: CodeSpec, size: int, damage: Level, trials: int, seed: int) -> Point:
    rng = np.random.default_rng(seed)
    payload = rng.bytes(size)
    container = eccstream.encode(payload, code=str(spec))
    counts = Counter(_fate(_damaged(container, damage, rng), payload) for _ in range(trials))
    return Point(str(spec), len(container) / size - 1, damage, counts)


def _damaged(container: bytes, damage: Level, rng: np.random.Generator) -> bytearray:
    if damage.kind == "ber":
        copy = bytearray(container)
        flip_at_rate(copy, damage.amount, rng)
        return copy
    plan = Damage(len(container), int(rng.integers(1 << 63)))
    if damage.kind == "blocks":
        plan.add_lost_blocks(damage.amount / 100)
    else:
        plan.add_edit("run", min(int(damage.amount), len(container)), None)
    return bytearray().join(apply_edits([container], plan.edits, rng))


def _fate(container: bytearray, payload: bytes) -> Fate:
    try:
        return "corrected" if eccstream.decode(container) == payload else "wrong"
    except (DamageError, FormatError):
        return "detected"
