"""Mend a grid of stripes in place: by erasure where that is enough, else as a product code."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from eccstream.lazy import np
from eccstream.stripes.code import ErasurePlan, StripeCode
from eccstream.stripes.kernels import Bytes, Indices, Mask, Words, count_bits
from eccstream.stripes.load import stripe_load

if TYPE_CHECKING:
    from numpy.typing import NDArray

Correct = Callable[[Indices, Indices, Bytes], None]
"""Given ascending shards and stripes, and the (shards, stripes, bytes) to XOR into those."""

_NEIGHBOURS = 3
_FEWEST_FLIPS_OF_GARBAGE = 8
"""A sector counts as rebuilt once over 1/32 of its bits were wrong; a tiny one, over this many."""


class Health(IntEnum):
    CLEAN = 0
    CORRECTED = 1
    REBUILT = 2
    LOST = 3


class Assessment(NamedTuple):
    """What to report of a grid. The arrays are of (shards, stripes).

    Attributes:
        health: A `Health` for each sector.
        corrected: Its flipped bits, unless it was rebuilt or is lost.
        capacity_used: The worst stripe's damage as a share of what it can take, up to 1.
    """

    health: Bytes
    corrected: NDArray[np.int64]
    capacity_used: float


@dataclass
class Mended:
    """The outcome for a grid.

    Attributes:
        missing: The sectors that were known to hold nothing of use, as (shards, stripes).
        bad: Those, and the sectors that failed their CRC.
        flipped: Bits changed in each sector.
        lost: The stripes that could not be mended. They are left as they were.
        unsure: The stripes mended by guesses that too little parity was left to check.
        refuted: The lost stripes whose parity shows that a sector is wrong though its CRC holds.
    """

    code: StripeCode
    sector_size: int
    missing: Mask
    bad: Mask
    flipped: NDArray[np.int64]
    lost: Mask
    unsure: Mask
    refuted: Mask

    def assess(
        self,
        verified: bool,
        more_flips: NDArray[np.int64] | None = None,
        misplaced: Mask | None = None,
    ) -> Assessment:
        """Judge each sector, once the digest has been tried.

        Args:
            verified: Whether the digest holds. If not, each sector that may be wrong is `LOST`.
            more_flips: Flips that the caller found outside the bodies.
            misplaced: Sectors that count as rebuilt, however few of their bits were wrong.
        """
        flips = self.flipped if more_flips is None else self.flipped + more_flips
        rebuilt = self.missing | (flips > max(self.sector_size // 4, _FEWEST_FLIPS_OF_GARBAGE))
        if misplaced is not None:
            rebuilt |= misplaced
        health = np.where(rebuilt, Health.REBUILT, flips > 0).astype(np.uint8)
        if not verified:
            health[self._untrusted(flips)] = Health.LOST
        corrected = np.where(health == Health.CORRECTED, flips, 0)
        if not verified:
            return Assessment(health, corrected, 1.0)
        damage = set(zip(rebuilt.sum(axis=0).tolist(), corrected.sum(axis=0).tolist(), strict=True))
        used = max(stripe_load(self.code, *amounts, self.sector_size) for amounts in damage)
        return Assessment(health, corrected, used)

    def _untrusted(self, flips: NDArray[np.int64]) -> Mask:
        unproven = self.lost | self.unsure
        # A payload of blocks that end in their own CRC can fool ours, so any other sign counts.
        untrusted: Mask = unproven & (self.bad | (flips > 0) | self.refuted)
        # If every stripe looks sure and the digest still fails, then no CRC can be trusted.
        return untrusted if untrusted.any() else ~untrusted


def mend(
    code: StripeCode, grid: Bytes, body: slice, residuals: Words, missing: Mask, turn: int = 0
) -> Mended:
    """Mend the `body` bytes of every sector of `grid`; other bytes are ignored.

    Args:
        code: The code across the shards.
        grid: A contiguous array of (shards, stripes, bytes in a sector).
        body: The bytes that the code covers, a multiple of 8. Each CRC must end with them.
        residuals: For each sector, its CRC as computed XOR its CRC as stored.
        missing: The sectors known to hold nothing of use.
        turn: How the CRCs were taken, as for `row_crcs`.
    """
    bodies = grid[:, :, body]

    def correct(rows: Indices, stripes: Indices, errors: Bytes) -> None:
        if len(rows) > len(stripes):
            bodies[np.ix_(rows, stripes)] ^= errors
            return
        # A run of damage hits neighbouring stripes, which a slice reaches without a copy.
        solid = stripes[-1] - stripes[0] == len(stripes) - 1
        for row, error in zip(rows, errors, strict=True):
            bodies[row, slice(stripes[0], stripes[-1] + 1) if solid else stripes] ^= error

    mended = errors_of(code, code.syndromes(grid)[:, :, body], residuals, missing, correct, turn)
    mended.sector_size = grid.shape[2]
    return mended


def errors_of(
    code: StripeCode,
    syndromes: Bytes,
    residuals: Words,
    missing: Mask,
    correct: Correct,
    turn: int = 0,
) -> Mended:
    """As `mend`, without the data: from `syndromes` of (checks, stripes, bytes), left unchanged.

    `correct` hears of each sector at most once, and of none in a stripe that is lost.
    """
    return _Repair(code, syndromes, residuals, missing, correct, turn).run()


def damaged_stripes(bad: Mask, syndromes: Bytes) -> Indices:
    """Those with a `bad` sector or, since a CRC can be fooled, with a syndrome that is not zero."""
    is_damaged = bad.any(axis=0)
    if not is_damaged.all():
        is_damaged |= _nonzero_stripes(syndromes)
    return np.flatnonzero(is_damaged)


def _nonzero_stripes(sums: Bytes) -> Mask:
    """The stripes of (checks, stripes, bytes) that are not all zero."""
    found: Mask = np.bitwise_or.reduce(sums.view(np.uint64), axis=0).any(axis=1)
    return found


class _Repair:
    def __init__(
        self,
        code: StripeCode,
        syndromes: Bytes,
        residuals: Words,
        missing: Mask,
        correct: Correct,
        turn: int,
    ) -> None:
        self.code, self.syndromes, self.residuals = code, syndromes, residuals
        self.missing, self.correct, self.turn = missing, correct, turn
        self.bad = missing | (residuals != 0)
        flipped = np.zeros(missing.shape, np.int64)
        lost, unsure, refuted = np.zeros((3, missing.shape[1]), bool)
        size = syndromes.shape[2]
        self.result = Mended(code, size, missing, self.bad, flipped, lost, unsure, refuted)

    def run(self) -> Mended:
        damaged = damaged_stripes(self.bad, self.syndromes)
        alike: dict[bytes, list[int]] = defaultdict(list)
        for stripe, pattern in zip(damaged.tolist(), self.bad.T[damaged], strict=True):
            alike[pattern.tobytes()].append(stripe)
        for stripes in alike.values():
            rows = self.bad[:, stripes[0]].nonzero()[0]
            plan = self.code.plan_erasures(tuple(rows.tolist()))
            for stripe in self._erase(plan, rows, np.array(stripes)) if plan else stripes:
                if not self._decode(stripe):
                    self.result.lost[stripe] = True
                    self.result.refuted[stripe] = plan is not None
        return self.result

    def _erase(self, plan: ErasurePlan, rows: Indices, stripes: Indices) -> list[int]:
        """Solve `rows` in stripes where they explain the syndromes; return the other stripes."""
        chosen = slice(None) if len(stripes) == self.syndromes.shape[1] else stripes
        syndromes = self.syndromes[:, chosen].reshape(self.code.redundancy, -1)
        shape = -1, len(stripes), self.syndromes.shape[2]
        rest, errors = (sums.reshape(shape) for sums in plan.apply(np.ascontiguousarray(syndromes)))
        unexplained = _nonzero_stripes(rest)
        if not unexplained.any():
            self._found(rows, stripes, errors)
            return []
        if not unexplained.all():
            self._found(rows, stripes[~unexplained], errors[:, ~unexplained])
        left: list[int] = stripes[unexplained].tolist()
        return left

    def _decode(self, stripe: int) -> bool:
        from eccstream.stripes import (
            long_code,
            product,
        )  # they need numpy, which clean data does not

        code, residuals = self.code, self.residuals[:, stripe]
        missing = self.missing[:, stripe].nonzero()[0].tolist()
        if code.plan_erasures(tuple(missing)) is None:
            return False
        syndromes = np.roll(self.syndromes[:, stripe], -self.turn, axis=1)
        if code.spec.errors > 1:
            errors = long_code.find_errors(code, syndromes, residuals, missing)
        else:
            in_run = partial(self._bad_neighbours, stripe)
            errors = product.find_errors(code, syndromes, residuals, missing, in_run)
        if errors is None:
            return False
        bits = np.roll(errors.bits, self.turn, axis=1) if self.turn else errors.bits
        self._found(errors.rows, np.array([stripe]), bits[:, None])
        self.result.unsure[stripe] = not errors.sure
        return True

    def _found(self, rows: Indices, stripes: Indices, errors: Bytes) -> None:
        self.result.flipped[rows[:, None], stripes] = count_bits(errors.view(np.uint64))
        self.correct(rows, stripes, errors)

    def _bad_neighbours(self, stripe: int, row: int) -> int:
        place = row * self.bad.shape[1] + stripe
        return int(self.bad.ravel()[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS + 1].sum())
