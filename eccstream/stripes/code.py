"""A binary code applied across shards: bit j of every shard makes codeword j."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from eccstream.codes.spec import CodeSpec
from eccstream.stripes.kernels import Bytes, XorSchedule, new_bytes, set_bits


class ErasurePlan(NamedTuple):
    """Sums of syndromes: one gives each erased row's error, and each spare one must be zero."""

    errors: list[list[int]]
    spares: list[list[int]]


@lru_cache(maxsize=32)
def stripe_code(spec: CodeSpec) -> StripeCode:
    return StripeCode(spec)


class StripeCode:
    """Parity and erasure solving for a code's systematic check matrix ``[P | I]``.

    A grid is an array of (shards, stripes, bytes in a sector), the data shards first, with any
    rotation of the shards undone.
    """

    def __init__(self, spec: CodeSpec) -> None:
        self.spec = spec
        self.length, self.dimension, self.redundancy = spec.length, spec.dimension, spec.redundancy
        self.columns = spec.check_columns()
        self._schedule = XorSchedule(self.columns[: self.dimension], self.redundancy)
        self.plan_erasures = lru_cache(maxsize=4096)(self._plan_erasures)

    def fill_parity(self, grid: Bytes, absent_shards: int = 0) -> None:
        """Overwrite the parity shards of a contiguous grid."""
        shards = grid.reshape(self.length, -1)
        self._schedule.apply(shards[: self.dimension], shards[self.dimension :], absent_shards)

    def syndromes(self, grid: Bytes) -> Bytes:
        """A new array of (checks, stripes, bytes), zero wherever the grid holds codewords."""
        shards = grid.reshape(self.length, -1)
        result = new_bytes(self.redundancy, shards.shape[1])
        self._schedule.apply(shards[: self.dimension], result)
        result ^= shards[self.dimension :]
        return result.reshape(self.redundancy, *grid.shape[1:])

    @cached_property
    def longest_run(self) -> int:
        """The most consecutive shards that can be erased and solved, wherever they lie."""
        run = self.redundancy
        if self.spec.family == "bch":  # always in cyclic order
            return run
        for start in range(self.length):
            run = min(run, independent_prefix(self.columns[start : start + run], run))
        return run

    @cached_property
    def sure_erasures(self) -> int:
        """A number of shards that can be erased and solved, whichever they are."""
        if self.spec.family == "bch":
            return 2 * self.spec.errors
        # Columns differ, so any two are independent; and three odd columns never sum to zero.
        return 3 if all(column.bit_count() & 1 for column in self.columns) else 2

    def _plan_erasures(self, erased: Sequence[int]) -> ErasurePlan | None:
        """Eliminate on the erased rows' columns; None if they are dependent."""
        # An equation's low bits are the erased rows in it; above them, the checks summed into it.
        count = len(erased)
        equations = [
            sum((self.columns[row] >> check & 1) << i for i, row in enumerate(erased))
            | 1 << count + check
            for check in range(self.redundancy)
        ]
        for i in range(count):
            bit = 1 << i
            found = next((j for j in range(i, len(equations)) if equations[j] & bit), None)
            if found is None:
                return None
            pivot = equations.pop(found)
            equations = [other ^ pivot if other & bit else other for other in equations]
            equations.insert(i, pivot)
        sums = [set_bits(equation >> count) for equation in equations]
        return ErasurePlan(sums[:count], sums[count:])


def independent_prefix(vectors: Iterable[int], if_all: int) -> int:
    """How many of the vectors come before the first dependent one; `if_all` without one."""
    basis: list[int] = []
    for vector in vectors:
        if not (rest := reduce_by(vector, basis)):
            return len(basis)
        basis.append(rest)
    return if_all


def reduce_by(vector: int, basis: list[int]) -> int:
    """Zero if `vector` is a sum of the basis, each of which was reduced by those before it."""
    for known in basis:
        vector = min(vector, vector ^ known)
    return vector
