import zlib
from itertools import combinations

import numpy as np
import pytest

from eccstream.codes.families import from_spec
from eccstream.codes.spec import CodeSpec, parse_spec
from eccstream.errors import UsageError
from eccstream.sidecar.layout import sidecar_overhead
from eccstream.stream.sector import stripe_code
from eccstream.stream.strength import container_overhead, strongest_code
from eccstream.stripes.kernels import row_crcs
from eccstream.stripes.repair import mend

SPECS = [
    *["hamming:3,1", "hamming:7,4", "hamming:12,8", "hamming:1023,1013", "secded:4,1"],
    *["secded:64,57", "secded:72,64", "secded:1036,1024", "rect:1x1", "rect:3x5", "rect:32x32"],
    *["bch:4,1", "bch:15,5", "bch:200,160", "bch:1023,913"],
]


def filled_grid(code, stripes, width, seed=0):
    grid = np.random.default_rng(seed).integers(0, 256, (code.length, stripes, width), np.uint8)
    code.fill_parity(grid)
    return grid


def mend_copy(code, clean, damaged, missing=None):
    def crcs(grid):
        return row_crcs(grid.reshape(-1, grid.shape[2])).reshape(grid.shape[:2])

    missing = np.zeros(clean.shape[:2], bool) if missing is None else missing
    return mend(code, damaged, slice(None), crcs(damaged) ^ crcs(clean), missing)


@pytest.mark.parametrize("name", SPECS)
@pytest.mark.parametrize("width", [8, 8200])
def test_parity_by_either_path_is_that_of_the_linear_code(name, width):
    spec = parse_spec(name)
    grid = filled_grid(stripe_code(spec), 1, width)[:, 0]
    for check in from_spec(spec).check_matrix:
        assert not np.bitwise_xor.reduce(grid[check.astype(bool)]).any()


def test_parity_of_shards_wider_than_a_band():
    code = stripe_code(parse_spec("hamming:7,4"))
    grid = filled_grid(code, 751, 1000)
    for stripe in (0, 250, 750):
        alone = grid[:, stripe : stripe + 1].copy()
        code.fill_parity(alone)
        assert (alone[:, 0] == grid[:, stripe]).all()


@pytest.mark.parametrize("count", [1, 31, 32, 600])
@pytest.mark.parametrize("turn", [0, 41])
def test_row_crcs_are_those_of_zlib(count, turn):
    rows = np.random.default_rng(count).integers(0, 256, (count, 100), np.uint8)
    expected = [zlib.crc32(bytes(row[turn:]) + bytes(row[:turn])) for row in rows]
    assert row_crcs(rows, turn).tolist() == expected


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("secded:72,64", 8),
        ("hamming:255,247", 8),
        ("hamming:7,4", 3),
        ("secded:64,57", 7),
        ("rect:8x8", 9),
        ("bch:40,22", 18),
    ],
)
def test_longest_run_is_solved_everywhere_and_one_more_is_not(name, run):
    code = stripe_code(parse_spec(name))

    def solvable(length):
        starts = range(code.length - length + 1)
        return all(code.plan_erasures(tuple(range(at, at + length))) for at in starts)

    assert (code.longest_run, solvable(run), solvable(run + 1)) == (run, True, False)


@pytest.mark.parametrize(
    "name", ["hamming:15,11", "secded:13,8", "rect:2x3", "bch:15,7", "bch:12,2"]
)
def test_every_sure_set_of_erasures_is_rebuilt(name):
    code = stripe_code(parse_spec(name))
    sets = list(combinations(range(code.length), code.sure_erasures))
    clean = filled_grid(code, len(sets), 16)
    damaged = clean.copy()
    for stripe, rows in enumerate(sets):
        damaged[rows, stripe] ^= 0xFF
    result = mend_copy(code, clean, damaged)
    assert (damaged == clean).all()
    assert result.flipped.sum() == 128 * code.sure_erasures * len(sets)


@pytest.mark.parametrize(
    ("name", "rate", "overwritten"),
    [
        ("secded:72,64", 2e-3, 0),
        ("secded:72,64", 1e-4, 3),
        ("secded:72,64", 1e-5, 7),
        ("hamming:71,64", 1e-3, 0),
        ("hamming:255,247", 2e-4, 0),
        ("rect:8x8", 2e-4, 2),
        ("rect:32x32", 1e-4, 1),
    ],
)
def test_noise_with_unmarked_runs_is_decoded_as_a_product_code(name, rate, overwritten):
    code, rng = stripe_code(parse_spec(name)), np.random.default_rng(3)
    clean = filled_grid(code, 8, 1024)
    damaged = clean ^ np.packbits(rng.random((*clean.shape[:2], 8192), np.float32) < rate, axis=2)
    damaged[20 : 20 + overwritten] = rng.integers(0, 256, (overwritten, 8, 1024), np.uint8)
    expected = np.bitwise_count(damaged ^ clean).sum(axis=2)
    result = mend_copy(code, clean, damaged)
    assert (damaged == clean).all()
    assert (result.flipped == expected).all()


def test_a_row_that_fools_its_crc_is_found_by_the_syndromes():
    code = stripe_code(parse_spec("secded:72,64"))
    clean = filled_grid(code, 1, 64)
    damaged = clean.copy()
    damaged[5, 0, 10:15] ^= np.frombuffer(bytes.fromhex("410671db01"), np.uint8)  # the polynomial
    assert zlib.crc32(damaged[5]) == zlib.crc32(clean[5])
    mend_copy(code, clean, damaged)
    assert (damaged == clean).all()


def test_a_lost_stripe_is_left_as_it_was():
    code = stripe_code(parse_spec("secded:72,64"))
    clean = filled_grid(code, 2, 64)
    damaged = clean.copy()
    damaged[:12, 0] = filled_grid(code, 1, 64, seed=1)[:12, 0]
    before = damaged.copy()
    assert mend_copy(code, clean, damaged).lost.tolist() == [True, False]
    assert (damaged == before).all()


@pytest.mark.parametrize(
    ("text", "nearest"),
    [
        ("hamming:8,4", "hamming:7,4 or secded:8,4"),
        ("secded:70,64", "secded:72,64 or secded:70,62"),
        ("hamming:4095,4083", "hamming:1035,1024"),
        ("rect:40x0", "rect:32x1"),
        ("bch:1023,900", "bch:1023,903 or bch:1023,893"),
        ("bch:2047,1800", "bch:1023,903 or bch:1023,893"),
        ("bch:0,0", "bch:4,1"),
    ],
)
def test_an_impossible_code_is_refused_with_the_nearest(text, nearest):
    with pytest.raises(UsageError, match=f"the nearest is {nearest}$"):
        parse_spec(text)


def test_a_spec_may_have_any_case():
    assert parse_spec("Rect:2X3") == CodeSpec("rect", 3, 2)


@pytest.mark.parametrize(
    ("percent", "overhead", "name"),
    [
        (100, container_overhead, "bch:1017,517,fit"),
        (14.3, container_overhead, "bch:990,880,fit"),
        (5, container_overhead, "bch:924,894,fit"),
        (3, container_overhead, "secded:803,792"),
        (2.6, container_overhead, "hamming:1014,1004"),
        (2, sidecar_overhead, "secded:808,797"),
    ],
)
def test_redundancy_picks_the_strongest_code_within_it(percent, overhead, name):
    assert str(strongest_code(percent, overhead)) == name
