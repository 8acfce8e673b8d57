"""Cyclic codes: the multiples of one polynomial, written with the highest power first."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from eccstream.codes.algebra import Array, negate, require_prime, to_field
from eccstream.codes.limits import MAX_LENGTH
from eccstream.codes.linear import LinearCode
from eccstream.codes.matrices import require_size
from eccstream.codes.words import Words, excerpt, read_words
from eccstream.errors import UsageError

_TERM = re.compile(r"([-+])([0-9]{1,9})?(\*?x(?:(?:\^|\*\*)([0-9]{1,9}))?)?", re.A)
_GOLAY = {
    (23, 12): (2, "x^11+x^9+x^7+x^6+x^5+x+1"),
    (11, 6): (3, "x^5+x^4+2x^3+x^2+2"),
}


def cyclic_code(length: int, polynomial: Words, *, q: int = 2) -> LinearCode:
    """The cyclic code with this generator polynomial, message first.

    Write the polynomial out, or give its coefficients from the highest power down.

    >>> cyclic_code(7, "x^3 + x + 1").encode("0001")
    '0001011'
    """
    require_prime(q)
    require_size("length", length)
    coefficients = _read_polynomial(polynomial, q)
    name = f"cyclic:{length},{_spelled(coefficients)}"
    return LinearCode(check_matrix=_checks(length, coefficients, q), q=q, name=name)


def golay_code(length: int = 23, dimension: int = 12) -> LinearCode:
    """A Golay code: binary 23,12 or ternary 11,6, or either extended, as 24,12 and 12,6.

    >>> golay_code().is_perfect(), golay_code(12, 6).minimum_distance()
    (True, 6)
    """
    extended = (length - 1, dimension) in _GOLAY
    if (length - extended, dimension) not in _GOLAY:
        raise UsageError(
            f"there is no code golay:{length},{dimension}; the binary ones are golay:23,12 and "
            "golay:24,12, the ternary ones golay:11,6 and golay:12,6"
        )
    q, polynomial = _GOLAY[length - extended, dimension]
    code = cyclic_code(length - extended, polynomial, q=q)
    generator = (code.extended() if extended else code).generator_matrix
    return LinearCode(generator_matrix=generator, q=q, name=f"golay:{length},{dimension}")


def _checks(length: int, coefficients: Array, q: int) -> Array:
    """The column at distance i from the word's end is x^i modulo the polynomial."""
    degree = len(coefficients) - 1
    if not 0 < degree < length:
        raise UsageError(
            f"a cyclic code of length {length} takes a polynomial of degree 1 to {length - 1}"
        )
    overflow = negate(to_field(coefficients[1:] * pow(int(coefficients[0]), -1, q), q), q)
    powers = np.zeros((length + 1, degree), np.int64)
    powers[0, -1] = 1
    for before, power in pairwise(powers):
        power[:] = (np.append(before[1:], 0) + before[0] * overflow.astype(np.int64)) % q
    if (powers[-1] != powers[0]).any():
        raise UsageError(
            f"{excerpt(_spelled(coefficients))} does not divide x^{length}-1 over GF({q}), so it "
            "makes no cyclic code of that length; check the polynomial and the length"
        )
    return powers[-2::-1].T


def _read_polynomial(polynomial: Words, q: int) -> Array:
    if not (isinstance(polynomial, str) and "x" in polynomial.lower()):
        batch = read_words(polynomial, q, what="polynomial")
        if not batch.single:
            raise UsageError("give one polynomial, not a batch")
        return np.asarray(np.trim_zeros(batch.rows[0].astype(np.int64), "f"))
    coefficients = np.zeros(MAX_LENGTH + 1, np.int64)
    for text in re.findall(r"[-+]?[^-+]*", "".join(polynomial.lower().split()))[:-1]:
        term = _TERM.fullmatch(text if text[0] in "-+" else "+" + text)
        if not (term and (term[2] or term[3])):
            raise UsageError(f"'{excerpt(text)}' is no term of a polynomial such as x^3+x+1")
        power = min(int(term[4] or 1), MAX_LENGTH) if term[3] else 0
        coefficients[power] += int(term[1] + (term[2] or "1"))
    return np.trim_zeros(coefficients[::-1] % q, "f")


def _spelled(coefficients: Array) -> str:
    terms = [
        (str(factor) if factor != 1 or not power else "") + {0: "", 1: "x"}.get(power, f"x^{power}")
        for power, factor in enumerate(coefficients[::-1].tolist())
        if factor
    ]
    return "+".join(reversed(terms))
