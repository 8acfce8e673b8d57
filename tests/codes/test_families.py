"""What theory says of the BCH, cyclic, Golay and Reed-Muller codes."""

import re

import numpy as np
import pytest

from eccstream import LimitError, UsageError
from eccstream.codes import LinearCode, bch_code, cyclic_code, named_code, reed_muller_code
from tests.codes.commands import records, run
from tests.codes.test_contract import random_errors, random_messages


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("hamming:7,4", "cyclic:7,1+x+x^3"),
        ("hamming:7,4", "cyclic:7,1011"),
        ("hamming:15,11", "bch:15,11"),
        ("bch:15,7", "cyclic:15,x^8+x^7+x^6+x^4+1"),
        ("bch:15,5", "cyclic:15,x^10+x^8+x^5+x^4+x^2+x+1"),
        ("repeat:8", "rm:0,3"),
        ("parity:7", "rm:2,3"),
        ("bch", "bch:1023,913"),
    ],
)
def test_one_code_under_two_names(one, other):
    assert len({named_code(one), named_code(other)}) == 1


def test_codes_that_only_look_alike_differ():
    assert named_code("hamming:7,4") != named_code("positional:7,4")
    assert named_code("repeat:3") != named_code("repeat:3", q=3)


def test_duals():
    assert reed_muller_code(1, 5).dual() == reed_muller_code(3, 5)
    assert named_code("golay:24,12").dual() == named_code("golay:24,12")
    assert named_code("golay:12,6").dual() == named_code("golay:12,6")


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("golay:24,12", {0: 1, 8: 759, 12: 2576, 16: 759, 24: 1}),
        ("golay:11,6", {0: 1, 5: 132, 6: 132, 8: 330, 9: 110, 11: 24}),
        ("bch:15,7", {0: 1, 5: 18, 6: 30, 7: 15, 8: 15, 9: 30, 10: 18, 15: 1}),
        ("rm:2,4", {0: 1, 4: 140, 6: 448, 8: 870, 10: 448, 12: 140, 16: 1}),
    ],
)
def test_weights(name, weights):
    assert {w: n for w, n in enumerate(named_code(name).weight_distribution()) if n} == weights


def test_a_cyclic_code_holds_every_rotation():
    code = cyclic_code(11, "x^5 + x^4 - x^3 + x^2 - 1", q=3)
    assert np.roll(code.generator_matrix, 1, axis=1) in code
    assert code == named_code("golay:11,6") == cyclic_code(11, [2, 2, 1, 2, 0, 1], q=3)


@pytest.mark.parametrize(("length", "dimension", "errors"), [(1023, 913, 11), (600, 80, 58)])
def test_a_long_bch_code_corrects_t_errors_and_reports_more(length, dimension, errors):
    code = bch_code(length, dimension)
    codewords = code.encode(random_messages(code, 20))
    assert code.errors_corrected() == errors
    within = code.decode(codewords ^ random_errors(code, 20, errors))
    assert np.array_equal(within.codeword, codewords)
    beyond = codewords ^ random_errors(code, 20, errors + 1)
    assert code.decode(beyond).uncorrectable.all()
    assert np.array_equal(code.decode(beyond).codeword, beyond)
    assert code.decode(codewords ^ random_errors(code, 20, 3), max_errors=2).uncorrectable.all()
    assert code.decode_nearest(codewords[0] ^ random_errors(code, 1, errors)[0]).positions


def test_a_long_bch_code_takes_errors_beside_erasures():
    code = bch_code(1023, 913)
    codewords, erased = code.encode(random_messages(code, 20)), np.arange(1023) < 10
    errors = np.roll(np.pad(random_errors(bch_code(1013, 903), 20, 6), ((0, 0), (0, 10))), 10, 1)
    assert np.array_equal(code.decode(codewords ^ errors, erased=erased).codeword, codewords)


def test_the_algebra_agrees_with_the_table_on_any_word():
    code = bch_code(31, 16)
    words = np.random.default_rng(0).integers(2, size=(2000, 31))
    ours, table = code.decode(words), LinearCode(check_matrix=code.check_matrix).decode(words)
    assert np.array_equal(ours.codeword, table.codeword)
    assert np.array_equal(ours.status, table.status)


def test_a_distance_that_is_only_bounded_is_not_called_exact():
    with pytest.raises(LimitError, match="is 23 or more"):
        bch_code(1023, 913).minimum_distance()
    (facts,) = records(run("code", "info", "bch", "--json").stdout)
    assert (facts["minimum_distance"], facts["corrects"], facts["detects"]) == (None, 11, 22)


@pytest.mark.parametrize(
    ("name", "q", "message"),
    [
        ("cyclic:8,x^3+x+1", 2, "x^3+x+1 does not divide x^8-1 over GF(2)"),
        ("cyclic:7,x^99999", 2, "takes a polynomial of degree 1 to 6"),
        ("cyclic:7,x+x", 2, "takes a polynomial of degree 1 to 6"),
        ("cyclic:7,x^3+y", 2, "'+y' is no term"),
        ("golay:23,11", 2, "the binary ones are golay:23,12"),
        ("golay:23,12", 3, "golay:23,12 is over GF(2)"),
        ("rm:4,3", 2, "the order R from 0 to M"),
        ("bch:15,8", 2, "the nearest is bch:15,7"),
        ("bch:15,7", 3, "bch codes are binary"),
    ],
)
def test_mistakes_name_the_cause(name, q, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        named_code(name, q=q)
