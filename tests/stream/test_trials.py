import lzma
from collections import Counter
from pathlib import Path

import pytest

import eccstream
from eccstream import archive
from tests.stream.trials import (
    CODES,
    LONG_CODES,
    any_damage,
    salvage_is_right,
    sidecar_damage,
    within_guarantee,
)
from tests.support import write_old

pytestmark = pytest.mark.slow


def kept(name):
    return lzma.decompress((Path(__file__).parent / "regressions" / f"{name}.xz").read_bytes())


@pytest.mark.parametrize(
    ("trial", "codes", "count", "exact"),
    [
        (any_damage, CODES, 250, 215),
        (within_guarantee, CODES, 250, 250),
        (sidecar_damage, CODES, 250, 243),
        (any_damage, LONG_CODES, 60, 50),
        (within_guarantee, LONG_CODES, 40, 40),
        (sidecar_damage, LONG_CODES, 40, 37),
    ],
    ids=lambda value: {id(CODES): "short", id(LONG_CODES): "long"}.get(id(value)),
)
def test_so_many_trials_come_back_exact_and_the_rest_are_refused(trial, codes, count, exact):
    verdicts = Counter(trial(seed, codes) for seed in range(count))
    assert verdicts["exact"] >= exact
    assert verdicts["exact"] + verdicts["refused"] == count


@pytest.mark.parametrize(
    ("name", "lost"),
    [
        (
            "hit_label_in_many_frames",
            [(40800, 41808), (42816, 43824), (44832, 45840), (46848, 47808)],
        ),
        ("hit_label_in_one_frame", [(2976, 3984), (13056, 16857)]),
    ],
)
def test_salvage_doubts_a_sector_whose_label_was_hit(name, lost):
    damaged = kept(f"{name}.ecc")
    with pytest.raises(eccstream.DamageError) as failure:
        eccstream.decode(damaged)
    assert failure.value.report.lost_ranges == lost
    assert salvage_is_right(damaged, kept(f"{name}.original"))


@pytest.mark.parametrize("name", ["sealed_sectors_rect_2x3", "sealed_sectors_rect_8x8"])
def test_a_sidecar_mends_a_cut_in_a_file_of_small_sealed_sectors(name, tmp_path):
    (tmp_path / "f.eccp").write_bytes(kept(f"{name}.eccp"))
    path = write_old(tmp_path / "f", kept(f"{name}.damaged"))
    assert [outcome.status for outcome in archive.repair(path)] == ["repaired"]
    assert path.read_bytes() == kept(f"{name}.original")
