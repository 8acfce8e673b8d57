import numpy as np
import pytest

from eccstream import kernel
from eccstream.codes.spec import parse_spec
from eccstream.stripes.code import stripe_code
from eccstream.stripes.kernels import row_crcs
from eccstream.stripes.load import stripe_load
from eccstream.stripes.repair import Health, errors_of, mend
from eccstream.stripes.rotation import shard_shifts, to_stored_order, to_stripe_order

LONGEST = "bch:1023,913"


class Stripe:
    """One stripe with noise, rows known to be lost, and overwritten rows that are not marked."""

    def __init__(self, name, rate=0.0, missing=0, garbage=0, turn=0, seed=1):
        self.code, self.turn = stripe_code(parse_spec(name)), turn
        rng, length = np.random.default_rng(seed), self.code.length
        self.clean = rng.integers(0, 256, (length, 1, 1024), np.uint8)
        self.code.fill_parity(self.clean)
        self.grid = self.clean.copy()
        at = rng.integers(0, 8 * self.grid.size, int(8 * self.grid.size * rate))
        np.bitwise_xor.at(self.grid.reshape(-1), at >> 3, (1 << (at & 7)).astype(np.uint8))
        rows = rng.choice(length, missing + garbage, replace=False)
        self.grid[rows, 0] = rng.integers(0, 256, (len(rows), 1024), np.uint8)
        self.missing = np.zeros((length, 1), bool)
        self.missing[rows[:missing]] = True
        self.measure()

    def measure(self):
        turn = self.turn
        self.residuals = (row_crcs(self.grid[:, 0], turn) ^ row_crcs(self.clean[:, 0], turn))[
            :, None
        ]
        self.wrong_bits = np.bitwise_count(self.grid ^ self.clean).sum(axis=2)

    def mend(self):
        return mend(self.code, self.grid, slice(None), self.residuals, self.missing, self.turn)

    def is_mended_exactly(self):
        flipped = self.mend().flipped
        return (self.grid == self.clean).all() and (flipped == self.wrong_bits).all()


@pytest.mark.parametrize(
    "damage",
    [
        (LONGEST, 0, 100),
        (LONGEST, 1e-5, 0, 0, 409),
        (LONGEST, 1e-4),
        (LONGEST, 6e-3, 0, 0, 409),  # columns and rows in turn
        (LONGEST, 3e-3, 10),  # Berlekamp-Massey beside a few erasures
        (LONGEST, 1.1e-3, 52),  # pairs in columns beside many
        (LONGEST, 1e-4, 100),  # rows that look alike
        (LONGEST, 1e-4, 0, 75),  # garbage found by the span of a sample
        ("bch:591,521", 5e-3),
        ("bch:1023,513", 3e-2),
        ("bch:1023,1003", 3e-4),
        ("bch:30,20", 2e-3),
    ],
    ids=str,
)
def test_damage_within_reach_is_mended_exactly(damage):
    assert Stripe(*damage).is_mended_exactly()


@pytest.mark.parametrize("overwritten", [8, 60, 900])
def test_the_partly_overwritten_row_at_the_end_of_a_run_is_found_in_noise(overwritten):
    stripe = Stripe(LONGEST, 1e-3, 52)
    row = int(stripe.missing.argmin())
    stripe.grid[row, 0, :overwritten] = 0
    stripe.measure()
    assert stripe.is_mended_exactly()


@pytest.mark.parametrize("start", [0, 500, 1023 - 52])
def test_an_overwritten_run_that_nothing_marks_is_found_in_noise(start):
    stripe = Stripe(LONGEST, 1e-3)
    stripe.grid[start : start + 52] = np.random.default_rng(0).integers(0, 256, (52, 1, 1024))
    stripe.measure()
    assert stripe.is_mended_exactly()


def test_flips_in_the_stored_crcs_are_mended_too():
    stripe = Stripe(LONGEST, 5e-3)
    stripe.residuals[::6, 0] ^= np.uint32(1) << np.arange(171, dtype=np.uint32) % 32
    assert stripe.is_mended_exactly()


@pytest.mark.parametrize("damage", [(LONGEST, 0, 0, 80), (LONGEST, 1e-3)], ids=str)
def test_a_stripe_is_mended_without_its_crcs(damage):
    stripe = Stripe(*damage)
    stripe.residuals[:] = 0
    assert stripe.is_mended_exactly()


@pytest.mark.parametrize(
    "damage",
    [(LONGEST, 0, 111), (LONGEST, 0, 0, 200), (LONGEST, 1e-2), (LONGEST, 2e-3, 52)],
    ids=str,
)
def test_a_hopeless_stripe_is_lost_and_left_as_it_was(damage):
    stripe = Stripe(*damage)
    before, mended = stripe.grid.copy(), stripe.mend()
    assert mended.lost.all()
    assert (stripe.grid == before).all()
    assert ((mended.assess(False).health == Health.LOST) == (stripe.wrong_bits > 0)).all()


def test_guesses_are_unsure_with_few_checks_to_spare():
    assert [Stripe(LONGEST, 1e-4, lost).mend().unsure[0] for lost in (60, 95)] == [False, True]


@pytest.mark.parametrize(
    "damage", [("bch:255,223", 3e-3), ("bch:300,255", 3e-2), ("bch:300,255", 5e-4, 15)]
)
def test_every_kernel_comes_to_the_same_result(damage):
    results, before = [], kernel.in_use()
    try:
        for variant in kernel.variants():
            kernel.use(variant)
            stripe = Stripe(*damage)
            mended = stripe.mend()
            results.append((stripe.grid.tobytes(), mended.lost[0], mended.unsure[0]))
    finally:
        kernel.use(before)
    assert len(set(results)) == 1


def test_errors_follow_from_the_syndromes_alone():
    stripe = Stripe(LONGEST, 1e-4, 30)
    syndromes, errors = stripe.code.syndromes(stripe.grid), np.zeros_like(stripe.grid)

    def correct(rows, stripes, bits):
        errors[np.ix_(rows, stripes)] = bits

    errors_of(stripe.code, syndromes, stripe.residuals, stripe.missing, correct)
    assert (errors == stripe.grid ^ stripe.clean).all()


@pytest.mark.parametrize(
    ("name", "missing", "rate"),
    [(LONGEST, 0, 6.3e-3), (LONGEST, 52, 1.2e-3), ("bch:591,521", 0, 5.9e-3)],
)
def test_a_load_of_one_is_about_where_mending_ends(name, missing, rate):
    below, above = (Stripe(name, share * rate, missing) for share in (0.8, 1.5))
    assert 0.75 < below.mend().assess(True).capacity_used < 0.85
    assert above.mend().lost.all()


def test_lost_sectors_load_a_long_code_by_the_checks_that_they_take():
    assert stripe_load(stripe_code(parse_spec(LONGEST)), 55, 100, 1024) == 0.5


@pytest.mark.parametrize("stripes", [2, 19, 64, 1150])
def test_a_hole_at_the_period_of_a_shard_is_spread_over_the_stripes(stripes):
    shifts = np.array(shard_shifts(parse_spec(LONGEST), stripes))
    for shards in range(1, 41):
        period = max(20, shards * stripes)
        lost = (np.arange(0, 1023 * stripes, period)[:, None] + np.arange(period // 20)).ravel()
        lost = lost[lost < 1023 * stripes]
        assert np.bincount((lost + shifts[lost // stripes]) % stripes).max() <= 85


@pytest.mark.parametrize("width", [1, 200])
def test_a_cell_moves_to_its_stripe_and_back(width):
    shifts = shard_shifts(parse_spec("bch:15,7"), 5)
    stored = np.arange(15 * 5 * width).reshape(15, 5, width)
    turned = to_stripe_order(stored.copy(), shifts)
    assert all((turned[j, (3 + shift) % 5] == stored[j, 3]).all() for j, shift in enumerate(shifts))
    assert (to_stored_order(turned, shifts) == stored).all()
