"""The formulas against exhaustion, the trials against the formulas, and the command."""

import math
from pathlib import Path

import numpy as np
import pytest

import eccstream
from eccstream.codes import LinearCode, named_code
from eccstream.codes.algebra import Array
from eccstream.codes.spec import parse_spec
from eccstream.simulate.bare import simulate_bare
from eccstream.simulate.exact import exact_shares
from eccstream.simulate.levels import error_rates, run_lengths
from eccstream.simulate.pipeline import simulate_stream
from eccstream.simulate.points import FATES, Level, wilson_interval
from tests.codes import brute
from tests.codes.commands import assert_refused, records, run
from tests.codes.textbook import code_named

CODES = [
    *map(named_code, ["repeat:6", "parity:4", "hamming:7,4", "secded:13,8", "rect:2x3"]),
    named_code("hamming:5,3", q=5),
    named_code("repeat:5", q=3),
    code_named("no protection"),
]
DAMAGES = [Level("ber", 0.03), Level("ber", 0.5), Level("run", 3), Level("run", 99)]


def chance_of_each(errors: Array, damage: Level, q: int) -> Array:
    length, weights = errors.shape[1], np.count_nonzero(errors, axis=1)
    if damage.kind == "ber":
        rate = damage.amount
        return np.asarray((rate / (q - 1)) ** weights * (1 - rate) ** (length - weights))
    run = min(int(damage.amount), length)
    inside = [np.count_nonzero(errors[:, at : at + run], axis=1) for at in range(length - run + 1)]
    return np.asarray((inside == weights).mean(axis=0) / q**run)


@pytest.mark.parametrize("damage", DAMAGES, ids=repr)
@pytest.mark.parametrize("code", CODES, ids=repr)
def test_formula_and_trials_agree_with_exhaustion(code: LinearCode, damage: Level) -> None:
    errors = brute.all_words(code.length, code.q)
    chances, decoded = chance_of_each(errors, damage, code.q), code.decode(errors)
    wrong = decoded.message.any(axis=1) & ~decoded.uncorrectable
    expected = {
        "corrected": chances[~wrong & ~decoded.uncorrectable].sum(),
        "detected": chances[decoded.uncorrectable].sum(),
        "wrong": chances[wrong].sum(),
    }
    point = simulate_bare(code, damage, 20_000, seed=1)
    assert point.exact == pytest.approx(expected)
    for outcome in FATES:
        deviation = math.sqrt(abs(expected[outcome] * (1 - expected[outcome])) / point.trials)
        assert point.share(outcome) == pytest.approx(expected[outcome], abs=4 * deviation + 1e-9)


def test_tiny_shares_keep_their_digits() -> None:
    """Of three errors, those inside a codeword of weight 4 are mistaken for its fourth."""
    code = named_code("secded:72,64")
    shares = exact_shares(code, Level("ber", 1e-12))
    assert shares is not None
    assert shares["wrong"] / 1e-36 == pytest.approx(4 * code.weight_distribution()[4])
    assert shares["detected"] / 1e-24 == pytest.approx(math.comb(72, 2))


def test_wilson_interval() -> None:
    assert wilson_interval(5, 10) == pytest.approx((0.2366, 0.7634), abs=1e-4)
    assert wilson_interval(0, 20) == pytest.approx((0, 0.1611), abs=1e-4)


def test_lists_and_ranges() -> None:
    assert [d.amount for d in error_rates(["0.5,1e-4..1e-2"], 3)] == [1e-4, 1e-3, 1e-2, 0.5]
    assert [d.amount for d in run_lengths(["1K..4K", "1..2"], 3)] == [1, 2, 1024, 2048, 4096]


@pytest.mark.parametrize(
    ("damage", "outcome"),
    [
        (Level("ber", 1e-5), "corrected"),
        (Level("ber", 0.2), "detected"),
        (Level("run", 1000), "corrected"),
        (Level("run", 10**9), "detected"),
        (Level("blocks", 5), "corrected"),
        (Level("blocks", 50), "detected"),
    ],
)
def test_streams(damage: Level, outcome: str) -> None:
    point = simulate_stream(parse_spec("secded:72,64"), 65536, damage, 3, seed=0)
    assert dict(point.counts) == {outcome: 3}
    assert point.overhead == len(eccstream.encode(bytes(65536))) / 65536 - 1


def test_a_line_depends_on_the_seed_and_not_on_the_other_lines() -> None:
    options = "--ber", "0.1", "--trials", 5000, "--json"
    (alone,) = records(run("simulate", "secded:8,4", *options).stdout)
    assert records(run("simulate", "repeat:3", "secded:8,4", *options).stdout)[1] == alone
    (reseeded,) = records(run("simulate", "secded:8,4", *options, "--seed", 1).stdout)
    assert reseeded["detected"]["count"] != alone["detected"]["count"]
    assert (alone["code"], alone["overhead"], alone["ber"]) == ("secded:8,4", 1, 0.1)
    assert alone["corrected"]["exact"] == pytest.approx(0.9**8 + 8 * 0.1 * 0.9**7)
    assert sum(alone[outcome]["count"] for outcome in FATES) == alone["trials"] == 5000


def test_lost_blocks_part_the_long_code_from_the_default() -> None:
    lines = records(
        run("simulate", "--blocks", "6%", "--size", "2M", "--trials", 3, "--json").stdout
    )
    found = [(line["code"], line["blocks"], line["corrected"]["count"]) for line in lines]
    assert found == [("secded:72,64", 6, 0), ("bch", 6, 3)]


def test_the_table_fits_80_columns() -> None:
    done = run("simulate", "repeat:3", "--field", 3, "--ber", "1e-5,1e-3,0.1")
    assert 60 < max(map(len, done.stdout.splitlines())) <= 80


def test_plots(tmp_path: Path) -> None:
    png, svg = tmp_path / "bare.png", tmp_path / "stream.svg"
    assert run("simulate", "repeat:3", "--trials", 100, "--plot", png).returncode == 0
    assert png.read_bytes().startswith(b"\x89PNG")
    svg.write_text("mine")
    command = "simulate", "rect:4x4", "--stream", "--run", "1K", "--trials", 2, "--plot", svg
    assert_refused(run(*command), 1, "already exists")
    assert run(*command, "-f").returncode == 0
    assert "rect:4x4, overhead" in svg.read_text()


def test_plot_without_matplotlib(tmp_path: Path) -> None:
    prelude = "import sys; sys.modules['matplotlib'] = None"
    done = run("simulate", "--plot", tmp_path / "a.png", prelude=prelude)
    assert_refused(done, 1, "install eccstream with its [plot] extra")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("--ber nan", 2, "'nan' is not an error rate"),
        ("--run 0..4", 2, "at least 1 long"),
        ("--ber 0.1 --run 2", 2, "cannot be combined"),
        ("--blocks 101", 2, "'101' is not a percentage"),
        ("repeat:3 --stream", 2, "not a stream code"),
        ("--size 1M", 2, "add --stream"),
        ("--stream --size 1T", 1, "at most 64.0 MiB"),
        ("--plot out.txt", 2, "end it in .png, .svg or .pdf"),
    ],
)
def test_refusals(command: str, status: int, message: str) -> None:
    assert_refused(run("simulate", *command.split()), status, message)
