"""`LinearCode`: one class for every code. Cheap facts are properties, costly ones methods."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from eccstream.codes import algebra, weights
from eccstream.codes.algebra import Array, LinearMap, other_columns, read_only, row_reduce
from eccstream.codes.decoding import Corrections, NearestDecoder
from eccstream.codes.flaws import Flaw, find_flaw
from eccstream.codes.limits import format_count, require_listable
from eccstream.codes.matrices import read_checks, read_generator, require_same_code
from eccstream.codes.results import Decoded, DecodedBatch
from eccstream.codes.words import Batch, Word, Words, format_word, read_words
from eccstream.errors import LimitError, UsageError
from eccstream.text import printable

if TYPE_CHECKING:
    from bitarray import bitarray


class LinearCode:
    """A linear block code over the prime field GF(q), from either matrix or both.

    codeword = message x generator_matrix, and syndrome = check_matrix x word. A generator with
    more rows than columns has its codewords as columns; a check matrix may have dependent rows.

    Methods take a digit string, a bitarray or an array (one word, or a batch with one word to a
    row), leave it unchanged, and answer in the same form. Positions are indexes from 0.

    >>> code = LinearCode(generator_matrix=["1000110", "0100101", "0010011", "0001111"])
    >>> code.encode("1011")
    '1011010'
    >>> result = code.decode("1011011")
    >>> result.status, result.positions, result.message
    ('corrected', (6,), '1011')
    """

    def __init__(
        self,
        *,
        generator_matrix: Words | None = None,
        check_matrix: Words | None = None,
        q: int = 2,
        name: str | None = None,
    ) -> None:
        self._generator = None if generator_matrix is None else read_generator(generator_matrix, q)
        self._checks = None if check_matrix is None else read_checks(check_matrix, q)
        given = [matrix for matrix in (self._generator, self._checks) if matrix is not None]
        if not given:
            raise UsageError("a code needs a generator_matrix or a check_matrix")
        if len(given) == 2:
            require_same_code(given[0], given[1], q)
        self._length: int = given[0].shape[1]
        self._q = q
        self._name = name

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name} over GF({self.q})>"

    def __eq__(self, other: object) -> bool:
        """Codes are equal if they have the same codewords, whichever message each stands for."""
        return (
            self._identity == other._identity if isinstance(other, LinearCode) else NotImplemented
        )

    def __hash__(self) -> int:
        return hash(self._identity)

    # Parameters and matrices

    @property
    def name(self) -> str:
        return self._name or f"({self.length},{self.dimension})"

    @property
    def q(self) -> int:
        return self._q

    @property
    def length(self) -> int:
        return self._length

    @property
    def dimension(self) -> int:
        return self.length - self.redundancy

    @property
    def redundancy(self) -> int:
        if self._generator is not None:
            return self.length - len(self._generator)
        return len(self._independent_checks)

    @property
    def rate(self) -> float:
        return self.dimension / self.length

    @property
    def generator_matrix(self) -> Array:
        """Read-only, k x n. If derived, it is systematic, and [I | P] for checks [A | I]."""
        if self._generator is None:
            self._generator = self._orthogonal_to(self.check_matrix, from_right=True)
        return self._generator

    @property
    def check_matrix(self) -> Array:
        """Read-only, as given. If derived, it is (n-k) x n, and [-P^T | I] for [I | P]."""
        if self._checks is None:
            self._checks = self._orthogonal_to(self.generator_matrix, from_right=False)
        return self._checks

    @cached_property
    def message_matrix(self) -> Array:
        """Read-only, n x k: a right inverse of the generator, taking a codeword to its message."""
        generator = self.generator_matrix
        augmented = np.hstack([generator, np.eye(self.dimension, dtype=generator.dtype)])
        order = algebra.pivot_order(generator, from_right=False)
        reduced, pivots = row_reduce(augmented, self.q, order)
        inverse = np.zeros(generator.shape[::-1], generator.dtype)
        inverse[pivots] = reduced[:, self.length :]
        return read_only(inverse)

    # Related codes

    def standard_form(self) -> tuple[LinearCode, tuple[int, ...]]:
        """An equivalent code with generator [I | P], and which of our columns each of its is."""
        reduced, pivots = row_reduce(self.generator_matrix, self.q)
        permutation = pivots + other_columns(pivots, self.length)
        return LinearCode(generator_matrix=reduced[:, permutation], q=self.q), tuple(permutation)

    def dual(self) -> LinearCode:
        """The code of all words orthogonal to this one: the two matrices change places."""
        if not self.redundancy:
            raise UsageError("the code has no checks, so its dual holds only the zero word")
        return LinearCode(
            generator_matrix=self._decoder.checks, check_matrix=self.generator_matrix, q=self.q
        )

    def extended(self) -> LinearCode:
        """The code with one more symbol at the end, which makes each codeword sum to zero."""
        parity = algebra.to_field(-self.generator_matrix.sum(axis=1, dtype=np.int64), self.q)
        checks = np.pad(self.check_matrix, ((0, 1), (0, 1)))
        checks[-1] = 1
        generator = np.column_stack([self.generator_matrix, parity])
        return LinearCode(generator_matrix=generator, check_matrix=checks, q=self.q)

    def shortened(self, positions: Iterable[int]) -> LinearCode:
        """The codewords that are zero at `positions`, with those positions removed."""
        kept = ~self._mask_of(positions)
        checks = self.check_matrix[:, kept]
        if len(algebra.independent_rows(checks, self.q)) == kept.sum():
            raise UsageError("only the zero word is left; shorten at fewer positions")
        return LinearCode(check_matrix=checks, q=self.q)

    # Words

    def encode(self, messages: Word) -> Word:
        batch = read_words(messages, self.q, self.dimension, "message")
        codewords: Word = batch.restore(self._to_codewords(batch.rows))
        return codewords

    def syndrome(self, words: Word) -> Word:
        """One symbol for each row of `check_matrix`, dependent rows included."""
        batch = self._read(words)
        syndromes: Word = batch.restore(self._to_syndromes(batch.rows))
        return syndromes

    def is_codeword(self, words: Words) -> Any:
        """A bool, or an array of them for a batch."""
        batch = self._read(words)
        passes = np.asarray(~self._to_syndromes(batch.rows).any(axis=1))
        return bool(passes[0]) if batch.single else passes

    def __contains__(self, word: Words) -> bool:
        return bool(np.all(self.is_codeword(word)))

    def message_of(self, codewords: Word) -> Word:
        """Undo `encode`. A word that is no codeword raises UsageError."""
        batch = self._read(codewords)
        if (strays := batch.rows[~self.is_codeword(batch.rows)]).size:
            raise UsageError(
                f"{format_word(strays[0], self.q)} is not a codeword; decode it instead"
            )
        messages: Word = batch.restore(self._to_messages(batch.rows).copy())
        return messages

    @overload
    def decode(
        self, words: str, *, max_errors: int | None = None, erased: Iterable[int] | None = None
    ) -> Decoded[str]: ...
    @overload
    def decode(
        self, words: bitarray, *, max_errors: int | None = None, erased: Iterable[int] | None = None
    ) -> Decoded[bitarray]: ...
    @overload
    def decode(
        self, words: Array | Sequence[Any], *, max_errors: int | None = None, erased: Any = None
    ) -> Any: ...
    def decode(self, words: Words, *, max_errors: int | None = None, erased: Any = None) -> Any:
        """Correct up to `max_errors` errors: a `Decoded` for a word, else a `DecodedBatch`.

        Args:
            max_errors: By default as many as the minimum distance guarantees beside the
                erasures. 0 only detects. Past the guarantee, a tie is uncorrectable.
            erased: Positions whose symbols are unknown, or a boolean mask of them shaped like
                a word or the batch. In a string, ``?`` marks one too.
        """
        if max_errors is not None and not (isinstance(max_errors, Integral) and max_errors >= 0):
            raise UsageError(f"max_errors must be a whole number from 0 up, not {max_errors!r}")

        def radius_beside(erasures: int) -> int:
            if max_errors is not None:
                return min(int(max_errors), self.length)
            return max(0, self.errors_detected() - erasures) // 2

        batch = read_words(words, self.q, self.length, erasures=True)
        mask = self._erasures(batch, erased)
        rows = batch.rows if mask is None else batch.rows * ~mask
        syndromes = self._to_syndromes(rows)
        if mask is None:
            independent = syndromes[:, self._independent_checks]
            found = self._decoder.correct(rows, radius_beside(0), independent)
        else:
            found = self._decoder.fill_and_correct(rows, mask, radius_beside)
        return self._answer(batch, found, syndromes)

    def decode_nearest(self, words: Words) -> Any:
        """Like `decode`, at any distance. For one word, `ties` lists equally near codewords."""
        batch = self._read(words)
        radius = self._decoder.radius_to_reach(batch.rows)
        result = self.decode(words, max_errors=radius)
        if batch.single and result.status == "uncorrectable":
            nearest = self._decoder.nearest_codewords(batch.rows[0], radius)
            return replace(result, ties=tuple(map(batch.restore_one, nearest)))
        return result

    # Distance and weights

    def weight_distribution(self) -> list[int]:
        """How many codewords have each weight from 0 to n."""
        return list(self._weight_distribution)

    def minimum_distance(self) -> int:
        return self._minimum_distance

    def errors_detected(self) -> int:
        """How many errors are always noticed, if none are corrected."""
        return self.minimum_distance() - 1

    def errors_corrected(self) -> int:
        """How many errors are always corrected: the packing radius."""
        return self.errors_detected() // 2

    def sphere_packing_bound(self) -> int:
        """The most codewords that any code of this length can have and correct as many errors."""
        return int(self.q**self.length // self._sphere_size())

    def is_perfect(self) -> bool:
        """Whether every word is within `errors_corrected()` of a codeword."""
        return bool(self._sphere_size() == self.q**self.redundancy)

    def single_error_flaw(self) -> Flaw | None:
        """Why the code cannot correct every single error, or None if it can."""
        return find_flaw(self.check_matrix, self.q)

    # Codewords and cosets

    def codewords(self) -> Array:
        """All q^k codewords, in counting order of their messages."""
        require_listable("listing the codewords", self.q**self.dimension, self.length)
        return algebra.span(self.generator_matrix, self.q)

    def coset(self, word: Words) -> Array:
        """The word plus each codeword: all the words that share its syndrome."""
        batch = self._read(word)
        if not batch.single:
            raise UsageError("coset takes one word, not a batch")
        return algebra.add(self.codewords(), batch.rows[0], self.q)

    def cosets(self) -> Array:
        """The standard array: ``cosets()[i, j]`` is leader i plus codeword j."""
        require_listable("the standard array", self.q**self.length, self.length)
        codewords = self.codewords()
        return np.array([algebra.add(codewords, leader, self.q) for leader in self.coset_leaders()])

    def coset_leaders(self, max_weight: int | None = None) -> Array:
        """A lightest word of each coset, lightest first; of several, the one that ends earliest."""
        if max_weight is not None and max_weight < 0:
            raise UsageError(f"max_weight must be 0 or more, not {max_weight}")
        radius = self.length if max_weight is None else min(max_weight, self.length)
        table = self._decoder.table(radius)
        require_listable("listing the coset leaders", len(table.weights), self.length)
        return table.leaders(np.arange(len(table.weights)))

    def syndrome_table(self, max_weight: int | None = None) -> dict[str, str]:
        """The leader for each syndrome, both as digit strings."""
        leaders = self.coset_leaders(max_weight)
        return {
            format_word(syndrome, self.q): format_word(leader, self.q)
            for syndrome, leader in zip(self._to_syndromes(leaders), leaders, strict=True)
        }

    def coset_leader_weight_distribution(self) -> list[int]:
        """How many cosets have a leader of each weight from 0 to n."""
        counts = np.bincount(self._decoder.table(self.length).weights, minlength=self.length + 1)
        return [int(count) for count in counts]

    def covering_radius(self) -> int:
        """The furthest that any word lies from the code."""
        return int(self._decoder.table(self.length).weights.max())

    # Derived once, on first use

    @cached_property
    def _identity(self) -> tuple[int, int, bytes]:
        """Of all the generators of a code, just one is fully reduced."""
        return self.q, self.length, row_reduce(self.generator_matrix, self.q)[0].tobytes()

    @cached_property
    def _independent_checks(self) -> list[int]:
        return algebra.independent_rows(self.check_matrix, self.q)

    @cached_property
    def _decoder(self) -> NearestDecoder:
        return NearestDecoder(self.check_matrix[self._independent_checks], self.q)

    @cached_property
    def _to_codewords(self) -> LinearMap:
        return LinearMap(self.generator_matrix, self.q)

    @cached_property
    def _to_syndromes(self) -> LinearMap:
        return LinearMap(self.check_matrix.T, self.q)

    @cached_property
    def _to_messages(self) -> Callable[[Array], Array]:
        """Where the message comes first this is a view of the codewords, not a copy."""
        if np.array_equal(self.message_matrix, np.eye(self.length, self.dimension, dtype=bool)):
            return operator.itemgetter(np.s_[:, : self.dimension])
        return LinearMap(self.message_matrix, self.q)

    @cached_property
    def _weight_distribution(self) -> list[int]:
        smaller = min(self.dimension, self.redundancy)
        weights.require_scannable("the weight distribution", smaller, self.length, self.q)
        if self.dimension == smaller:
            return weights.count_weights(self.generator_matrix, self.q)
        return weights.weights_of_dual(weights.count_weights(self._decoder.checks, self.q), self.q)

    @cached_property
    def _minimum_distance(self) -> int:
        if flaw := self.single_error_flaw():
            return len(flaw.columns)
        smaller = min(self.dimension, self.redundancy)
        if not weights.can_scan(smaller, self.length, self.q):
            # Too many codewords to count, but two light patterns may share a syndrome.
            radius = 2
            while self._decoder.can_tabulate(radius):
                if distance := self._decoder.table(radius).distance:
                    return distance
                radius += 1
            raise LimitError(
                f"the minimum distance of {printable(self.name)} is over {2 * radius - 2}, and "
                f"finding it would take {format_count(self.q**smaller)} codewords; "
                "to decode, say how many errors to correct"
            )
        return next(w for w, count in enumerate(self._weight_distribution) if w and count)

    def _sphere_size(self) -> int:
        return weights.sphere_size(self.length, self.errors_corrected(), self.q)

    def _orthogonal_to(self, matrix: Array, *, from_right: bool) -> Array:
        order = algebra.pivot_order(matrix, from_right=from_right)
        return read_only(algebra.null_space(*row_reduce(matrix, self.q, order), self.q))

    def _read(self, words: Words) -> Batch:
        return read_words(words, self.q, self.length)

    def _mask_of(self, positions: Iterable[int]) -> Array:
        if not isinstance(positions, Iterable):
            raise UsageError(
                f"positions must be a list of indexes, such as [0, 3], not {positions}"
            )
        mask = np.zeros(self.length, bool)
        for position in positions:
            if not (np.issubdtype(type(position), np.integer) and 0 <= position < self.length):
                raise UsageError(f"positions run from 0 to {self.length - 1}, not {position!r}")
            mask[position] = True
        return mask

    def _erasures(self, batch: Batch, erased: Any) -> Array | None:
        """A mask shaped like the batch, or None if nothing is erased."""
        if erased is None:
            return batch.marked
        if isinstance(erased, list) and {type(item) for item in erased} == {bool}:
            erased = np.array(erased)
        if not (isinstance(erased, np.ndarray) and erased.dtype == bool):
            erased = self._mask_of(erased)
        if erased.shape not in (batch.rows.shape, (self.length,)):
            raise UsageError(
                f"the erasure mask has shape {erased.shape}, but the words {batch.rows.shape}"
            )
        mask = np.broadcast_to(erased, batch.rows.shape)
        mask = mask if batch.marked is None else mask | batch.marked
        return mask if mask.any() else None

    def _answer(self, batch: Batch, found: Corrections, syndromes: Array) -> Any:
        codewords, corrected, failed, tied, changes = found
        messages = self._to_messages(codewords)
        decoded = DecodedBatch(syndromes, codewords, messages, corrected, failed, tied, changes)
        if not batch.single:
            return decoded
        result = replace(decoded[0], syndrome=batch.restore(syndromes))
        if failed[0]:
            return result
        return replace(result, codeword=batch.restore(codewords), message=batch.restore(messages))
