"""A binary code applied across shards: bit j of every shard makes codeword j."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from eccstream import kernel
from eccstream.codes.spec import CodeSpec
from eccstream.stripes.kernels import Bytes, Indices, new_bytes

_PLANNED_CHECKS = 1 << 15
"""Plans are kept for reuse: thousands of a short code's, and fewer of the larger ones."""


class ErasurePlan(NamedTuple):
    """A matrix that splits syndromes into the erased rows' errors and what those leave unexplained.

    Attributes:
        erased: How many rows it solves.
        spare_checks: The checks that were not used up on them.
    """

    matrix: bytes
    erased: int
    spare_checks: list[int]

    def apply(self, syndromes: Bytes) -> tuple[Bytes, Bytes]:
        """From (checks, bytes): what is unexplained, in the same shape, and (erased, bytes)."""
        checks, width = syndromes.shape
        sums = new_bytes(checks + self.erased, width)
        kernel.multiply(self.matrix, syndromes, sums)
        return sums[:checks], sums[checks:]


class Errors(NamedTuple):
    """XOR `bits`, an array of (rows, bytes), into these `rows`. `sure` if parity confirms it."""

    rows: Indices
    bits: Bytes
    sure: bool


def plan_span(columns: Sequence[int], checks: int) -> ErasurePlan:
    """Eliminate on these columns, passing over any that depends on those after it."""
    # Above its `checks` bits, each vector tracks which of the columns were summed to make it.
    basis: dict[int, int] = {}
    touched = 0
    # Parity comes last and needs no elimination, so a frame that lost most of it is cheap.
    for index, column in reversed(list(enumerate(columns))):
        vector = column | 1 << checks + index
        for pivot, known in basis.items() if column & touched else ():
            if column & pivot:
                vector ^= known
        if (pivot := vector & -vector) >> checks:
            continue
        if pivot & touched:
            basis = {p: known ^ vector if known & pivot else known for p, known in basis.items()}
        basis[pivot] = vector
        touched |= column
    matrix = [basis.get(1 << check, 0) ^ 1 << check for check in range(checks)]
    spare = [check for check in range(checks) if 1 << check not in basis]
    return ErasurePlan(kernel.pack_columns(matrix, checks + len(columns)), len(columns), spare)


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
        self.matrix = kernel.pack_columns(self.columns, self.redundancy)
        self.plan_erasures = lru_cache(_PLANNED_CHECKS // self.redundancy)(self._plan_erasures)

    def matrix_of(self, first: int, stop: int) -> bytes:
        """The columns of these shards, for `kernel.multiply`."""
        size = len(self.matrix) // self.length
        return self.matrix[first * size : stop * size]

    def fill_parity(self, grid: Bytes, absent_shards: int = 0) -> None:
        """Overwrite the parity shards of a contiguous grid."""
        shards = grid.reshape(self.length, -1)
        data = shards[absent_shards : self.dimension]
        kernel.multiply(
            self.matrix_of(absent_shards, self.dimension), data, shards[self.dimension :]
        )

    def syndromes(self, grid: Bytes) -> Bytes:
        """A new array of (checks, stripes, bytes), zero wherever the grid holds codewords."""
        shards = grid.reshape(self.length, -1)
        result = new_bytes(self.redundancy, shards.shape[1])
        kernel.multiply(self.matrix, shards, result)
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
        if len(erased) > self.redundancy:
            return None
        plan = plan_span([self.columns[row] for row in erased], self.redundancy)
        return plan if len(plan.spare_checks) + len(erased) == self.redundancy else None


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
