"""Random small codes, good and bad, against brute force."""

import numpy as np
import pytest

from eccstream.codes import LinearCode
from eccstream.codes.algebra import Array
from eccstream.codes.cosets import SyndromeTable
from eccstream.codes.decoding import NearestDecoder
from tests.codes import brute

LONGEST = {2: 9, 3: 6, 5: 4, 7: 4}


class Sample:
    """A random code beside its codewords, all words, and the distances between the two."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        q = (2, 2, 2, 3, 3, 5, 7)[seed % 7]
        length = int(self.rng.integers(3, LONGEST[q] + 1))
        dimension = int(self.rng.integers(1, length))
        while True:
            generator = self.rng.integers(q, size=(dimension, length))
            self.codewords = brute.codewords_of(generator, q)
            if len(brute.as_set(self.codewords)) == q**dimension:
                break
        self.code = LinearCode(generator_matrix=generator, q=q)
        self.words = brute.all_words(length, q)
        self.distances = brute.distances(self.words, self.codewords)

    def some_indexes(self, count: int) -> Array:
        return self.rng.integers(len(self.words), size=count)


@pytest.fixture(scope="module", params=range(70))
def sample(request: pytest.FixtureRequest) -> Sample:
    return Sample(request.param)


def test_codewords_and_weights(sample: Sample) -> None:
    code, weights = sample.code, sample.distances[0]
    assert np.array_equal(code.codewords(), sample.codewords)
    assert np.array_equal(code.is_codeword(sample.words), sample.distances.min(axis=1) == 0)
    assert code.weight_distribution() == np.bincount(weights, minlength=code.length + 1).tolist()
    assert code.minimum_distance() == weights[1:].min()
    assert SyndromeTable(code.check_matrix, code.q, code.length).distance in (
        None,
        weights[1:].min(),
    )
    if flaw := code.single_error_flaw():
        assert flaw.codeword in code
        assert tuple(i for i, digit in enumerate(flaw.codeword) if digit != "0") == flaw.columns


def test_dependent_checks_give_the_same_code(sample: Sample) -> None:
    code = sample.code
    sums = sample.rng.integers(code.q, size=(2, code.redundancy)) @ code.check_matrix % code.q
    again = LinearCode(check_matrix=np.vstack([sums, code.check_matrix]), q=code.q)
    assert brute.as_set(again.codewords()) == brute.as_set(sample.codewords)
    assert np.array_equal(again.decode(sample.words).codeword, code.decode(sample.words).codeword)


def test_related_codes(sample: Sample) -> None:
    code, codewords, q = sample.code, sample.codewords, sample.code.q
    orthogonal = ~(sample.words @ codewords.T % q).any(axis=1)
    assert brute.as_set(code.dual().codewords()) == brute.as_set(sample.words[orthogonal])
    with_parity = np.column_stack([codewords, -codewords.sum(axis=1) % q])
    assert np.array_equal(code.extended().codewords(), with_parity)
    standard, permutation = code.standard_form()
    assert np.array_equal(standard.generator_matrix[:, : code.dimension], np.eye(code.dimension))
    assert brute.as_set(standard.codewords()) == brute.as_set(codewords[:, permutation])
    if code.dimension > 1:
        kept = np.delete(codewords[codewords[:, 1] == 0], 1, axis=1)
        assert brute.as_set(code.shortened([1]).codewords()) == brute.as_set(kept)


def test_cosets(sample: Sample) -> None:
    code, least = sample.code, sample.distances.min(axis=1)
    cosets = code.cosets()
    assert brute.as_set(cosets.reshape(-1, code.length)) == brute.as_set(sample.words)
    weights = np.count_nonzero(cosets, axis=2)
    assert np.array_equal(weights[:, 0], weights.min(axis=1))
    assert np.array_equal(code.coset(cosets[-1, 0]), cosets[-1])
    assert code.covering_radius() == least.max()
    counts = np.bincount(least, minlength=code.length + 1) // len(sample.codewords)
    assert code.coset_leader_weight_distribution() == counts.tolist()
    table = code.syndrome_table()
    assert [code.syndrome(leader) for leader in table.values()] == list(table)


@pytest.mark.parametrize("by_table", [True, False])
def test_table_and_scan_find_the_nearest(
    sample: Sample, by_table: bool, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(NearestDecoder, "_prefers_table", lambda *_: by_table)
    code, least = sample.code, sample.distances.min(axis=1)
    nearest = sample.distances == least[:, None]
    tied = nearest.sum(axis=1) > 1
    for radius in range(code.length + 1):
        decoded = code.decode(sample.words, max_errors=radius)
        good = (least <= radius) & ~tied
        assert np.array_equal(decoded.uncorrectable, ~good)
        assert np.array_equal(decoded.tied, tied & (least <= radius))
        assert np.array_equal(
            decoded.codeword[good], sample.codewords[nearest.argmax(axis=1)[good]]
        )
    for index in sample.some_indexes(8):
        ties = sorted(sample.codewords[nearest[index]].tolist()) if tied[index] else []
        assert [tie.tolist() for tie in code.decode_nearest(sample.words[index]).ties] == ties


@pytest.mark.parametrize("radius", [0, 1])
def test_any_erasures(sample: Sample, radius: int) -> None:
    words = sample.words[sample.some_indexes(25)]
    erased = sample.rng.random(words.shape) < 0.4
    distances = ((words[:, None] != sample.codewords) & ~erased[:, None]).sum(axis=2)
    least = distances.min(axis=1)
    tied = (distances == least[:, None]).sum(axis=1) > 1
    good = (least <= radius) & ~tied
    decoded = sample.code.decode(words, erased=erased, max_errors=radius)
    assert np.array_equal(decoded.uncorrectable, ~good)
    assert np.array_equal(decoded.tied, tied & (least <= radius))
    assert np.array_equal(decoded.codeword[good], sample.codewords[distances.argmin(axis=1)[good]])
