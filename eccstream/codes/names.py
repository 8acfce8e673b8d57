"""Codes by the names that the `code` and `simulate` commands take."""

from __future__ import annotations

import re

from eccstream.codes.algebra import require_prime
from eccstream.codes.families import (
    extended_hamming_code,
    hamming_code,
    parity_code,
    repetition_code,
)
from eccstream.codes.linear import LinearCode
from eccstream.codes.rectangular import RectangularCode
from eccstream.errors import UsageError
from eccstream.text import printable

_NUMBER = r"([0-9]{1,9})"
FAMILIES = {
    "secded": "N,K",
    "hamming": "N,K",
    "positional": "N,K",
    "rect": "HxL",
    "repeat": "N",
    "parity": "K",
}
FORMS = ", ".join(f"{family}:{sizes}" for family, sizes in FAMILIES.items())


def named_code(name: str, *, q: int = 2) -> LinearCode:
    """Build ``secded:N,K``, ``hamming:N,K``, ``positional:N,K``, ``rect:HxL``, ``repeat:N`` or
    ``parity:K``, in any letter case.

    >>> named_code("SECDED:72,64")
    <LinearCode secded:72,64 over GF(2)>
    """
    require_prime(q)
    family, _, sizes = "".join(name.lower().split()).partition(":")
    if family not in FAMILIES:
        raise UsageError(f"'{printable(name)}' is not a code; write one of {FORMS}")
    found = re.fullmatch(re.sub("[A-Z]", lambda _: _NUMBER, FAMILIES[family]), sizes)
    if not found:
        raise UsageError(f"'{printable(name)}' is not a code; write {family}:{FAMILIES[family]}")
    numbers = [int(number) for number in found.groups()]
    if family in ("hamming", "positional"):
        return hamming_code(*numbers, q=q, positional=family == "positional")
    if family in ("repeat", "parity"):
        return (repetition_code if family == "repeat" else parity_code)(*numbers, q=q)
    if q != 2:
        raise UsageError(f"{family} codes are binary; over GF({q}) try hamming, repeat or parity")
    return RectangularCode(*numbers) if family == "rect" else extended_hamming_code(*numbers)
