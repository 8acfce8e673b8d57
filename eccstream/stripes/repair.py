"""Mend a grid of stripes in place: by erasure where that is enough, else as a product code."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eccstream.stripes.code import StripeCode
from eccstream.stripes.kernels import Bytes, Mask, Words, count_bits, set_bits
from eccstream.stripes.long_code import find_errors
from eccstream.stripes.product import solve_stripe

_NEIGHBOURS = 3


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
        rebuilt = self.missing | is_overwritten(flips, self.sector_size)
        if misplaced is not None:
            rebuilt |= misplaced
        health = np.where(rebuilt, Health.REBUILT, flips > 0).astype(np.uint8)
        if not verified:
            health[self._untrusted(flips)] = Health.LOST
        corrected = np.where(health == Health.CORRECTED, flips, 0)
        used = capacity_used(self.code, rebuilt, corrected, self.sector_size) if verified else 1.0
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
    return _Repair(code, grid, body, residuals, missing, turn).run()


def is_overwritten(flipped: NDArray[np.int64], sector_size: int) -> Mask:
    """Tell the sectors that were rebuilt from those that had some bits corrected."""
    return flipped > max(sector_size // 4, 8)


def capacity_used(
    code: StripeCode, rebuilt: Mask, corrected: NDArray[np.int64], sector_size: int
) -> float:
    """The worst stripe's damage as a share of its parity, from arrays of (shards, stripes).

    A rebuilt sector takes one parity shard. Flips count in full once there is one for each byte
    of a sector: that many columns with an error is about where product decoding ends.
    """
    used = rebuilt.sum(axis=0) / code.redundancy + corrected.sum(axis=0) / sector_size
    return min(1.0, float(used.max()))


class _Repair:
    def __init__(
        self, code: StripeCode, grid: Bytes, body: slice, residuals: Words, missing: Mask, turn: int
    ) -> None:
        self.code, self.residuals, self.missing, self.turn = code, residuals, missing, turn
        self.bodies = grid[:, :, body]
        self.syndromes = np.ascontiguousarray(code.syndromes(grid)[:, :, body])
        self.bad = missing | (residuals != 0)
        lost, unsure, refuted = np.zeros((3, grid.shape[1]), bool)
        flipped = np.zeros(missing.shape, np.int64)
        self.result = Mended(code, grid.shape[2], missing, self.bad, flipped, lost, unsure, refuted)

    def run(self) -> Mended:
        damaged = np.flatnonzero(self.syndromes.view(np.uint64).any(axis=(0, 2)) | self.bad.any(0))
        alike: dict[bytes, list[int]] = defaultdict(list)
        for stripe, pattern in zip(damaged.tolist(), self.bad.T[damaged], strict=True):
            alike[pattern.tobytes()].append(stripe)
        for stripes in alike.values():
            rows = tuple(self.bad[:, stripes[0]].nonzero()[0].tolist())
            for stripe in self._erase(rows, stripes):
                if not self._decode(stripe, rows):
                    self.result.lost[stripe] = True
                    self.result.refuted[stripe] = self.code.plan_erasures(rows) is not None
        return self.result

    def _erase(self, rows: tuple[int, ...], stripes: list[int]) -> list[int]:
        """Solve `rows` in stripes where they explain the syndromes; return the other stripes."""
        plan = self.code.plan_erasures(rows)
        if plan is None:
            return stripes
        chosen, width = np.array(stripes), self.bodies.shape[2]
        syndromes = self.syndromes.take(chosen, axis=1).reshape(self.code.redundancy, -1)
        rest, errors = (sums.reshape(-1, len(chosen), width) for sums in plan.apply(syndromes))
        unexplained = rest.view(np.uint64).any(axis=(0, 2))
        errors[:, unexplained] = 0
        # A run of damage hits neighbouring stripes, which a slice reaches without a copy.
        solid = stripes[-1] - stripes[0] == len(stripes) - 1
        where = slice(stripes[0], stripes[-1] + 1) if solid else chosen
        if len(rows) > len(stripes):
            self._correct(np.ix_(rows, chosen), errors)
        else:
            for row, error in zip(rows, errors, strict=True):
                self._correct((row, where), error)
        left: list[int] = chosen[unexplained].tolist()
        return left

    def _correct(self, where: Any, errors: Bytes) -> None:
        self.bodies[where] ^= errors
        self.result.flipped[where] += count_bits(errors.view(np.uint64))

    def _decode(self, stripe: int, rows: tuple[int, ...]) -> bool:
        missing = self.missing[:, stripe].nonzero()[0].tolist()
        if self.code.plan_erasures(tuple(missing)) is None:
            return False
        syndromes = np.roll(self.syndromes[:, stripe], -self.turn, axis=1)
        if self.code.spec.errors == 1:
            return self._decode_short(stripe, rows, syndromes, missing)
        errors = find_errors(self.code, syndromes, self.residuals[:, stripe], missing)
        if errors is None:
            return False
        bits = np.roll(errors.bits, self.turn, axis=1) if self.turn else errors.bits
        self._correct((errors.rows, stripe), bits)
        self.result.unsure[stripe] = not errors.sure
        return True

    def _decode_short(
        self, stripe: int, rows: tuple[int, ...], syndromes: Bytes, missing: list[int]
    ) -> bool:
        code = self.code
        residuals = self.residuals[:, stripe].tolist()
        solution = solve_stripe(
            code,
            syndromes,
            {row: residuals[row] for row in rows},
            missing,
            lambda row: self._bad_neighbours(row, stripe),
        )
        if solution is None:
            return False
        # An erased row is solved whole, so flips in it would only be counted twice.
        flips = [flip for flip in solution.flips if flip[0] not in solution.erased]
        if flips:
            self._flip(stripe, np.array(flips))
        self.result.unsure[stripe] = len(solution.erased) >= code.sure_erasures
        return not self._erase(solution.erased, [stripe])

    def _flip(self, stripe: int, flips: NDArray[np.int64]) -> None:
        rows, bits = flips.T
        errors = np.zeros_like(self.bodies[:, stripe])
        bits = (bits + 8 * self.turn) % (8 * errors.shape[1])
        np.bitwise_xor.at(errors, (rows, bits >> 3), (1 << (bits & 7)).astype(np.uint8))
        counts = np.bincount(rows, minlength=self.code.length)
        self.bodies[:, stripe] ^= errors
        self.result.flipped[:, stripe] += counts
        for row in counts.nonzero()[0].tolist():
            for check in set_bits(self.code.columns[row]):
                self.syndromes[check, stripe] ^= errors[row]

    def _bad_neighbours(self, row: int, stripe: int) -> int:
        place = row * self.bad.shape[1] + stripe
        return int(self.bad.ravel()[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS + 1].sum())
