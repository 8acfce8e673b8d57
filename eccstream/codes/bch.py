"""Binary BCH codes, which find their errors by algebra where a table would be too large."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from eccstream.codes.algebra import Array
from eccstream.codes.bch_errors import locate_errors
from eccstream.codes.decoding import Corrections, NearestDecoder
from eccstream.codes.families import checks_of_spec
from eccstream.codes.linear import LinearCode
from eccstream.codes.spec import CodeSpec, parse_spec
from eccstream.codes.weights import can_scan, sphere_size
from eccstream.errors import LimitError


def bch_code(length: int, dimension: int) -> LinearCode:
    """A BCH code, full or shortened, in the streams' order: message first.

    >>> code = bch_code(15, 7)
    >>> code.decode("100000000000100").positions, code.decode("101100000000000").status
    ((0, 12), 'uncorrectable')
    """
    return _BchCode(parse_spec(f"bch:{length},{dimension}"))


class _BchCode(LinearCode):
    def __init__(self, spec: CodeSpec) -> None:
        super().__init__(check_matrix=checks_of_spec(spec), name=str(spec))
        self._spec = spec

    @cached_property
    def _decoder(self) -> NearestDecoder:
        return _AlgebraicDecoder(self.check_matrix, self._spec)

    def errors_detected(self) -> int:
        try:
            return super().errors_detected()
        except LimitError:
            return 2 * self._spec.errors

    @cached_property
    def _minimum_distance(self) -> int:
        """At least the 2t + 1 that the code was designed for, and in known cases just that."""
        spec, designed = self._spec, 2 * self._spec.errors + 1
        if self.length + 1 == 1 << spec.field_bits and (
            self.length % designed == 0
            or designed & designed + 1 == 0
            # At full length the distance is odd, and there is no room for t + 1 errors.
            or sphere_size(self.length, spec.errors + 1, 2) > 1 << self.redundancy
        ):
            return designed
        if not can_scan(min(self.dimension, self.redundancy), self.length, 2):
            raise LimitError(
                f"the minimum distance of {self.name} is {designed} or more, and too costly to find"
            )
        return next(w for w, count in enumerate(self._weight_distribution) if w and count)


class _AlgebraicDecoder(NearestDecoder):
    """Within t errors at most one codeword lies, so what the algebra finds is the nearest."""

    def __init__(self, checks: Array, spec: CodeSpec) -> None:
        super().__init__(checks, 2)
        self._spec = spec

    def correct(self, words: Array, radius: int, syndromes: Array | None = None) -> Corrections:
        if radius > self._spec.errors:
            return super().correct(words, radius, syndromes)
        errors, failed = self._locate(self._syndromes(words) if syndromes is None else syndromes)
        failed |= errors.sum(axis=1) > radius
        errors[failed] = False
        corrected = np.asarray(errors.any(axis=1))
        return Corrections(words ^ errors, corrected, failed, np.zeros_like(failed), errors.view)

    def radius_to_reach(self, words: Array) -> int:
        if self.correct(words, self._spec.errors).failed.any():
            return super().radius_to_reach(words)
        return self._spec.errors

    def _fill(self, words: Array, erased: Array, radius: int) -> tuple[Array, Array, Array]:
        """Try all zeros and all ones in the erased places: one of them is at least half right."""
        if not radius or 2 * radius + erased.sum() > 2 * self._spec.errors:
            return super()._fill(words, erased, radius)
        codewords, failed = words.copy(), np.ones(len(words), bool)
        for guess in (words & ~erased, words | erased):
            found = self.correct(guess, self._spec.errors)
            near = ~found.failed & ((found.codewords != words)[:, ~erased].sum(axis=1) <= radius)
            codewords[near] = found.codewords[near]
            failed &= ~near
        return codewords, failed, np.zeros_like(failed)

    def _locate(self, syndromes: Array) -> tuple[Array, Array]:
        """A mask of each word's errors, and the words that have more than t."""
        unclean = np.flatnonzero(syndromes.any(axis=1))
        errors = np.zeros((len(syndromes), self._spec.length), bool)
        if unclean.size:
            planes = np.packbits(syndromes[unclean].T, axis=1, bitorder="little")
            found = locate_errors(self._spec, np.ascontiguousarray(planes), slice(len(unclean)))
            errors[unclean[(found >= 0).nonzero()[0]], found[found >= 0]] = True
        return errors, np.asarray(syndromes.any(axis=1) & ~errors.any(axis=1))
