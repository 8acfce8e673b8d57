"""The codes that streams can name, and the order of their check matrices' columns.

Stored data depends on every column here: see "Codes" in docs/format.md.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

from eccstream.errors import UsageError
from eccstream.text import printable

DEFAULT_CODE = "secded:72,64"
MAX_DIMENSION = 1024
MAX_SIDE = 32

Family = Literal["hamming", "secded", "rect"]

# One primitive polynomial over GF(2) for each degree; bit i is the coefficient of x^i.
_PRIMITIVE = {
    2: 0x7, 3: 0xB, 4: 0x13, 5: 0x25, 6: 0x43, 7: 0x83, 8: 0x11D, 9: 0x211, 10: 0x409, 11: 0x805,
}  # fmt: skip
_SPEC = re.compile(r"(hamming|secded):(\d{1,9}),(\d{1,9})|(rect):(\d{1,9})x(\d{1,9})", re.A)


@dataclass(frozen=True)
class CodeSpec:
    """A stream code by name. The message has `height` x `width` bits; only rect has height."""

    family: Family
    width: int
    height: int = 1

    @property
    def dimension(self) -> int:
        return self.height * self.width

    @property
    def redundancy(self) -> int:
        if self.family == "rect":
            return self.height + self.width + 1
        return _hamming_checks(self.width) + (self.family == "secded")

    @property
    def length(self) -> int:
        return self.dimension + self.redundancy

    def __str__(self) -> str:
        if self.family == "rect":
            return f"rect:{self.height}x{self.width}"
        return f"{self.family}:{self.length},{self.dimension}"

    def check_columns(self) -> list[int]:
        """The systematic check matrix, message first: bit i of a column is its entry in row i."""
        identity = [1 << row for row in range(self.redundancy)]
        if self.family == "rect":
            corner = identity[-1]
            rows, columns = identity[: self.height], identity[self.height : -1]
            return [row | column | corner for row in rows for column in columns] + identity
        checks = _hamming_checks(self.width)
        primitive = _PRIMITIVE[checks]
        if self.family == "hamming":
            return _cyclic_columns(primitive, self.dimension) + identity
        if self.length < 1 << checks:
            return _cyclic_columns(primitive ^ primitive << 1, self.dimension) + identity
        # At full length the code is one longer than any cyclic one: append overall parity.
        columns = _cyclic_columns(primitive, self.dimension)
        return [c | (~c.bit_count() & 1) << checks for c in columns] + identity


def parse_spec(text: str) -> CodeSpec:
    """Read ``hamming:N,K``, ``secded:N,K`` or ``rect:HxL``, in any letter case."""
    text = str(text)
    match = _SPEC.fullmatch("".join(text.lower().split()))
    if not match:
        raise UsageError(
            f"'{printable(text)}' is not a stream code; write secded:N,K, hamming:N,K or "
            f"rect:HxL, for example {DEFAULT_CODE}"
        )
    if match[4]:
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
