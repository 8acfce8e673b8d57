"""Linear block codes over prime fields: their matrices, weights, cosets and decoders."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eccstream.codes.bch import bch_code
    from eccstream.codes.cyclic import cyclic_code, golay_code
    from eccstream.codes.families import (
        extended_hamming_code,
        hamming_code,
        parity_code,
        repetition_code,
    )
    from eccstream.codes.flaws import Flaw
    from eccstream.codes.linear import LinearCode
    from eccstream.codes.matrix_text import code_from_text
    from eccstream.codes.names import named_code
    from eccstream.codes.rectangular import RectangularCode
    from eccstream.codes.reed_muller import reed_muller_code
    from eccstream.codes.results import Decoded, DecodedBatch
    from eccstream.codes.words import hamming_distance, hamming_weight

__all__ = [
    "Decoded",
    "DecodedBatch",
    "Flaw",
    "LinearCode",
    "RectangularCode",
    "bch_code",
    "code_from_text",
    "cyclic_code",
    "extended_hamming_code",
    "golay_code",
    "hamming_code",
    "hamming_distance",
    "hamming_weight",
    "named_code",
    "parity_code",
    "reed_muller_code",
    "repetition_code",
]

_MODULES = ("results", "flaws", "words", "families", "rectangular", "names", "matrix_text")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import on first use: every command needs `spec`, and that must not bring numpy."""
        if name in __all__:
            for module in _MODULES:
                if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                    return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
