from functools import reduce
from operator import xor

import numpy as np
import pytest

from eccstream import kernel
from eccstream.codes.bch_polynomials import powers
from eccstream.codes.spec import parse_spec

pytestmark = pytest.mark.usefixtures("variant")


def rows(*shape):
    return np.zeros(shape, np.uint8)


def locate(spec, patterns):
    elements = powers(spec.field_bits)

    def value(pattern, odd):
        terms = (elements[(spec.length - 1 - at) * odd % len(elements)] for at in pattern)
        return reduce(xor, terms, 0)

    odds = range(1, 2 * spec.errors, 2)
    sums = np.array([[value(pattern, odd) for odd in odds] for pattern in patterns], np.uint16)
    found = np.empty(sums.shape, np.int16)
    kernel.locate_errors(sums.view(np.uint8), spec.primitive, spec.length, found.view(np.uint8))
    return [[at for at in row if at >= 0] for row in found.tolist()]


@pytest.mark.parametrize(
    "name", ["bch:7,1", "bch:15,5", "bch:200,160", "bch:1023,913", "bch:600,30"]
)
def test_up_to_t_errors_are_located(name):
    spec, rng = parse_spec(name), np.random.default_rng(0)
    patterns = [rng.choice(spec.length, n, replace=False).tolist() for n in range(spec.errors + 1)]
    patterns += [[0], [spec.length - 1], list(range(spec.errors))]
    assert locate(spec, patterns) == [sorted(pattern, reverse=True) for pattern in patterns]


def test_more_errors_give_nothing_or_another_codeword():
    spec, rng = parse_spec("bch:50,32"), np.random.default_rng(1)
    patterns = [rng.choice(50, 4 + i % 5, replace=False).tolist() for i in range(300)]
    found, columns = locate(spec, patterns), spec.check_columns()
    wrong = [pattern + guess for pattern, guess in zip(patterns, found, strict=True) if guess]
    assert len(wrong) == 22
    assert not any(reduce(xor, (columns[at] for at in both)) for both in wrong)


@pytest.mark.parametrize(("planes", "width"), [(0, 3), (1, 1), (13, 12), (110, 37)])
def test_columns_are_summed(planes, width):
    rng = np.random.default_rng(planes)
    bits = rng.integers(0, 256, (planes, width + 2), np.uint8)[:, 2:]
    terms, out = rng.integers(0, 256, (planes, 24), np.uint8), rows(8 * width, 24) + 1
    kernel.sum_columns(bits, terms, out)
    chosen = np.unpackbits(bits, axis=1, bitorder="little").T
    assert (out == np.bitwise_xor.reduce(chosen[:, :, None] * terms, axis=1)).all()


@pytest.mark.parametrize("count", [0, 1, 40])
def test_the_first_pair_is_found(count):
    rng = np.random.default_rng(count)
    spread = np.uint64(0x8000_0100_0001_0001)
    keys, targets = rng.integers(0, 256, count, np.uint64), np.arange(300, dtype=np.uint64)
    keys, targets = keys * spread, targets * spread
    out = np.empty((len(targets), 2), np.int16)
    kernel.find_pairs(keys, targets, out)
    first = {}
    for i, one in enumerate(keys.tolist()):
        for j, other in enumerate(keys.tolist()):
            first.setdefault(one ^ other, [i, j])
    assert out.tolist() == [first.get(target, [-1, -1]) for target in targets.tolist()]


@pytest.mark.parametrize(
    ("name", "arguments", "complaint"),
    [
        ("sum_columns", (rows(2, 1), rows(3, 8), rows(8, 8)), "a term a plane"),
        ("sum_columns", (rows(2, 1), rows(2, 8), rows(9, 8)), "a sum a column"),
        ("sum_columns", (rows(2, 1), rows(2, 4), rows(8, 4)), "equal words"),
        ("locate_errors", (rows(1, 4), 0x15, 15, rows(1, 4)), "primitive"),
        ("locate_errors", (rows(1, 4), 0x10, 15, rows(1, 4)), "primitive"),
        ("locate_errors", (rows(1, 4), 0x805, 15, rows(1, 4)), "primitive"),
        ("locate_errors", (rows(1, 4), 0x13, 16, rows(1, 4)), "fit the field"),
        ("locate_errors", (rows(1, 4), 0x13, 15, rows(2, 4)), "a place a sum"),
        ("locate_errors", (rows(1, 128), 0x13, 15, rows(1, 128)), "1 to 63"),
        ("find_pairs", (bytes(7), bytes(8), bytearray(4)), "words"),
        ("find_pairs", (bytes(1 << 18), bytes(8), bytearray(4)), "too many"),
        ("find_pairs", (bytes(8), bytes(8), bytearray(2)), "a pair a target"),
    ],
)
def test_wrong_sizes_are_refused(name, arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        getattr(kernel, name)(*arguments)
