"""What a file with a format 2 sidecar survives, in one band and in several."""

import os

import pytest

from eccstream import archive
from eccstream.codes.spec import parse_spec
from eccstream.parity import faults, rebuild
from eccstream.parity import making as spread_body
from eccstream.parity.spread import Spread
from tests.archive.harm import all_of, cut, flips, insert, run_of, zeros
from tests.sidecar.pairs import BLOCK, Pair, bit_errors, lost_blocks
from tests.stream import trials
from tests.support import KIB, MIB, random_bytes, rot

SIZE = 2 * MIB + 345
CODE = parse_spec("bch:1023,913")
LAYOUTS = {"one band": None, "three bands": Spread(CODE, SIZE, 256, 3)}


@pytest.fixture(params=LAYOUTS)
def pair(request, tmp_path):
    return Pair(tmp_path, random_bytes(SIZE), LAYOUTS[request.param])


DAMAGE = {
    "a tenth": run_of(777_777, SIZE // 10),
    "a tenth cut off": cut(SIZE - SIZE // 10, SIZE // 10),
    "ten runs": all_of(*(run_of(n * 200_003, SIZE * 9 // 1000) for n in range(10))),
    "overwritten blocks": lost_blocks(0.06, filler=None),
    "a comb": all_of(*(zeros(at, BLOCK) for at in range(0, SIZE - BLOCK, 20 * BLOCK))),
    "noise and a hole": all_of(bit_errors(1e-3), zeros(1_000_001, SIZE // 20)),
    "noise and erased flash": all_of(bit_errors(1e-4), lost_blocks(0.04, filler=255)),
    "noise and a slip": all_of(bit_errors(1e-4), cut(300_000, 5)),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_it_survives(pair, damage):
    assert 0 < pair.mended(DAMAGE[damage]).capacity_used <= 1


def test_lost_blocks_in_both(pair):
    pair.mended(lost_blocks(0.06), lost_blocks(0.06))


def test_heavy_noise_is_counted(tmp_path):
    report = Pair(tmp_path, random_bytes(MIB)).mended(bit_errors(5e-3))
    assert (report.corrected_bits, report.rebuilt_sectors) == (int(8 * MIB * 5e-3), 0)


def test_slips_and_flips_are_counted(pair):
    report = pair.mended(all_of(flips(5, 2_000_000), cut(1_500_000, 3), insert(400_000, 3)))
    assert (report.corrected_bits, report.rebuilt_sectors, report.resyncs) == (2, 2, 1)


def test_sectors_that_fit_a_wrong_shift_by_their_own_crcs_are_not_believed():
    assert trials.sidecar_damage(343, trials.LONG_CODES) == "exact"


def test_two_sectors_with_a_spoilt_one_between_them_prove_a_shift():
    assert trials.sidecar_damage(3740) == "exact"


def test_through_working_files(tmp_path, monkeypatch):
    expected = Pair(tmp_path / "roomy", random_bytes(SIZE), LAYOUTS["three bands"]).healthy
    monkeypatch.setattr(spread_body, "_TABLE_MEMORY", 0)
    monkeypatch.setattr(faults, "_MEMORY", 20_000)
    monkeypatch.setattr(rebuild, "_LITTLE_MEMORY", 20_000)
    monkeypatch.setattr(rebuild, "_BAND_MEMORY", 0)
    pair = Pair(tmp_path / "tight", random_bytes(SIZE), LAYOUTS["three bands"])
    assert pair.healthy == expected
    pair.mended(all_of(bit_errors(1e-4), lost_blocks(0.04)))


@pytest.mark.parametrize("size", [0, 1, 9, 4096, 4097, 100_000])
def test_a_small_file_that_asks_for_the_long_code_survives_a_block(tmp_path, size):
    pair = Pair(tmp_path, random_bytes(size), code="bch")
    assert isinstance(pair.header.layout, Spread)
    pair.mended(run_of(0, min(size, BLOCK)) if size else insert(0, 3))


RUIN = {
    "head": lambda data: zeros(0, len(data) // 5)(data),
    "middle": lambda data: run_of(len(data) // 2, len(data) // 7)(data),
    "tail": lambda data: data[: len(data) * 3 // 4],
}


@pytest.mark.parametrize("ruin", RUIN)
def test_what_is_left_of_a_ruined_sidecar_mends_a_little_and_is_made_anew(pair, ruin):
    pair.mended(all_of(flips(1_234_567), zeros(8 * BLOCK, 2 * BLOCK)), RUIN[ruin])


def test_a_piece_whose_digests_are_both_lost_counts_as_lost(tmp_path):
    pair = Pair(tmp_path, random_bytes(SIZE), LAYOUTS["three bands"])
    rot(pair.sidecar, lambda data: data[: len(data) * 2 // 5])
    survey = pair.survey()
    assert (survey.unchecked, survey.differs) == (True, False)
    lost = sum(stop - start for start, stop in survey.report.lost_ranges)
    assert 0.3 < lost / SIZE < 0.35  # the last band


@pytest.mark.parametrize("damage", [lost_blocks(0.2), bit_errors(3e-2), run_of(0, SIZE)])
def test_beyond_repair_nothing_is_written(tmp_path, damage):
    pair = Pair(tmp_path, random_bytes(SIZE))
    damaged = rot(pair.path, damage)
    (outcome,) = archive.repair(pair.path)
    assert (outcome.status, outcome.report.capacity_used) == ("beyond_repair", 1)
    assert (pair.path.read_bytes(), pair.sidecar.read_bytes()) == (damaged, pair.healthy)


@pytest.mark.parametrize(
    ("code", "before", "after", "kept"),
    [
        (None, 100 * KIB, MIB, "secded:72,64"),
        (None, MIB, 100 * KIB, "bch:1023,913"),
        ("bch:255,223", MIB, 2 * MIB, "bch:255,223"),
    ],
)
def test_update_keeps_the_code(tmp_path, code, before, after, kept):
    pair = Pair(tmp_path, random_bytes(before), code=code)
    pair.path.write_bytes(random_bytes(after))
    (outcome,) = archive.protect(pair.path, update=True)
    assert (outcome.status, outcome.report.code) == ("protected", kept)
    assert pair.header.layout.size == after


def test_a_moved_file_is_known_by_its_sidecar(pair):
    os.rename(pair.path, pair.path.with_name("moved"))
    os.utime(pair.path.with_name("moved"))
    outcomes = archive.verify(pair.path.parent, recursive=True)
    assert [outcome.extras.get("moved_from") for outcome in outcomes] == [str(pair.path)]
