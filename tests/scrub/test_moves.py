"""A file that was moved without its sidecar."""

import os
import shutil

import pytest

from eccstream import archive
from tests.archive.forked import cli, guarded, one, protect, snapshot, statuses
from tests.archive.harm import DATA, TREE, cut, flips, noise, run_of, zeros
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


def plant(tree, contents):
    for name, data in contents.items():
        write_old(tree / name, data)
    archive.protect(tree, recursive=True)


def scrub(tree):
    """What the weekly scrub found wrong."""
    outcomes = archive.protect(tree, recursive=True, prune=True) + archive.repair(
        tree, recursive=True
    )
    return {
        os.path.basename(outcome.path): outcome.reason for outcome in outcomes if not outcome.ok
    }


def held(tree):
    return {path.name: path.read_bytes() for path in tree.iterdir() if ".ecc" not in path.name}


ONE, TWO = noise(3000, "one"), noise(3000, "two")


@pytest.mark.parametrize("second", [TWO, flips(9)(ONE)], ids=["unlike", "nearly the same"])
@pytest.mark.parametrize("swapped", [False, True])
def test_content_that_another_sidecar_vouches_for_is_no_damage(tmp_path, second, swapped):
    plant(tmp_path, {"1": ONE, "2": second})
    for old, new in ["23", "12", *["31"] * swapped]:
        (tmp_path / old).rename(tmp_path / new)
    wanted = held(tmp_path)
    for outcomes in (archive.repair(tmp_path, recursive=True), archive.repair(tmp_path / "2")):
        assert "repaired" not in {outcome.status for outcome in outcomes}
    assert (scrub(tmp_path), scrub(tmp_path), held(tmp_path)) == ({}, {}, wanted)
    assert swapped or sorted(os.listdir(tmp_path)) == ["2", "2.eccp", "3", "3.eccp"]


def test_a_sidecar_stays_until_its_moved_file_is_mended(tmp_path):
    plant(tmp_path, {"1": ONE, "2": TWO})
    rot((tmp_path / "2").rename(tmp_path / "3"), flips(9))
    (tmp_path / "1").rename(tmp_path / "2")
    assert scrub(tmp_path) == {"3": "moved_and_damaged", "2": "sidecar_needed"}
    assert (scrub(tmp_path), held(tmp_path)) == ({}, {"2": ONE, "3": TWO})


def test_a_move_onto_a_twin_is_noticed_though_its_old_name_is_taken(tmp_path):
    plant(tmp_path, {"1": ONE, "2": TWO})
    (tmp_path / "1").rename(tmp_path / "2")
    (tmp_path / "1").write_bytes(b"new")
    assert (scrub(tmp_path), held(tmp_path)) == ({}, {"1": b"new", "2": ONE})


def test_a_copy_over_a_twin_is_left_to_the_user(tmp_path):
    plant(tmp_path, {"1": ONE, "2": TWO})
    shutil.copy2(tmp_path / "1", tmp_path / "2")
    assert (scrub(tmp_path), held(tmp_path)) == ({"2": "copied_over"}, {"1": ONE, "2": ONE})


@pytest.mark.parametrize("touched", [False, True])
@pytest.mark.parametrize("header", [b"", noise(2500)], ids=["unlike", "one header"])
def test_any_number_of_moved_and_damaged_files_are_mended(tmp_path, touched, header):
    contents = {f"{number}": header + noise(1500, number) for number in range(70 if header else 8)}
    plant(tmp_path, contents)
    for name in contents:
        rot((tmp_path / name).rename(tmp_path / f"new{name}"), flips(int(name) * 13))
        if touched:
            os.utime(tmp_path / f"new{name}", (1_700_000_000,) * 2)
    assert set(scrub(tmp_path).values()) == {"moved_and_damaged"}
    assert held(tmp_path) == {f"new{name}": data for name, data in contents.items()}


def test_a_large_file_is_known_though_its_head_is_gone(tmp_path):
    plant(tmp_path, {"old": (data := noise(2 << 20))})
    (tmp_path / "old").unlink()
    (tmp_path / "new").write_bytes(zeros(0, 100_000)(data))
    assert (scrub(tmp_path), held(tmp_path) == {"new": data}) == (
        {"new": "moved_and_damaged"},
        True,
    )


@pytest.mark.parametrize(
    ("change", "complaints"),
    [
        (run_of(9, 20), {}),
        (cut(1500, 1500), {"new": "lost_its_end"}),
        (zeros(0, 3000), {"new": "origin_unsure", "old": "gone"}),
    ],
)
def test_a_move_and_a_change_under_a_new_time(tmp_path, change, complaints):
    plant(tmp_path, {"old": ONE})
    (tmp_path / "old").rename(tmp_path / "new").write_bytes(change(ONE))
    assert (scrub(tmp_path), held(tmp_path)) == (complaints, {"new": change(ONE)})
    assert (tmp_path / "old.eccp").exists() == bool(complaints)
