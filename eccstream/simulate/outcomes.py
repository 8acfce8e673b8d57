"""What a simulation asks and what it finds."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import Literal, TypeAlias

Outcome: TypeAlias = Literal["corrected", "detected", "wrong"]
Shares: TypeAlias = dict[Outcome, float]

OUTCOMES: tuple[Outcome, ...] = ("corrected", "detected", "wrong")

_Z = 1.959963984540054  # 95% of a normal distribution lies within this many deviations


@dataclass(frozen=True)
class Damage:
    """Independent errors at a rate ("ber"), or one run of noise of some length ("run")."""

    kind: Literal["ber", "run"]
    amount: float


@dataclass(frozen=True)
class Point:
    """One code under one amount of damage.

    A trial is "corrected" if the data came back exact, whether or not it was hit; "detected" if
    the decoder said that it failed; "wrong" if other data came back in silence.
    """

    code: str
    overhead: float
    damage: Damage
    counts: Counter[Outcome]
    exact: Shares | None = None

    @property
    def trials(self) -> int:
        return self.counts.total()

    def share(self, outcome: Outcome) -> float:
        return self.counts[outcome] / self.trials

    def interval(self, outcome: Outcome) -> tuple[float, float]:
        return wilson_interval(self.counts[outcome], self.trials)


def wilson_interval(hits: int, trials: int) -> tuple[float, float]:
    """The 95% score interval. Unlike the normal one, it has a width when nothing was seen."""
    centre = hits + _Z**2 / 2
    spread = _Z * math.sqrt(hits * (trials - hits) / trials + _Z**2 / 4)
    low, high = ((centre + side) / (trials + _Z**2) for side in (-spread, spread))
    return low if hits else 0.0, high if hits < trials else 1.0
