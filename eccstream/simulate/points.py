"""What a simulation asks and what it finds."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import Literal, TypeAlias

Fate: TypeAlias = Literal["corrected", "detected", "wrong"]
Kind: TypeAlias = Literal["ber", "run", "blocks"]
Shares: TypeAlias = dict[Fate, float]

FATES: tuple[Fate, ...] = ("corrected", "detected", "wrong")

_Z = 1.959963984540054  # 95% of a normal distribution lies within this many deviations


@dataclass(frozen=True)
class Level:
    """Independent errors at a rate, one run of noise of some length, or a percentage of blocks."""

    kind: Kind
    amount: float


@dataclass(frozen=True)
class Point:
    """One code under one amount of damage.

    A trial is "corrected" if the data came back exact, whether or not it was hit; "detected" if
    the decoder said that it failed; "wrong" if other data came back in silence.
    """

    code: str
    overhead: float
    damage: Level
    counts: Counter[Fate]
    exact: Shares | None = None

    @property
    def trials(self) -> int:
        return self.counts.total()

    def share(self, fate: Fate) -> float:
        return self.counts[fate] / self.trials

    def interval(self, fate: Fate) -> tuple[float, float]:
        return wilson_interval(self.counts[fate], self.trials)


def wilson_interval(hits: int, trials: int) -> tuple[float, float]:
    """The 95% score interval. Unlike the normal one, it has a width when nothing was seen."""
    centre = hits + _Z**2 / 2
    spread = _Z * math.sqrt(hits * (trials - hits) / trials + _Z**2 / 4)
    low, high = ((centre + side) / (trials + _Z**2) for side in (-spread, spread))
    return low if hits else 0.0, high if hits < trials else 1.0
