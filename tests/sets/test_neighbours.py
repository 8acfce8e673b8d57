"""A set beside other parity, and one whose parity is used up: neither may cost a byte."""

import os

import pytest

from eccstream import archive, encode
from tests.archive.harm import flips, noise
from tests.sets.trees import FILES, news, plant, protect, repair, state, update, verify
from tests.support import rot


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("rival", ["docs/a", "docs"])
def test_an_edit_that_other_parity_has_accepted_is_no_damage(bare, tmp_path, rival, stored):
    where = {"store": tmp_path / "store"} if stored else {}
    protect(bare, **where)
    rot(bare / "docs/a", lambda data: b"edited" + data[6:])
    archive.protect(bare / rival, set=rival == "docs", **where)
    expected = state(bare)
    assert repair(bare, **where) == {"docs/a": "modified disputed"}
    assert state(bare) == expected
    assert repair(bare, force=True, **where) == {"docs/a": "repaired"}


def test_a_container_that_has_been_mended_is_not_damaged_again(bare):
    (bare / "docs/a.ecc").write_bytes(sound := encode(FILES["docs/a"]))
    rot(bare / "docs/a.ecc", flips(3000))
    protect(bare)
    assert repair(bare) == {"docs/a.ecc": "repaired"}
    assert repair(bare) == {"docs/a.ecc": "modified disputed"}
    assert (bare / "docs/a.ecc").read_bytes() == sound


def test_lone_flips_are_mended_with_no_parity_left(top):
    (top / "big").unlink()
    expected = state(top)
    rot(top / "docs/a", flips(0, 2000, 8999))
    assert repair(top) == {"big": "missing member_lost", "docs/a": "repaired"}
    assert state(top) == expected


def test_a_large_edit_does_not_let_an_update_seal_in_flips_elsewhere(top):
    (top / "big").write_bytes(noise(400_000, "edited"))
    rot(top / "docs/a", flips(0, 2000, 4000, 6000, 6010))
    os.utime(top / "docs/a")
    assert update(top) == {
        "docs/a": "modified flipped_bits",
        "parity.eccs": "modified set_not_written",
    }


def test_a_link_in_place_of_the_set_is_an_error(top, tmp_path):
    (top / "parity.eccs").symlink_to((top / "parity.eccs").rename(tmp_path / "away.eccs"))
    assert verify(top) == {"parity.eccs": "error"}


def test_a_walk_that_skips_members_does_not_drop_them(top):
    outcomes = archive.protect(top, recursive=True, update=True, exclude=["docs"])
    assert news(outcomes, top) == {
        "docs": "missing left_out",
        "parity.eccs": "modified set_not_written",
    }
    assert update(top, exclude=["docs"]) == {"docs": "missing pruned", "parity.eccs": "protected"}
    assert verify(top) == {}


def test_a_copy_to_the_folder_above_overwrites_no_member(tmp_path):
    top = plant(tmp_path / "top", {"a": FILES["docs/a"], "top/a": b"another"})
    protect(top)
    expected = state(top)
    [outcome] = archive.repair(top, output=tmp_path, force=True)
    assert (outcome.wrong_usage, state(top)) == (True, expected)


def test_a_set_elsewhere_may_not_pass_for_that_of_its_neighbours(bare, tmp_path):
    [outcome] = archive.protect(bare, set=True, output=tmp_path / "parity.eccs")
    assert (outcome.wrong_usage, os.listdir(tmp_path)) == (True, ["top"])
