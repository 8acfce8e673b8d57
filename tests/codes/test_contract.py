"""What every code promises, run on every family."""

import itertools

import numpy as np
import pytest

from eccstream.codes import LinearCode, named_code
from eccstream.codes.algebra import Array
from eccstream.codes.families import from_spec
from eccstream.codes.spec import parse_spec
from tests.codes import brute
from tests.codes.textbook import code_named

# Each with the minimum distance that theory gives it.
SMALL = [
    (named_code("repeat:1"), 1),
    (named_code("repeat:4"), 4),
    (named_code("repeat:9"), 9),
    (named_code("repeat:5", q=3), 5),
    (named_code("parity:1"), 2),
    (named_code("parity:8"), 2),
    (named_code("parity:3", q=5), 2),
    (named_code("hamming:3,1"), 3),
    (named_code("hamming:7,4"), 3),
    (named_code("hamming:12,8"), 3),
    (named_code("hamming:4,2", q=3), 3),
    (named_code("hamming:5,3", q=5), 3),
    (named_code("positional:7,4"), 3),
    (named_code("positional:10,6"), 3),
    (named_code("positional:7,4").extended(), 4),
    (named_code("hamming:7,4").dual(), 4),
    (named_code("hamming:15,11").shortened([0, 4, 14]), 3),
    (named_code("secded:8,4"), 4),
    (named_code("secded:13,8"), 4),
    (named_code("rect:1x1"), 4),
    (named_code("rect:2x3"), 4),
    (from_spec(parse_spec("rect:2x3")), 4),
    (named_code("bch:7,4"), 3),
    (named_code("bch:11,3"), 5),
    (named_code("cyclic:7,x^4+x^2+x+1"), 4),
    (named_code("cyclic:4,x^2+2x+2", q=5), 3),
    (named_code("rm:0,2"), 4),
    (named_code("rm:1,3"), 4),
    (named_code("rm:2,3"), 2),
]
LARGE = [
    (named_code("repeat:41"), 41),
    (named_code("parity:100"), 2),
    (named_code("hamming:255,247"), 3),
    (named_code("hamming:13,10", q=3), 3),
    (named_code("hamming:12,10", q=257), 3),
    (named_code("positional:63,57"), 3),
    (named_code("secded:64,57"), 4),
    (named_code("secded:72,64"), 4),
    (named_code("rect:8x8"), 4),
    (named_code("rect:32x32"), 4),
    (from_spec(parse_spec("rect:16x16")), 4),
    (named_code("bch:31,16"), 7),
    (named_code("bch:127,78"), 15),
    (named_code("bch:255,223"), 9),
    (named_code("bch:1023,873"), 31),
    (named_code("cyclic:17,x^8+x^5+x^4+x^3+1"), 5),
    (named_code("golay:23,12"), 7),
    (named_code("golay:24,12"), 8),
    (named_code("golay:11,6"), 5),
    (named_code("golay:12,6"), 6),
    (named_code("rm:1,6"), 32),
    (named_code("rm:2,5"), 8),
    (code_named("Golay"), 7),
    (code_named("ternary Golay").extended(), 6),
]

each_code = pytest.mark.parametrize("code", [code for code, _ in SMALL + LARGE], ids=repr)
each_small_code = pytest.mark.parametrize("code", [code for code, _ in SMALL], ids=repr)


def random_messages(code: LinearCode, count: int) -> Array:
    return np.random.default_rng(1).integers(code.q, size=(count, code.dimension))


def random_errors(code: LinearCode, count: int, weight: int) -> Array:
    rng = np.random.default_rng(2)
    hit = rng.permuted(np.tile(np.arange(code.length) < weight, (count, 1)), axis=1)
    return np.asarray(hit * rng.integers(1, code.q, hit.shape))


@pytest.mark.parametrize(("code", "distance"), SMALL + LARGE, ids=repr)
def test_minimum_distance(code: LinearCode, distance: int) -> None:
    assert code.minimum_distance() == distance
    assert (code.single_error_flaw() is None) == (distance >= 3)
    assert code.q**code.dimension <= code.sphere_packing_bound()


@each_code
def test_a_code_equals_any_other_with_its_codewords(code: LinearCode) -> None:
    reordered = LinearCode(generator_matrix=code.generator_matrix[::-1], q=code.q)
    assert code == reordered
    assert hash(code) == hash(reordered)
    assert code != code.extended()
    assert code != code.name


@each_code
def test_matrices_fit_together(code: LinearCode) -> None:
    generator = code.generator_matrix.astype(float)
    assert generator.shape == (code.dimension, code.length)
    assert not (generator @ code.check_matrix.T % code.q).any()
    assert (generator @ code.message_matrix % code.q == np.eye(code.dimension)).all()


@each_code
@pytest.mark.parametrize("count", [0, 1, 5, 300])
def test_batches_encode_as_the_matrix_says(code: LinearCode, count: int) -> None:
    messages = random_messages(code, count)
    codewords = code.encode(messages)
    assert np.array_equal(codewords, messages @ code.generator_matrix.astype(float) % code.q)
    assert np.array_equal(code.message_of(codewords), messages)
    assert code.decode(codewords).status.tolist() == ["clean"] * count


@each_code
def test_guaranteed_errors_are_corrected(code: LinearCode) -> None:
    messages = random_messages(code, 100)
    errors = random_errors(code, 100, code.errors_corrected())
    words = (code.encode(messages) + errors) % code.q
    decoded = code.decode(words)
    assert np.array_equal(decoded.syndrome, words @ code.check_matrix.T % code.q)
    assert np.array_equal(decoded.message, messages)
    assert np.array_equal(decoded.positions, errors != 0)
    assert np.array_equal(decoded.corrected, errors.any(axis=1))
    assert code.decode(words[0]).positions == decoded[0].positions


@each_code
def test_guaranteed_errors_are_detected(code: LinearCode) -> None:
    errors = random_errors(code, 100, code.errors_detected())
    words = (code.encode(random_messages(code, 100)) + errors) % code.q
    assert np.array_equal(code.decode(words, max_errors=0).uncorrectable, errors.any(axis=1))


@each_code
def test_guaranteed_erasures_are_filled(code: LinearCode) -> None:
    messages, noise = random_messages(code, 20), random_errors(code, 20, code.errors_detected())
    decoded = code.decode((code.encode(messages) + noise) % code.q, erased=noise != 0)
    assert not decoded.uncorrectable.any()
    assert np.array_equal(decoded.message, messages)
    assert np.array_equal(decoded.positions, noise != 0)


@each_small_code
def test_every_error_pattern(code: LinearCode) -> None:
    errors = brute.all_words(code.length, code.q)
    codewords = brute.codewords_of(code.generator_matrix, code.q)
    words = (codewords[-1] + errors) % code.q
    distances = brute.distances(words, codewords)
    least, decoded = distances.min(axis=1), code.decode(words)
    within = least <= code.errors_corrected()
    assert np.array_equal(decoded.uncorrectable, ~within)
    assert np.array_equal(decoded.corrected, within & (least > 0))
    expected = np.where(within[:, None], codewords[distances.argmin(axis=1)], words)
    assert np.array_equal(decoded.codeword, expected)
    assert code.is_perfect() == within.all()


@each_small_code
def test_every_mix_of_errors_and_erasures_within_the_distance(code: LinearCode) -> None:
    codeword = code.encode(random_messages(code, 1)[0])
    for erasures in range(1, code.minimum_distance()):
        weight = (code.errors_detected() - erasures) // 2
        words = (codeword + brute.patterns_of_weight(weight, code.length, code.q)) % code.q
        for erased in itertools.combinations(range(code.length), erasures):
            decoded = code.decode(words, erased=erased)
            assert decoded.corrected.all()
            assert (decoded.codeword == codeword).all()
