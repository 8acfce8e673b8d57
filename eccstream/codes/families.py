"""The named families, as thin constructors over `LinearCode`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from eccstream.codes.algebra import Array, require_prime, to_field
from eccstream.codes.linear import LinearCode
from eccstream.codes.matrices import require_size
from eccstream.codes.spec import CodeSpec, parse_spec
from eccstream.codes.weights import sphere_size
from eccstream.errors import UsageError


def from_spec(spec: CodeSpec) -> LinearCode:
    """The code exactly as streams use it: message first, columns in the stored order."""
    return LinearCode(check_matrix=checks_of_spec(spec), name=str(spec))


def checks_of_spec(spec: CodeSpec) -> Array:
    return _binary_columns(spec.check_columns(), spec.redundancy)


def repetition_code(length: int, *, q: int = 2) -> LinearCode:
    """One symbol, sent `length` times.

    >>> repetition_code(5).decode("01011").message
    '1'
    """
    return LinearCode(generator_matrix=_ones("length", length), q=q, name=f"repeat:{length}")


def parity_code(dimension: int, *, q: int = 2) -> LinearCode:
    """The message and one symbol that makes the sum zero.

    >>> parity_code(3).encode("100")
    '1001'
    """
    checks = np.append(_ones("dimension", dimension), 1)
    return LinearCode(check_matrix=checks, q=q, name=f"parity:{dimension}")


def hamming_code(
    length: int, dimension: int, *, q: int = 2, positional: bool = False
) -> LinearCode:
    """A Hamming code, full or shortened: message first, and over GF(2) in the streams' order.

    With `positional`, the checks sit at positions 1, 2, 4, ... counting from 1, and the
    syndrome spells the position of an error, lowest bit first.

    >>> hamming_code(7, 4, positional=True).syndrome("0000010")
    '011'
    """
    if q != 2:
        if positional:
            raise UsageError(f"the positional order is binary; leave it out over GF({q})")
        return _prime_field_hamming(length, dimension, q)
    if not positional:
        return from_spec(parse_spec(f"hamming:{length},{dimension}"))
    redundancy = _hamming_redundancy("positional", length, dimension, q)
    checks = _binary_columns(range(1, length + 1), redundancy)
    return LinearCode(check_matrix=checks, name=f"positional:{length},{dimension}")


def extended_hamming_code(length: int, dimension: int) -> LinearCode:
    """A SECDED code in the streams' order: it corrects one error and detects two.

    For the positional order with overall parity last, extend the positional Hamming code.

    >>> extended_hamming_code(8, 4).decode("11000000").status
    'uncorrectable'
    """
    return from_spec(parse_spec(f"secded:{length},{dimension}"))


def _hamming_redundancy(family: str, length: int, dimension: int, q: int) -> int:
    """The fewest checks whose syndromes can name every single error. `length` must agree."""
    require_prime(q)
    require_size("dimension", dimension)
    redundancy = next(r for r in itertools.count(2) if sphere_size(dimension + r, 1, q) <= q**r)
    if length != dimension + redundancy:
        raise UsageError(
            f"there is no code {family}:{length},{dimension} over GF({q}): K = {dimension} takes "
            f"{redundancy} checks; the nearest is {family}:{dimension + redundancy},{dimension}"
        )
    return redundancy


def _prime_field_hamming(length: int, dimension: int, q: int) -> LinearCode:
    redundancy = _hamming_redundancy("hamming", length, dimension, q)
    # One column per direction: those that lead with 1, less the identity's.
    directions = (
        (0,) * (redundancy - 1 - tail) + (1, *rest)
        for tail in range(1, redundancy)
        for rest in itertools.product(range(q), repeat=tail)
        if any(rest)
    )
    parity = np.array(list(itertools.islice(directions, dimension)))
    checks = np.hstack([to_field(-parity.T, q), np.eye(redundancy, dtype=int)])
    return LinearCode(check_matrix=checks, q=q, name=f"hamming:{length},{dimension}")


def _binary_columns(columns: Sequence[int], rows: int) -> Array:
    """The matrix whose row i holds bit i of each number. The numbers may pass 64 bits."""
    size = (rows + 7) // 8
    packed = np.frombuffer(b"".join(c.to_bytes(size, "little") for c in columns), np.uint8)
    return np.unpackbits(packed.reshape(-1, size), axis=1, count=rows, bitorder="little").T


def _ones(what: str, size: int) -> Array:
    require_size(what, size)
    return np.ones(size, np.uint8)
