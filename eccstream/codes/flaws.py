"""Whether a check matrix corrects one error, and if not, why."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from eccstream.codes.algebra import Array, symbol_type, to_field
from eccstream.codes.words import format_word


@dataclass(frozen=True)
class Flaw:
    """Why a code cannot correct every single error.

    Attributes:
        columns: Indexes of a zero column of the check matrix, or of two dependent ones.
        codeword: The codeword of weight 1 or 2 that they give rise to.
    """

    columns: tuple[int, ...]
    codeword: str

    def __str__(self) -> str:
        numbers = " and ".join(str(column + 1) for column in self.columns)
        if len(self.columns) == 1:
            cause = f"column {numbers} of the check matrix is zero, so an error there goes unseen"
        else:
            cause = (
                f"columns {numbers} of the check matrix are dependent, so errors there look alike"
            )
        return f"{cause}; the codeword {self.codeword} has weight {len(self.columns)}"


def find_flaw(checks: Array, q: int) -> Flaw | None:
    """Single errors have distinct syndromes unless a column is zero or a multiple of another."""
    codeword = np.zeros(checks.shape[1], symbol_type(q))
    if (zero := np.flatnonzero(~checks.any(axis=0))).size:
        codeword[zero[0]] = 1
        return Flaw((int(zero[0]),), format_word(codeword, q))
    seen: dict[bytes, tuple[int, int]] = {}
    for position, column in enumerate(checks.T.astype(np.int64)):
        lead = int(column[column != 0][0])
        inverse = pow(lead, -1, q)
        direction = to_field(column * inverse, q).tobytes()
        earlier, earlier_lead = seen.setdefault(direction, (position, lead))
        if earlier != position:
            codeword[[earlier, position]] = 1, -earlier_lead * inverse % q
            return Flaw((earlier, position), format_word(codeword, q))
    return None
