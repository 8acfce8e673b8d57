"""Codes by the names that the `code` and `simulate` commands take."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from eccstream.codes.algebra import require_prime
from eccstream.codes.bch import bch_code
from eccstream.codes.cyclic import cyclic_code, golay_code
from eccstream.codes.families import (
    extended_hamming_code,
    hamming_code,
    parity_code,
    repetition_code,
)
from eccstream.codes.linear import LinearCode
from eccstream.codes.rectangular import RectangularCode
from eccstream.codes.reed_muller import reed_muller_code
from eccstream.codes.spec import LONG_CODE
from eccstream.errors import UsageError
from eccstream.text import printable


class _Family(NamedTuple):
    sizes: str
    build: Callable[..., LinearCode]
    any_field: bool = False


FAMILIES = {
    "secded": _Family("N,K", extended_hamming_code),
    "hamming": _Family("N,K", hamming_code, any_field=True),
    "positional": _Family("N,K", partial(hamming_code, positional=True), any_field=True),
    "rect": _Family("HxL", RectangularCode),
    "bch": _Family("N,K", bch_code),
    "cyclic": _Family("N,POLY", cyclic_code, any_field=True),
    "golay": _Family("N,K", golay_code),
    "rm": _Family("R,M", reed_muller_code),
    "repeat": _Family("N", repetition_code, any_field=True),
    "parity": _Family("K", parity_code, any_field=True),
}
FORMS = ", ".join(f"{name}:{family.sizes}" for name, family in FAMILIES.items())


def named_code(name: str, *, q: int = 2) -> LinearCode:
    """Build a code from its name, in any letter case.

    The names are ``secded:N,K``, ``hamming:N,K``, ``positional:N,K``, ``rect:HxL``, ``bch:N,K``,
    ``cyclic:N,POLY``, ``golay:N,K``, ``rm:R,M``, ``repeat:N`` and ``parity:K``.

    >>> named_code("SECDED:72,64")
    <LinearCode secded:72,64 over GF(2)>
    """
    require_prime(q)
    kind, colon, sizes = "".join(name.lower().split()).partition(":")
    if kind not in FAMILIES:
        raise UsageError(f"'{printable(name)}' is not a code; write one of {FORMS}")
    if kind == "bch" and not colon:
        sizes = f"{LONG_CODE.length},{LONG_CODE.dimension}"
    form, build, any_field = FAMILIES[kind]
    parts = re.sub("[A-Z]+", lambda part: "(.+)" if part[0] == "POLY" else "([0-9]{1,9})", form)
    if not (found := re.fullmatch(parts, sizes)):
        raise UsageError(f"'{printable(name)}' is not a code; write {kind}:{form}")
    arguments = [
        text if part == "POLY" else int(text)
        for part, text in zip(re.findall("[A-Z]+", form), found.groups(), strict=True)
    ]
    code = build(*arguments, q=q) if any_field else build(*arguments)
    if q not in (2, code.q):  # 2 is the default, so a ternary code need not have its field named
        subject = (
            f"{code.name} is over GF({code.q})" if kind == "golay" else f"{kind} codes are binary"
        )
        raise UsageError(f"{subject}; over GF({q}) try hamming, cyclic, repeat or parity")
    return code
