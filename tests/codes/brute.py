"""Answers by exhaustion, sharing no code with the library."""

import itertools

import numpy as np

from eccstream.codes.algebra import Array


def all_words(length: int, q: int) -> Array:
    return np.array(list(itertools.product(range(q), repeat=length)))


def codewords_of(generator: Array, q: int) -> Array:
    return np.asarray(all_words(len(generator), q) @ generator.astype(int) % q)


def distances(words: Array, codewords: Array) -> Array:
    """One row for each word, one column for each codeword."""
    return np.asarray((words[:, None] != codewords).sum(axis=2))


def patterns_of_weight(weight: int, length: int, q: int) -> Array:
    patterns = []
    for positions in itertools.combinations(range(length), weight):
        for values in itertools.product(range(1, q), repeat=weight):
            pattern = np.zeros(length, int)
            pattern[list(positions)] = values
            patterns.append(pattern)
    return np.array(patterns).reshape(-1, length)


def as_set(words: Array) -> set[tuple[int, ...]]:
    return set(map(tuple, np.asarray(words).tolist()))


def digits(matrix: Array) -> list[str]:
    return ["".join(map(str, row)) for row in matrix.tolist()]
