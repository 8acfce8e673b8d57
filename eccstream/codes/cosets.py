"""The syndrome table: a lightest error pattern, the leader, for each coset up to some weight."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eccstream.codes.algebra import Array, add, bands, negate, subtract, symbol_type, to_field
from eccstream.codes.limits import MAX_TABLE_ENTRIES, MAX_TABLE_STEPS, too_large
from eccstream.codes.weights import sphere_size
from eccstream.errors import LimitError

ABSENT = -1


class _Layer(NamedTuple):
    """The cosets of one weight, in order of their leaders' last position."""

    syndromes: Array
    positions: Array  # of the leader's non-zero symbols, ascending
    values: Array
    tied: Array  # whether the coset holds another pattern as light


def table_size(redundancy: int, length: int, radius: int, q: int) -> int:
    """An upper bound on the number of entries."""
    return int(min(q**redundancy, sphere_size(length, radius, q)))


def table_refusal(redundancy: int, length: int, radius: int, q: int) -> LimitError | None:
    """Why such a table cannot be made, if it cannot."""
    entries = table_size(redundancy, length, radius, q)
    what = "the syndrome table" + (f" up to weight {radius}" if radius < length else "")
    advice = "allow fewer errors, or choose a smaller code"
    if entries > MAX_TABLE_ENTRIES:
        return too_large(what, entries, "entries", MAX_TABLE_ENTRIES, advice)
    steps = min(sphere_size(length, radius, q), entries * length * (q - 1))
    if steps > MAX_TABLE_STEPS:
        return too_large(what, steps, "trial patterns", MAX_TABLE_STEPS, advice)
    return None


class SyndromeTable:
    """Leaders of weight up to `radius`, lightest first, for a check matrix of full rank.

    Of equally light patterns the leader is the one that ends earliest. Dropping its last symbol
    then leaves another leader, so each layer grows from the one before by appending a symbol.

    Attributes:
        weights, tied: For each entry, its weight and whether another pattern is as light.
        distance: The code's minimum distance, if that is at most twice the radius.
    """

    def __init__(self, checks: Array, q: int, radius: int) -> None:
        redundancy, self._length = checks.shape
        if refusal := table_refusal(redundancy, self._length, radius, q):
            raise refusal
        self._checks, self._q = checks, q
        self.distance: int | None = None
        zero = np.zeros((1, redundancy), symbol_type(q))
        layers = [_Layer(zero, np.zeros((1, 0), np.int16), zero[:, :0], np.zeros(1, bool))]
        self._keys = self._keys_of(zero)
        self._index_keys()
        while len(layers) <= radius and len(self._keys) < q**redundancy:
            layers.append(self._next_layer(layers[-1]))
            self._keys = np.concatenate([self._keys, self._keys_of(layers[-1].syndromes)])
            self._index_keys()
        self.weights = np.repeat(np.arange(len(layers)), [len(layer.tied) for layer in layers])
        self.tied = np.concatenate([layer.tied for layer in layers])
        self._positions = _stack([layer.positions for layer in layers])
        self._values = _stack([layer.values for layer in layers])

    def find(self, syndromes: Array) -> Array:
        """The entry for each syndrome, or ABSENT."""
        return self._find_keys(self._keys_of(syndromes))

    def leaders(self, entries: Array) -> Array:
        zeros = np.zeros((len(entries), self._length), symbol_type(self._q))
        return negate(self.subtract_leaders(zeros, entries), self._q)

    def supports(self, entries: Array) -> Array:
        """True where each entry's leader is not zero."""
        return self.leaders(entries).astype(bool)

    def subtract_leaders(self, words: Array, entries: Array) -> Array:
        """Return a corrected copy, touching only the few symbols that each leader names."""
        results = np.empty(words.shape, words.dtype)
        for band in bands(*words.shape):
            results[band] = words[band]
            symbols = results[band].reshape(-1)
            starts = np.arange(0, len(symbols), self._length)
            for positions, values in zip(self._positions.T, self._values.T, strict=True):
                at = starts + positions.take(entries[band])
                symbols[at] = subtract(symbols.take(at), values.take(entries[band]), self._q)
        return results

    def lightest_patterns(self, syndrome: Array, end: int) -> Iterator[Array]:
        """Every pattern of least weight with this syndrome that is zero from position `end` on."""
        weight = self.weights[self.find(syndrome[None])[0]]
        if not weight:
            yield np.zeros(self._length, symbol_type(self._q))
            return
        for value in range(1, self._q):
            columns = to_field(self._checks.T[:end].astype(np.int64) * value, self._q)
            rests = subtract(syndrome, columns, self._q)
            entries = self.find(rests)
            for position in np.flatnonzero((entries != ABSENT) & (self.weights[entries] < weight)):
                if weight > 1 and self._positions[entries[position], weight - 2] >= position:
                    continue  # even the leader, which ends earliest, does not end in time
                for pattern in self.lightest_patterns(rests[position], int(position)):
                    pattern[position] = value
                    yield pattern

    def _next_layer(self, parents: _Layer) -> _Layer:
        weight = parents.positions.shape[1] + 1
        ends = parents.positions[:, -1] if weight > 1 else np.array([-1])
        values = np.arange(1, self._q)
        keys, origins = [], []
        for position in range(self._length):
            multiples = to_field(np.outer(values, self._checks[:, position]), self._q)
            syndromes = add(
                parents.syndromes[: ends.searchsorted(position), None], multiples, self._q
            )
            tried = self._keys_of(syndromes.reshape(-1, multiples.shape[1]))
            (fresh,) = (self._find_keys(tried) == ABSENT).nonzero()
            if len(fresh) < len(tried):
                self.distance = self.distance or 2 * weight - 1
            keys.append(tried[fresh])
            origins.append(fresh.astype(np.int32))
        _, first, counts = np.unique(np.concatenate(keys), return_index=True, return_counts=True)
        if (counts > 1).any():
            self.distance = self.distance or 2 * weight
        order = first.argsort()
        first, counts = first[order], counts[order]
        last = np.cumsum([len(found) for found in keys]).searchsorted(first, side="right")
        parent, value = np.divmod(np.concatenate(origins)[first], self._q - 1)
        value = (value + 1).astype(symbol_type(self._q))
        syndromes = parents.syndromes[parent]
        for band in bands(*syndromes.shape):
            step = self._checks.T[last[band]] * value[band, None].astype(np.uint32)
            syndromes[band] = add(syndromes[band], to_field(step, self._q), self._q)
        return _Layer(
            syndromes,
            np.column_stack([parents.positions[parent], last.astype(np.int16)]),
            np.column_stack([parents.values[parent], value]),
            (counts > 1) | parents.tied[parent],
        )

    def _keys_of(self, syndromes: Array) -> Array:
        """One sortable value per syndrome: the number it spells, or its bytes if that is huge."""
        width = syndromes.shape[1]
        if self._q**width < 1 << 63:
            keys = np.zeros(len(syndromes), np.min_scalar_type(self._q**width))
            for digits in syndromes.T:
                keys *= self._q
                keys += digits
            return keys
        packed = np.packbits(syndromes, axis=1) if self._q == 2 else syndromes
        return np.ascontiguousarray(packed).view(f"S{packed.shape[1] * packed.itemsize}")[:, 0]

    def _index_keys(self) -> None:
        """Index directly by key where all syndromes fit in memory, else by binary search."""
        self._sorted_keys: Array | None = None
        cosets = self._q ** len(self._checks)
        if cosets <= MAX_TABLE_ENTRIES:
            self._entries = np.full(cosets, ABSENT)
            self._entries[self._keys] = np.arange(len(self._keys))
        else:
            self._entries = self._keys.argsort()
            self._sorted_keys = self._keys[self._entries]

    def _find_keys(self, keys: Array) -> Array:
        if self._sorted_keys is None:
            return np.asarray(self._entries.take(keys))
        slots = self._sorted_keys.searchsorted(keys).clip(max=len(self._entries) - 1)
        return np.where(self._sorted_keys[slots] == keys, self._entries[slots], ABSENT)


def _stack(layers: list[Array]) -> Array:
    """Pad light leaders with zeros: subtracting 0 at position 0 changes nothing."""
    width = layers[-1].shape[1]
    padded = [np.pad(rows, ((0, 0), (0, width - rows.shape[1]))) for rows in layers]
    return np.asfortranarray(np.concatenate(padded))
