"""A file that was moved without its sidecar."""

import os
import shutil

import pytest

from tests.archive.forked import cli, guarded, one, protect, snapshot, statuses
from tests.archive.harm import DATA, TREE, cut, flips, noise
from tests.support import rot, write_old


def origins(*words):
    done = cli(*words, "--json")
    moved = [line for line in done.lines if "moved_from" in line]
    return done.exit, {os.path.basename(line["path"]): line["moved_from"] for line in moved}


@pytest.mark.parametrize("touched", [False, True])
def test_a_move_is_recognised_and_update_follows_it(tree, touched):
    (tree / "a").rename(tree / "sub/moved")
    if touched:
        os.utime(tree / "sub/moved")
    before, expected = snapshot(tree), (0, {"moved": str(tree / "a")})
    assert origins("verify", "-r", tree) == origins("repair", "-r", tree) == expected
    assert snapshot(tree) == before
    assert origins("protect", "-r", "--update", tree) == expected
    assert set(snapshot(tree)) == set(before) - {"a.eccp"} | {"sub/moved.eccp"}
    assert origins("verify", "-r", tree) == (0, {})


def test_a_moved_file_keeps_its_code(tmp_path):
    guarded(tmp_path / "old", DATA, "--code", "rect:4x4").rename(tmp_path / "new")
    assert one("protect", "-r", "--update", tmp_path)["code"] == "rect:4x4"


def test_another_file_of_the_same_size_and_time_is_no_move(tree):
    (tree / "a").unlink()
    write_old(tree / "new", noise(len(TREE["a"]), "new"))
    exit, found = statuses("protect", "-r", "--update", tree)
    assert (exit, found["a"], found["new"]) == (4, "missing", "protected")


def test_of_two_copies_one_is_the_move(tree):
    shutil.copy2((tree / "a").rename(tree / "first"), tree / "second")
    assert origins("protect", "-r", "--update", tree) == (0, {"first": str(tree / "a")})


@pytest.mark.parametrize("damage", [flips(9), cut(19_000, 1000)], ids=["flip", "cut"])
@pytest.mark.parametrize("flags", [[], ["--update"], ["--prune"]])
def test_moved_rot_gets_no_fresh_parity_and_keeps_its_old(tmp_path, damage, flags):
    moved = guarded(tmp_path / "a", TREE["a"]).rename(tmp_path / "moved")
    rot(moved, damage)
    before = snapshot(tmp_path)
    done = cli("protect", "-r", tmp_path, *flags)
    assert (done.exit, b"repair mends it where it is" in done.stdout) == (3, True)
    assert snapshot(tmp_path) == before
    assert origins("repair", moved) == (0, {"moved": str(tmp_path / "a")})
    assert moved.read_bytes() == TREE["a"]
    protect("-r", tmp_path, *flags)
    assert sorted(os.listdir(tmp_path)) == ["moved", "moved.eccp", "moved.eccu"]


def test_rot_is_noticed_in_a_renamed_folder_of_files_with_one_size_and_time(tmp_path):
    tree, names = tmp_path / "tree", [f"{number:02}" for number in range(12)]
    for name in names:
        write_old(tree / "old" / name, noise(9000, name))
    protect("-r", tree, "--store", tmp_path / "store")
    rot((tree / "old").rename(tree / "new") / "09", flips(9))
    done = cli("protect", "-r", "--prune", tree, "--store", tmp_path / "store", "--json")
    unusual = [(line["path"], line["status"]) for line in done.lines if not line.get("written")]
    assert (done.exit, unusual) == (3, [(str(tree / "new/09"), "repairable")])
    assert os.listdir(tmp_path / "store/old") == ["09.eccp"]
