"""What decoding answers with, for one word and for a batch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, Literal

import numpy as np

from eccstream.codes.algebra import Array
from eccstream.codes.words import Word

Status = Literal["clean", "corrected", "uncorrectable"]


@dataclass(frozen=True)
class Decoded(Generic[Word]):
    """One decoded word, in the form it was given in.

    Past the code's guarantee a word can be "clean" or "corrected" and still not the one sent.

    Attributes:
        status: "clean", "corrected" or "uncorrectable".
        syndrome: Of the word as received, with erased symbols taken as zero.
        codeword, message: None if the word is uncorrectable.
        positions: Indexes of the symbols that were changed or filled in.
        ties: From `decode_nearest` only: the equally near codewords, if there are several.
    """

    status: Status
    syndrome: Word
    codeword: Word | None = None
    message: Word | None = None
    positions: tuple[int, ...] = ()
    ties: tuple[Word, ...] = ()


@dataclass(frozen=True, eq=False)
class DecodedBatch:
    """Decoded words, one to a row. Index or iterate it for a `Decoded` per word.

    Attributes:
        syndrome: Of each word as received.
        codeword, message: An uncorrectable row holds the word as received and what it reads as.
            Where the message comes first in the codeword, the two arrays share memory.
        corrected, uncorrectable: One flag per word.
        tied: The uncorrectable words for which several codewords fit equally well.
    """

    syndrome: Array
    codeword: Array
    message: Array
    corrected: Array
    uncorrectable: Array
    tied: Array
    _find_changes: Callable[[], Array] = field(repr=False)

    @cached_property
    def positions(self) -> Array:
        """True where a symbol was changed or filled in."""
        return self._find_changes()

    @property
    def status(self) -> Array:
        """One status string per word. The flags say the same, faster."""
        return np.where(
            self.uncorrectable, "uncorrectable", np.where(self.corrected, "corrected", "clean")
        )

    def __len__(self) -> int:
        return len(self.codeword)

    def __iter__(self) -> Iterator[Decoded[Array]]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Decoded[Array]:
        if self.uncorrectable[index]:
            return Decoded("uncorrectable", self.syndrome[index])
        return Decoded(
            "corrected" if self.corrected[index] else "clean",
            self.syndrome[index],
            self.codeword[index],
            self.message[index],
            tuple(np.flatnonzero(self.positions[index]).tolist()),
        )
