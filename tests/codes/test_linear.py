"""Forms of words, large codes, and what a caller is told about a mistake."""

import re
from collections.abc import Callable
from math import comb
from typing import Any

import numpy as np
import pytest
from bitarray import bitarray

import eccstream.codes
from eccstream.codes import (
    LinearCode,
    RectangularCode,
    hamming_code,
    hamming_distance,
    hamming_weight,
    named_code,
    repetition_code,
)
from eccstream.codes.families import from_spec
from eccstream.codes.spec import parse_spec
from eccstream.errors import LimitError, UsageError
from tests.codes.brute import digits
from tests.codes.textbook import code_named

HAMMING: Any = code_named("Hamming (7,4), form A")


def test_every_public_name_resolves() -> None:
    for name in eccstream.codes.__all__:
        assert getattr(eccstream.codes, name).__name__ == name
    assert not hasattr(eccstream.codes, "np")


@pytest.mark.parametrize("endian", ["big", "little"])
def test_a_bitarray_comes_back_as_one(endian: str) -> None:
    codeword = HAMMING.encode(bitarray("1011", endian=endian))
    expected = bitarray("1011010", endian=endian)
    assert (codeword, codeword.tobytes()) == (expected, expected.tobytes())
    codeword.invert(6)
    result = HAMMING.decode(codeword)
    assert (result.syndrome, result.message) == (bitarray("001"), bitarray("1011"))


@pytest.mark.parametrize(
    "messages",
    [
        ["1011", "00 01"],
        [[1, 0, 1, 1], [0, 0, 0, 1]],
        [bitarray("1011"), bitarray("0001")],
        np.array(["1011", "0001"]),
        np.array([[1, 0, 1, 1], [0, 0, 0, 1]], bool),
        np.array([[1, 0], [0, 0], [1, 0], [1, 1]], float).T,
    ],
)
def test_forms_of_a_batch(messages: Any) -> None:
    assert digits(HAMMING.encode(messages)) == ["1011010", "0001111"]


def test_a_batch_reports_each_word_and_leaves_its_input_alone() -> None:
    words = np.tril(np.ones((3, 8), np.uint8), -1)
    results = list(named_code("secded:8,4").decode(words))
    assert [result.status for result in results] == ["clean", "corrected", "uncorrectable"]
    assert [result.positions for result in results] == [(), (0,), ()]
    assert results[2].codeword is results[2].message is None
    assert digits(words) == ["00000000", "10000000", "11000000"]


def test_batches_longer_than_a_band() -> None:
    code, rng = named_code("secded:64,57"), np.random.default_rng(0)
    messages = rng.integers(2, size=(20_001, 57), dtype=np.uint8)
    words = code.encode(messages)
    words[np.arange(len(words)), rng.integers(64, size=len(words))] ^= 1
    assert np.array_equal(code.decode(words).message, messages)


def test_matrices_are_private_copies() -> None:
    matrix = np.ones((1, 3), np.uint8)
    code = LinearCode(generator_matrix=matrix)
    matrix[0, 0] = 0
    assert code.encode("1") == "111"
    with pytest.raises(ValueError, match="read-only"):
        code.check_matrix[0, 0] = 0


def test_codewords_as_columns() -> None:
    assert LinearCode(generator_matrix=HAMMING.generator_matrix.T).encode("1011") == "1011010"


def test_standard_form_permutes_only_when_it_must() -> None:
    assert code_named("(9,5)").standard_form()[1] == tuple(range(9))
    standard, permutation = code_named("doubled bits").standard_form()
    assert (digits(standard.generator_matrix), permutation) == (["10101", "01011"], (0, 2, 1, 3, 4))


def test_symbols_of_several_digits() -> None:
    isbn = LinearCode(check_matrix=[list(range(10, 0, -1))], q=11)
    assert isbn.encode("0,8,0,4,4,2,9,5,7") == "0,8,0,4,4,2,9,5,7,10"
    assert isbn.decode("0 8 0 4 ? 2 9 5 7 10").message == "0,8,0,4,4,2,9,5,7"


def test_the_largest_field() -> None:
    code = LinearCode(generator_matrix=[[1, 65520, 40000, 3]], q=65521)
    assert code.encode("65520") == "65520,1,25521,65518"
    assert code.decode("65520,1,7,65518").message == "65520"


def test_weight_and_distance() -> None:
    assert hamming_weight(bitarray("1101")) == hamming_weight("10,0,3,12") == 3
    assert hamming_weight(np.eye(2)).tolist() == [1, 1]
    assert hamming_distance("1202", [1, 2, 2, 2]) == 1
    assert hamming_distance(["000", "110"], "111").tolist() == [3, 1]


def test_flaws_are_explained() -> None:
    assert str(code_named("no protection").single_error_flaw()) == (
        "column 1 of the check matrix is zero, so an error there goes unseen; "
        "the codeword 1000 has weight 1"
    )
    assert str(LinearCode(check_matrix=["1012", "0121"], q=3).single_error_flaw()) == (
        "columns 3 and 4 of the check matrix are dependent, so errors there look alike; "
        "the codeword 0011 has weight 2"
    )


def test_positional_syndromes_spell_the_position() -> None:
    syndromes = hamming_code(21, 16, positional=True).syndrome(np.eye(21))
    assert [int(row[::-1], 2) for row in digits(syndromes)] == list(range(1, 22))


@pytest.mark.parametrize("name", ["secded:72,64", "secded:8,4", "hamming:1035,1024", "rect:32x32"])
def test_stream_codes_keep_the_stored_order(name: str) -> None:
    spec = parse_spec(name)
    code = from_spec(spec)
    assert code.name == name
    assert [int(column[::-1], 2) for column in digits(code.check_matrix.T)] == spec.check_columns()
    assert np.array_equal(code.generator_matrix[:, : spec.dimension], np.eye(spec.dimension))


def test_hamming_weights_follow_their_recurrence() -> None:
    counts = named_code("hamming:255,247").weight_distribution()
    assert sum(counts) == 2**247
    for w in range(1, 255):
        assert (w + 1) * counts[w + 1] + counts[w] + (256 - w) * counts[w - 1] == comb(255, w)


def test_rectangular_weights_agree_with_a_scan() -> None:
    scanned = from_spec(parse_spec("rect:5x7")).weight_distribution()
    assert RectangularCode(5, 7).weight_distribution() == scanned
    assert RectangularCode(32, 32).weight_distribution()[:5] == [1, 0, 0, 0, comb(33, 2) ** 2]


def test_distance_is_found_where_the_weights_are_too_many() -> None:
    rng = np.random.default_rng(3)
    checks = rng.integers(2, size=(70, 120))
    checks[:, 4] = checks[:, :4].sum(axis=1) % 2
    assert LinearCode(check_matrix=checks).minimum_distance() == 5


def test_nearest_codewords_of_a_code_too_large_for_a_whole_table() -> None:
    code = RectangularCode(16, 16)
    assert code.decode_nearest("1" + "0" * 288).positions == (0,)
    assert len(code.decode_nearest("11" + "0" * 287).ties) == 17  # the pair may lie in any row


def test_numpy_numbers_and_plain_masks_are_taken() -> None:
    result = HAMMING.decode("0011010", max_errors=np.int64(0), erased=[True] + [False] * 6)
    assert result.message == "1011"


RANDOM = LinearCode(check_matrix=np.random.default_rng(0).integers(2, size=(100, 200)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (named_code("secded:72,64").codewords, "about 1.8e19 words of length 72"),
        (named_code("hamming:31,26").cosets, "2,147,483,648 words"),
        (named_code("rect:16x16").syndrome_table, "8,589,934,592 entries"),
        (named_code("rect:9x9").extended().covering_radius, "105,906,176 trial patterns"),
        (RANDOM.minimum_distance, "is over 4, and finding it would take about 1.3e30 codewords"),
        (RANDOM.weight_distribution, "about 1.3e30 codewords"),
        (lambda: RANDOM.decode("0" * 200, max_errors=3), "up to weight 3 would take 1,333,501"),
        (lambda: repetition_code(10**9), "length 1,000,000,000 is past the limit of 2,048"),
        (lambda: repetition_code(3, q=65537), "choose a prime up to 65521"),
    ],
)
def test_too_large_is_refused_with_its_size(call: Callable[[], object], message: str) -> None:
    with pytest.raises(LimitError, match=re.escape(message)):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (LinearCode, "needs a generator_matrix or a check_matrix"),
        (lambda: LinearCode(generator_matrix=[]), "is empty"),
        (lambda: LinearCode(generator_matrix=["101", "01"]), "differ in length"),
        (lambda: LinearCode(generator_matrix=["101", "101"]), "row 2 is a combination"),
        (lambda: LinearCode(generator_matrix=["11"], q=9), "q = 9 is not prime (3 x 3)"),
        (lambda: LinearCode(check_matrix=np.eye(3)), "only the zero word passes"),
        (lambda: LinearCode(generator_matrix="111", check_matrix="100"), "row 1 of the generator"),
        (lambda: LinearCode(generator_matrix="111", check_matrix="110"), "rank 1, not 2"),
        (lambda: HAMMING.encode("101"), "the message '101' has 3 symbols, but this code takes 4"),
        (lambda: HAMMING.encode("10\x1b1"), r"holds '\x1b', but symbols run from 0 to 1"),
        (lambda: HAMMING.encode("10?1"), "holds '?'"),
        (lambda: HAMMING.encode([1, 0, 256, 1]), "holds 256"),
        (lambda: HAMMING.encode([1, 0, -1, 1]), "holds -1"),
        (lambda: HAMMING.encode([1, 0, 0.5, 1]), "holds 0.5"),
        (lambda: HAMMING.encode([1, 0, np.nan, 1]), "holds nan"),
        (lambda: HAMMING.encode(b"1011"), "not bytes"),
        (lambda: HAMMING.message_of("1000000"), "1000000 is not a codeword"),
        (lambda: HAMMING.decode("1000000", max_errors=-1), "from 0 up, not -1"),
        (lambda: HAMMING.decode("1000000", erased=[7]), "positions run from 0 to 6, not 7"),
        (lambda: HAMMING.decode("1000000", erased=np.ones(3, bool)), "mask has shape (3,)"),
        (lambda: HAMMING.shortened(2), "a list of indexes"),
        (lambda: HAMMING.shortened(range(4)), "only the zero word is left"),
        (lambda: repetition_code(1).dual(), "has no checks"),
        (lambda: repetition_code(3, q=3).encode(bitarray("1")), "cannot hold symbols of GF(3)"),
        (lambda: hamming_distance("10", "101"), "same size, not 2 and 3"),
        (lambda: named_code("turbo:23,12"), "write one of secded:N,K, hamming:N,K"),
        (lambda: named_code("rect:3"), "write rect:HxL"),
        (lambda: named_code("repeat:0"), "from 1 up, not 0"),
        (lambda: named_code("secded:8,4", q=3), "secded codes are binary"),
        (lambda: named_code("hamming:7,2", q=3), "the nearest is hamming:4,2"),
        (lambda: named_code("positional:8,4"), "the nearest is positional:7,4"),
    ],
)
def test_mistakes_are_named(call: Callable[[], object], message: str) -> None:
    with pytest.raises(UsageError, match=re.escape(message)):
        call()
