"""Reed-Muller codes: the truth tables of Boolean polynomials up to some degree."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations
from numbers import Integral

import numpy as np

from eccstream.codes.limits import MAX_LENGTH
from eccstream.codes.linear import LinearCode
from eccstream.errors import UsageError

_MOST_VARIABLES = MAX_LENGTH.bit_length() - 1


def reed_muller_code(order: int, variables: int) -> LinearCode:
    """RM(order, variables), of length 2^variables.

    The generator's rows are 1, x1 to xm, then their products by degree. Position p is the point
    whose coordinates are the binary digits of p, x1 the highest.

    >>> code = reed_muller_code(1, 3)
    >>> code.encode("0100"), code.minimum_distance()
    ('00001111', 4)
    """
    whole = isinstance(order, Integral) and isinstance(variables, Integral)
    if not (whole and 0 <= order <= variables and 1 <= variables <= _MOST_VARIABLES):
        raise UsageError(
            f"there is no code rm:{order},{variables}: in rm:R,M, M runs from 1 to "
            f"{_MOST_VARIABLES} and the order R from 0 to M"
        )
    return _ReedMullerCode(order, variables)


class _ReedMullerCode(LinearCode):
    def __init__(self, order: int, variables: int) -> None:
        bits = [1 << bit for bit in reversed(range(variables))]
        products = [sum(some) for size in range(order + 1) for some in combinations(bits, size)]
        masks = np.array(products)[:, None]
        rows = np.arange(1 << variables) & masks == masks
        super().__init__(generator_matrix=rows, name=f"rm:{order},{variables}")
        self._order = order

    @cached_property
    def _minimum_distance(self) -> int:
        return self.length >> self._order
