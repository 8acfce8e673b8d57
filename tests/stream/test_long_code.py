"""What a container with the long code must survive, and what it says of it."""

import numpy as np
import pytest

import eccstream
from eccstream.container.check import survey
from eccstream.container.damage_map import DamageMap
from eccstream.disk.reading import open_regular
from eccstream.scrub.describe import describe_container
from tests.archive.harm import all_of, cut, insert, run_of, zeros
from tests.support import KIB, MIB, random_bytes

DATA = random_bytes(MIB)
CONTAINER = eccstream.encode(DATA, code="bch")
SIZE = len(CONTAINER)


def noisy(rate, seed=0):
    def change(data):
        data, rng = np.frombuffer(data, np.uint8).copy(), np.random.default_rng(seed)
        at = rng.integers(0, 8 * len(data), int(8 * len(data) * rate))
        np.bitwise_xor.at(data, at >> 3, (1 << (at & 7)).astype(np.uint8))
        return data.tobytes()

    return change


def lost_blocks(share, seed=0):
    blocks = np.random.default_rng(seed).permutation(SIZE // 4096)[: int(share * SIZE / 4096)]
    return all_of(*(zeros(4096 * int(block), 4096) for block in blocks))


def map_of(container, tmp_path):
    (tmp_path / "c").write_bytes(container)
    damage_map = DamageMap()
    with open_regular(str(tmp_path / "c")) as file:
        survey(file, damage_map=damage_map)
    return damage_map.drawn(), damage_map.cell_bytes


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(run_of(0, SIZE // 10), id="a tenth at the head"),
        pytest.param(cut(SIZE - SIZE // 10, SIZE), id="the last tenth cut off"),
        pytest.param(lost_blocks(0.06), id="6% of the blocks"),
        pytest.param(
            all_of(*(run_of(at, SIZE * 9 // 1000) for at in range(777, SIZE, SIZE // 10))),
            id="ten runs",
        ),
        pytest.param(all_of(*(zeros(at, KIB) for at in range(0, SIZE, 20 * KIB))), id="a comb"),
        pytest.param(all_of(noisy(1e-3), zeros(300_000, SIZE // 20)), id="noise and a run"),
        pytest.param(
            all_of(noisy(3e-3), cut(5000, 1024), insert(900_000, 7)), id="noise and slips"
        ),
    ],
)
def test_a_mebibyte_survives(damage):
    assert eccstream.decode(damage(CONTAINER)) == DATA


@pytest.mark.parametrize("seed", range(3))
def test_every_flip_of_heavy_noise_is_counted_in_each_frame(seed):
    container = eccstream.encode(DATA * 2, code="bch", span=900 * KIB)
    damaged = noisy(5e-3, seed)(container)
    wrong = np.bitwise_count(np.frombuffer(container, np.uint8) ^ np.frombuffer(damaged, np.uint8))
    report = eccstream.verify(damaged)
    assert (report.frames, report.corrected_bits) == (2, wrong.sum())
    assert (report.rebuilt_sectors, report.resyncs) == (0, 0)
    assert 0.75 < report.capacity_used < 0.9


def test_noise_in_which_no_label_is_whole_is_mended_by_a_code_that_can():
    container = eccstream.encode(DATA[:400_000], code="bch:1023,513,fit")
    assert eccstream.decode(noisy(2.5e-2)(container)) == DATA[:400_000]


def test_such_noise_is_otherwise_damage_and_not_another_kind_of_file():
    with pytest.raises(eccstream.DamageError):
        eccstream.decode(noisy(4e-2)(CONTAINER))


def test_a_lost_sector_in_noise_is_a_slip_though_the_labels_after_it_are_nearly_right():
    report = eccstream.verify(noisy(2e-3)(cut(SIZE - 40 * KIB, KIB)(CONTAINER + CONTAINER[-KIB:])))
    assert report.resyncs == 1


@pytest.mark.parametrize("code", ["secded:72,64", "bch"])
@pytest.mark.parametrize("bit", [11, 12, 13, 23, 70, 73])
def test_a_bit_that_is_wrong_in_every_label_is_no_newer_format(code, bit):
    sectors = np.frombuffer(eccstream.encode(DATA[:9000], code), np.uint8).reshape(-1, KIB).copy()
    sectors[:, bit // 8] ^= 1 << bit % 8
    with pytest.raises(eccstream.EccError) as caught:
        eccstream.decode(sectors.tobytes())
    assert not isinstance(caught.value, eccstream.VersionError)


def test_the_run_that_info_promises_is_survived(tmp_path):
    container = eccstream.encode(DATA[:150_000], code="bch:31,21")
    (tmp_path / "c").write_bytes(container)
    with open_regular(str(tmp_path / "c")) as file:
        facts = describe_container(file)
    assert (facts.format, facts.sure_sectors, facts.longest_run_bytes) == (2, 4, 72 * KIB + 1)
    for start in range(KIB - 1, len(container) - facts.longest_run_bytes, 3 * KIB):
        assert eccstream.decode(run_of(start, facts.longest_run_bytes)(container)) == DATA[:150_000]


@pytest.mark.parametrize("lost", [30, 95])
def test_the_map_of_a_lost_frame_shows_where_the_damage_lies(lost, tmp_path):
    marks, cell = map_of(zeros(2 * 8192, lost * 8192)(CONTAINER), tmp_path)
    assert (cell, marks) == (8192, ".." + "X" * lost + "." * (len(marks) - lost - 2))
