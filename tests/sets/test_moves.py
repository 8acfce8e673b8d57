"""Members are found by content, and never rebuilt or overwritten for having moved."""

import os
import shutil
import unicodedata

import pytest

from eccstream import archive
from tests.archive.harm import flips, noise
from tests.sets.trees import FILES, plant, protect, repair, state, update, verify
from tests.support import rot, write_old


def test_a_renamed_file_is_not_rebuilt_and_still_serves_the_others(top):
    (top / "big").rename(top / "docs/renamed")
    (top / "docs/empty").rename(top / "nothing")
    os.utime(top / "docs/renamed")
    expected = state(top)
    (top / "photos/7").unlink()
    assert repair(top) == {
        "docs/renamed": "clean from big",
        "nothing": "clean from docs/empty",
        "photos/7": "repaired member_rebuilt",
    }
    assert state(top) == expected


def test_a_renamed_folder_takes_along_what_is_empty_damaged_or_gone(top):
    (top / "docs").rename(top / "papers")
    expected = state(top)
    (top / "papers/old/c").unlink()
    rot(top / "papers/b", flips(100))
    assert repair(top) == {
        "papers/a": "clean from docs/a",
        "papers/b": "repaired from docs/b",
        "papers/empty": "clean from docs/empty",
        "papers/old/c": "repaired member_rebuilt",
    }
    assert state(top) == expected


def test_one_file_taken_out_of_a_lost_folder_does_not_move_the_folder(top):
    (top / "new").mkdir()
    (top / "docs/a").rename(top / "new/a")
    expected = state(top)
    shutil.rmtree(top / "docs")
    repair(top)
    assert state(top) == expected


def test_files_of_one_size_and_time_that_were_renamed_and_damaged(tmp_path):
    protect(plant(tmp_path, {f"{n}": noise(40_000, n) for n in range(8)}))
    for n in range(8):
        (tmp_path / f"{n}").rename(tmp_path / f"x{7 - n}")
    expected = state(tmp_path)
    for path in tmp_path.glob("x*"):
        rot(path, flips(3))
    assert repair(tmp_path) == {f"x{7 - n}": f"repaired from {n}" for n in range(8)}
    assert state(tmp_path) == expected


def test_an_unrelated_file_of_the_same_size_and_time_is_not_taken_for_a_member(top):
    (top / "docs/a").unlink()
    write_old(top / "other", noise(9000, "other"))
    assert repair(top) == {"docs/a": "repaired member_rebuilt", "other": "unprotected new_member"}
    assert (top / "other").read_bytes() == noise(9000, "other")


def test_files_of_one_time_that_took_each_others_names(tmp_path):
    protect(plant(tmp_path, {name: noise(3000, name) for name in "1256"}))
    for old, new in ("2", "3"), ("1", "2"), ("5", "6"):
        (tmp_path / old).rename(tmp_path / new)
    expected = state(tmp_path)
    found = repair(tmp_path)
    assert (found["2"], found["3"]) == ("clean from 1", "clean from 2")
    assert state(tmp_path) == expected


def test_a_member_copied_over_another_with_its_time_is_an_edit(top):
    shutil.copy2(top / "docs/a", top / "docs/b")
    assert repair(top) == {"docs/b": "modified copied_over"}
    assert repair(top, force=True) == {"docs/b": "repaired"}
    assert (top / "docs/b").read_bytes() == FILES["docs/b"]


def test_a_wiped_file_is_damage_though_a_member_is_just_as_blank(top):
    rot(top / "docs/a", lambda _: FILES["zeros"])
    assert repair(top) == {"docs/a": "repaired"}


def test_a_backup_beside_a_damaged_file_hides_nothing(top):
    shutil.copy2(top / "docs/a", top / "docs/a.bak")
    rot(top / "docs/a", flips(0))
    assert verify(top) == {"docs/a": "repairable", "docs/a.bak": "unprotected new_member"}


def test_names_in_another_case_or_unicode_form_are_the_same(tmp_path):
    protect(plant(tmp_path, {"Café/é.jpg": noise(5000), "Café/empty": b""}))
    folder = tmp_path / unicodedata.normalize("NFD", "Café")
    (tmp_path / "Café").rename(folder)
    (folder / "é.jpg").rename(folder / "É.JPG")
    (tmp_path / "parity.eccs").rename(tmp_path / "PARITY.ECCS")
    rot(folder / "É.JPG", lambda _: b"")
    assert repair(tmp_path) == {f"{folder.name}/É.JPG": "repaired"}


def test_pruning_does_not_forget_a_file_that_was_moved_and_damaged(top):
    (top / "docs/old/c").rename(top / "c2")
    rot(top / "c2", flips(3))
    stored = (top / "parity.eccs").read_bytes()
    assert update(top, prune=True) == {
        "c2": "repairable moved_and_damaged from docs/old/c",
        "parity.eccs": "modified set_not_written",
    }
    assert (top / "parity.eccs").read_bytes() == stored


@pytest.mark.parametrize("places", [[5000], range(0, 400_000, 499)], ids=["flip", "noise"])
def test_a_large_file_that_was_moved_without_its_time_and_damaged(top, places):
    (top / "big").rename(top / "moved")
    expected = state(top)
    rot(top / "moved", flips(*places))
    os.utime(top / "moved")
    assert update(top, prune=True)["parity.eccs"] == "modified set_not_written"
    assert repair(top) == {"moved": "repaired from big"}
    assert state(top) == expected


@pytest.mark.parametrize("force", [False, True])
def test_an_edited_copy_is_left_alone_and_helps_to_rebuild_a_large_file(top, force):
    edited = b"a new title" + FILES["big"][11:]
    (top / "copy").write_bytes(edited)
    (top / "big").unlink()
    found = repair(top, force=force)
    assert found == {"big": "repaired member_rebuilt", "copy": "unprotected new_member"}
    assert ((top / "big").read_bytes(), (top / "copy").read_bytes()) == (FILES["big"], edited)


@pytest.mark.parametrize("other", [noise(400_000, "other"), bytes(399_999) + b"1"], ids=len)
def test_a_file_is_not_taken_for_a_lost_one_by_its_size(top, other):
    (top / "big").unlink()
    write_old(top / "other", other)
    expected = state(top)
    assert repair(top) == {"big": "missing member_lost", "other": "unprotected new_member"}
    assert state(top) == expected


def test_damaged_files_that_took_each_others_names(tmp_path):
    protect(plant(tmp_path, {name: noise(9000, name) for name in "1256"}))
    for old, new in "23", "12", "5x", "65", "x6":
        (tmp_path / old).rename(tmp_path / new)
    expected = state(tmp_path)
    for name in "256":
        rot(tmp_path / name, flips(50))
    assert repair(tmp_path) == {
        "2": "repaired from 1",
        "3": "clean from 2",
        "5": "repaired from 6",
        "6": "repaired from 5",
    }
    assert state(tmp_path) == expected


def test_one_of_two_swapped_files_is_restored_to_a_file(top, tmp_path):
    for old, new in ("a", "x"), ("b", "a"), ("x", "b"):
        (top / "docs" / old).rename(top / "docs" / new)
    outcomes = archive.repair(top / "docs/a", output=tmp_path / "out")
    assert [outcome.status for outcome in outcomes] == ["clean"]
    assert (tmp_path / "out").read_bytes() == FILES["docs/b"]
