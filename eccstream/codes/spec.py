"""The codes that streams can name, and the order of their check matrices' columns.

Stored data depends on every column here: see "Codes" in docs/format.md.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

from eccstream.codes.bch_polynomials import PRIMITIVE, checks_by_errors, factors, generator
from eccstream.errors import UsageError
from eccstream.text import printable

DEFAULT_CODE = "secded:72,64"
MAX_DIMENSION = 1024
MAX_SIDE = 32
MAX_BCH_LENGTH = 1023

Family = Literal["hamming", "secded", "rect", "bch"]
FAMILIES: dict[Family, str] = {"hamming": "N,K", "secded": "N,K", "rect": "HxL", "bch": "N,K"}
"""Each family with the form of its sizes. Its position here is its number in stored data."""
FORMS = "bch, " + ", ".join(f"{family}:{sizes}" for family, sizes in FAMILIES.items())

_SPEC = re.compile(
    r"(hamming|secded|bch):(\d{1,9}),(\d{1,9})(,fit)?|rect:(\d{1,9})x(\d{1,9})", re.A
)
_FIELD_BITS = range(3, MAX_BCH_LENGTH.bit_length() + 1)
_FEWEST_FITTED_CHECKS = 8
"""As many as the default code has: the tiniest frame still survives two disk blocks."""


@dataclass(frozen=True)
class CodeSpec:
    """A stream code by name.

    Attributes:
        width, height: The message has `height` x `width` bits; only rect has height.
        errors: The errors in a codeword that it is sure to correct, t. Only bch has more than 1.
        field_bits: For bch, the m of its field GF(2^m).
        fitted: Whether `fit` may choose another code. The sizes are then those for a long input.
    """

    family: Family
    width: int
    height: int = 1
    errors: int = 1
    field_bits: int = 0
    fitted: bool = False

    @cached_property
    def dimension(self) -> int:
        return self.height * self.width

    @cached_property
    def redundancy(self) -> int:
        if self.family == "rect":
            return self.height + self.width + 1
        if self.family == "bch":
            return checks_by_errors(self.field_bits)[self.errors]
        return _hamming_checks(self.width) + (self.family == "secded")

    @cached_property
    def length(self) -> int:
        return self.dimension + self.redundancy

    @property
    def format(self) -> int:
        """The first format that can store this code."""
        return 2 if self.family == "bch" else 1

    @property
    def primitive(self) -> int:
        """For bch, the polynomial of its field. Bit i is the coefficient of x^i."""
        return PRIMITIVE[self.field_bits]

    @property
    def factors(self) -> tuple[int, ...]:
        """For bch, the minimal polynomials whose product is the generator."""
        return factors(self.field_bits, self.errors)

    @property
    def generator(self) -> int:
        """For bch, the polynomial that divides every codeword, whose first bit is the highest."""
        return generator(self.field_bits, self.errors)

    def __str__(self) -> str:
        if self.family == "rect":
            return f"rect:{self.height}x{self.width}"
        if self.fitted and self == LONG_CODE:
            return "bch"
        return f"{self.family}:{self.length},{self.dimension}" + ",fit" * self.fitted

    def fit(self, sectors: int) -> CodeSpec:
        """The code to use for so many data sectors: this one, unless it is `fitted`."""
        return _fit(self, max(1, sectors)) if self.fitted else self

    def check_columns(self) -> list[int]:
        """The systematic check matrix, message first: bit i of a column is its entry in row i."""
        identity = [1 << row for row in range(self.redundancy)]
        if self.family == "rect":
            corner = identity[-1]
            rows, columns = identity[: self.height], identity[self.height : -1]
            return [row | column | corner for row in rows for column in columns] + identity
        if self.family == "bch":
            return _cyclic_columns(self.generator, self.dimension) + identity
        checks = _hamming_checks(self.width)
        primitive = PRIMITIVE[checks]
        if self.family == "hamming":
            return _cyclic_columns(primitive, self.dimension) + identity
        if self.length < 1 << checks:
            return _cyclic_columns(primitive ^ primitive << 1, self.dimension) + identity
        # At full length the code is one longer than any cyclic one: append overall parity.
        columns = _cyclic_columns(primitive, self.dimension)
        return [c | (~c.bit_count() & 1) << checks for c in columns] + identity


LONG_CODE = CodeSpec("bch", 913, errors=11, field_bits=10, fitted=True)
"""What plain ``bch`` names: bch:1023,913, and for a short input a shorter code."""


def bch_spec(length: int, errors: int) -> CodeSpec | None:
    """The BCH code of this length for so many errors, if there is one."""
    field_bits = length.bit_length()
    checks = checks_by_errors(field_bits).get(errors) if field_bits in _FIELD_BITS else None
    if checks is None or checks >= length:
        return None
    return CodeSpec("bch", length - checks, errors=errors, field_bits=field_bits)


def parse_spec(text: str) -> CodeSpec:
    """Read ``bch``, ``bch:N,K``, ``hamming:N,K``, ``secded:N,K`` or ``rect:HxL``, in any case.

    ``bch:N,K,fit`` keeps that code's share of parity and fits the length to the input.
    """
    text = str(text)
    plain = "".join(text.lower().split())
    if plain == "bch":
        return LONG_CODE
    match = _SPEC.fullmatch(plain)
    if not match or (match[4] and match[1] != "bch"):
        raise UsageError(
            f"'{printable(text)}' is not a stream code; write one of {FORMS}, "
            f"for example {DEFAULT_CODE}"
        )
    if match[1] == "bch":
        return replace(_named_bch(int(match[2]), int(match[3])), fitted=bool(match[4]))
    if match[5]:
        height, width = int(match[5]), int(match[6])
        nearest = CodeSpec("rect", _clamp(width, MAX_SIDE), _clamp(height, MAX_SIDE))
        if (nearest.height, nearest.width) != (height, width):
            raise UsageError(
                f"there is no code {match[0]}: each side runs from 1 to {MAX_SIDE}; "
                f"the nearest is {nearest}"
            )
        return nearest
    family: Family = "hamming" if match[1] == "hamming" else "secded"
    length, dimension = int(match[2]), int(match[3])
    spec = CodeSpec(family, _clamp(dimension, MAX_DIMENSION))
    if (spec.length, spec.dimension) != (length, dimension):
        raise _no_such_code(match[0], spec, length, dimension)
    return spec


def _named_bch(length: int, dimension: int) -> CodeSpec:
    near = max(1 << _FIELD_BITS[0] - 1, min(length, MAX_BCH_LENGTH))
    relatives = [spec for t in checks_by_errors(near.bit_length()) if (spec := bch_spec(near, t))]
    # Of a length that is out of range, keep the share of parity.
    relatives.sort(key=lambda spec: abs(spec.dimension * length - dimension * near))
    if (relatives[0].length, relatives[0].dimension) == (length, dimension):
        return relatives[0]
    if near == length:
        cause = f"N = {length} does not come with K = {dimension}"
    else:
        cause = f"N runs from {1 << _FIELD_BITS[0] - 1} to {MAX_BCH_LENGTH}"
    names = " or ".join(map(str, relatives[:2]))
    raise UsageError(f"there is no code bch:{length},{dimension}: {cause}; the nearest is {names}")


def _bch_codes(dimension: int) -> list[CodeSpec]:
    """Every BCH code for a message of this size, the fewest checks first."""
    codes = [
        CodeSpec("bch", dimension, errors=errors, field_bits=field_bits)
        for field_bits in _FIELD_BITS
        for errors, checks in checks_by_errors(field_bits).items()
        if (dimension + checks).bit_length() == field_bits
    ]
    return sorted(codes, key=lambda spec: spec.redundancy)


@lru_cache(maxsize=1024)
def _fit(longest: CodeSpec, sectors: int) -> CodeSpec:
    """Share the sectors evenly among the fewest stripes, and give those the checks they need."""
    stripes = -(-sectors // longest.dimension)
    dimension = -(-sectors // stripes)
    if longest == LONG_CODE:
        # Luck matters more in a short stripe, so it gets a larger share. The first bound keeps
        # ten runs of 0.9% about ten checks short of the limit; the second spares tiny frames.
        wanted = min(dimension // 10 + 18, dimension * 3 // 25 + _FEWEST_FITTED_CHECKS)
        return next(spec for spec in _bch_codes(dimension) if spec.redundancy >= wanted)
    # Checks come about ten at a time, so more stripes may make better use of the parity allowed.
    allowed = sectors * longest.redundancy // longest.dimension
    choices = [
        (count * spec.redundancy, spec)
        for count in range(stripes, 2 * stripes + 1, -(-stripes // 16))
        for spec in _bch_codes(-(-sectors // count))
        if _FEWEST_FITTED_CHECKS <= spec.redundancy <= allowed // count
    ]
    if not choices:
        return next(s for s in _bch_codes(dimension) if s.redundancy >= _FEWEST_FITTED_CHECKS)
    # A longer code is worth more than the last tenth of the parity.
    enough = max(parity for parity, _ in choices) * 9 // 10
    return max((spec for parity, spec in choices if parity >= enough), key=lambda s: s.redundancy)


def _no_such_code(asked: str, spec: CodeSpec, length: int, dimension: int) -> UsageError:
    relatives = [CodeSpec(spec.family, k) for k in range(1, MAX_DIMENSION + 1)]
    nearest = [spec, min(relatives, key=lambda other: abs(other.length - length))]
    cousin = CodeSpec("secded" if spec.family == "hamming" else "hamming", spec.dimension)
    if cousin.length == length:
        nearest.append(cousin)
    if dimension == spec.dimension:
        cause = f"K = {dimension} takes {spec.redundancy} check bits"
    else:
        cause = f"K runs from 1 to {MAX_DIMENSION}"
    names = " or ".join(dict.fromkeys(map(str, nearest)))
    return UsageError(f"there is no code {asked}: {cause}; the nearest is {names}")


def _clamp(value: int, highest: int) -> int:
    return max(1, min(value, highest))


def _hamming_checks(dimension: int) -> int:
    """The fewest check bits whose syndromes can name every position."""
    return (dimension + dimension.bit_length()).bit_length()


def _cyclic_columns(polynomial: int, dimension: int) -> list[int]:
    """Give the column at distance i from the codeword's end the value x^i mod `polynomial`.

    Any r consecutive columns are then independent, so a run may erase r shards in a row.
    """
    degree = polynomial.bit_length() - 1
    power, columns = 1 << degree - 1, []
    for _ in range(dimension):
        power <<= 1
        if power >> degree:
            power ^= polynomial
        columns.append(int(f"{power:0{degree}b}"[::-1], 2))  # row 0 holds the highest power
    return columns[::-1]
