"""The polynomials that define binary BCH codes. Bit i of one is its coefficient of x^i."""

from __future__ import annotations

from functools import cache

# One primitive polynomial over GF(2) for each degree.
PRIMITIVE = {
    2: 0x7, 3: 0xB, 4: 0x13, 5: 0x25, 6: 0x43, 7: 0x83, 8: 0x11D, 9: 0x211, 10: 0x409, 11: 0x805,
}  # fmt: skip
MOST_ERRORS = 63
"""A label has six bits for t. At length 1023 that is 126% parity."""


@cache
def powers(field_bits: int) -> tuple[int, ...]:
    """The nonzero elements of GF(2^m) in order: 1, a, a^2 and so on."""
    element, elements = 1, []
    for _ in range((1 << field_bits) - 1):
        elements.append(element)
        element <<= 1
        if element >> field_bits:
            element ^= PRIMITIVE[field_bits]
    return tuple(elements)


@cache
def checks_by_errors(field_bits: int) -> dict[int, int]:
    """For each t that has a code, its check bits. Of several t with one code, the highest."""
    order = (1 << field_bits) - 1
    roots: set[int] = set()
    checks = {}
    for errors in range(1, min(MOST_ERRORS, order // 2) + 1):
        roots |= _conjugates(2 * errors - 1, field_bits)
        if 2 * errors + 1 not in roots:
            checks[errors] = len(roots)
    return checks


@cache
def factors(field_bits: int, errors: int) -> tuple[int, ...]:
    """The distinct minimal polynomials of a, a^3, ... a^(2t-1)."""
    odd = range(1, 2 * errors, 2)
    return tuple(_minimal(i, field_bits) for i in odd if i == min(_conjugates(i, field_bits)))


@cache
def generator(field_bits: int, errors: int) -> int:
    product = 1
    for factor in factors(field_bits, errors):
        so_far, product = product, 0
        for power in range(factor.bit_length()):
            product ^= (so_far << power) * (factor >> power & 1)
    return product


def _conjugates(exponent: int, field_bits: int) -> set[int]:
    """The powers of a that any binary polynomial with the root a^exponent also has as roots."""
    return {(exponent << i) % ((1 << field_bits) - 1) for i in range(field_bits)}


def _minimal(exponent: int, field_bits: int) -> int:
    """The first sum of powers of a^exponent that is zero. Low bits track what each sum holds."""
    elements, tracked = powers(field_bits), field_bits + 1
    basis: list[int] = []
    while True:
        degree = len(basis)
        total = elements[exponent * degree % len(elements)] << tracked | 1 << degree
        for known in basis:
            total = min(total, total ^ known)
        if not total >> tracked:
            return total
        basis.append(total)
