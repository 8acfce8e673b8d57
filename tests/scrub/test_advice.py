"""The commands that the messages name cost no byte and no strength, and end in a clean run."""

import os
import shutil

import pytest

from eccstream import archive
from eccstream.cli.advice import advised
from tests.archive.harm import cut, flips, noise, run_of
from tests.scrub.kinds import FILES, Protected
from tests.scrub.test_sealing import KINDS, mixed_tree, routine
from tests.sets.trees import plant, protect
from tests.support import rot


def doubt(tree, name):
    data = rot(tree / name, flips(7))
    tree.touch(name)
    return data


@KINDS
def test_two_doubtful_files_are_accepted_one_after_the_other(kind, tmp_path):
    tree = Protected.by(kind, tmp_path)
    edits = {name: doubt(tree, name) for name in ("a", "sub/d")}
    rot(tree / "b", run_of(100, 500))
    assert tree.accept("a") == {}
    assert tree.verify() == {"b": "repairable", "sub/d": "modified flipped_bits"}
    assert tree.accept("sub/d") == {}
    routine(tree)
    assert tree.contents() == FILES | edits


@pytest.mark.parametrize("options", [{"recursive": True}, {"set": True}])
def test_accepting_keeps_the_strength(options, tmp_path):
    tree = Protected(plant(tmp_path, FILES))
    before = archive.protect(tmp_path, redundancy=70, **options)[0]
    doubt(tree, "a")
    [after] = archive.protect(tree / "a", accept=True)
    assert after.report.code == before.report.code
    assert after.extras.get("spare_bytes") == before.extras.get("spare_bytes")


@KINDS
@pytest.mark.parametrize("folder", ["sub", ""])
def test_accepting_a_folder_seals_in_no_plain_rot(kind, folder, tmp_path):
    tree = Protected.by(kind, tmp_path)
    edit = doubt(tree, "sub/d")
    rot(tree / "sub/e", run_of(100, 500))
    assert tree.accept(folder) == {"sub/e": "repairable"}
    assert tree.repair() == {"sub/e": "repaired"}
    assert tree.contents() == FILES | {"sub/d": edit}


@KINDS
def test_a_damaged_file_is_accepted_by_its_own_name(kind, tmp_path):
    tree = Protected.by(kind, tmp_path)
    edit = rot(tree / "a", run_of(100, 500))
    assert tree.accept("a") == {}
    assert (tree.verify(), tree.contents()["a"]) == ({}, edit)


@KINDS
def test_one_gone_file_is_accepted_and_another_is_not(kind, tmp_path):
    tree = Protected.by(kind, tmp_path)
    (tree / "a").unlink()
    (tree / "b").unlink()
    assert tree.accept("a") == {}
    assert list(tree.verify()) == ["b"]
    assert tree.accept("never there") == {"never there": "error"}


def test_every_parity_that_has_a_file_accepts_it(tmp_path):
    tree, _ = mixed_tree(tmp_path, store=False)
    archive.protect(tree / "outer/inner/a")
    doubt(tree, "outer/inner/a")
    assert tree.accept("outer/inner/a") == {}
    assert tree.verify() == {}


def test_a_gone_member_of_a_renamed_folder_is_accepted_by_the_name_that_was_given(tmp_path):
    tree, _ = mixed_tree(tmp_path, store=False)
    tree.move("outer/inner", "outer/renamed")
    (tree / "outer/renamed/a").unlink()
    assert tree.update() == {"outer/renamed/a": "missing not_pruned"}
    assert tree.accept("outer/renamed/a") == {}
    assert tree.update() == {}


def test_accepting_an_edit_says_what_that_lets_come_back(tmp_path):
    tree = Protected.by("set", tmp_path)
    doubt(tree, "a")
    (tree / "sub/d").unlink()
    [own] = archive.protect(tree / "a", accept=True)
    [warning] = own.extras["warnings"]
    assert warning.startswith(f"{tree / 'sub/d'} is gone, and a repair now brings it back")


def test_accepting_in_a_set_whose_folder_is_away_keeps_the_set(tmp_path):
    tree, _ = mixed_tree(tmp_path, store=True)
    tree.move("other", "../away")
    [outcome] = archive.protect(tree / "other/a", accept=True, store=tree.store)
    assert outcome.reason == "folder_gone"


@pytest.mark.parametrize("folder", ["loose", "other", "outer/inner"])
def test_accepting_a_deleted_folder_drops_its_parity_from_the_store_and_no_other(folder, tmp_path):
    tree, _ = mixed_tree(tmp_path, store=True)
    shutil.rmtree(tree / folder)
    other = "outer/a" if folder == "other" else "other/a"
    (tree / other).unlink()
    assert tree.accept(folder) == {}
    assert tree.repair() == {other: "repaired member_rebuilt"}
    assert tree.update() == {}


@KINDS
@pytest.mark.parametrize("is_taken", [False, True])
def test_force_mends_a_doubtful_file_that_was_renamed(kind, is_taken, tmp_path):
    tree = Protected.by(kind, tmp_path)
    tree.move("a", "z")
    rot(tree / "z", cut(29_000, 1000))
    tree.touch("z")
    newer = {"a": b"another file"} if is_taken else {}
    for name, data in newer.items():
        (tree / name).write_bytes(data)
    assert tree.verify()["z"] == "modified lost_its_end from a"
    assert tree.repair("z", force=True) == {"z": "repaired from a"}
    routine(tree)
    assert tree.contents() == {n: d for n, d in FILES.items() if n != "a"} | newer | {
        "z": FILES["a"]
    }


@pytest.mark.parametrize("source", ["loose", "outer"])
def test_a_doubtful_file_that_left_its_parity_is_to_be_moved_back_first(source, tmp_path):
    tree, files = mixed_tree(tmp_path, store=False)
    tree.move(f"{source}/a", "other/z")
    rot(tree / "other/z", cut(19_000, 1000))
    tree.touch("other/z")
    [outcome] = (o for o in tree.run(archive.verify) if not o.ok)
    assert "move it back into its old folder" in advised(outcome)
    tree.move("other/z", f"{source}/y")
    tree.repair(f"{source}/y", force=True)
    assert tree.contents()[f"{source}/y"] == files[f"{source}/a"]


def test_a_name_reaches_the_outer_set_if_the_inner_one_does_not_have_it(tmp_path):
    tree, files = mixed_tree(tmp_path, store=False)
    (tree / "outer/inner/a").unlink()
    archive.protect(tree / "outer/inner", set=True, prune=True)
    assert tree.repair("outer/inner/a") == {"outer/inner/a": "repaired member_rebuilt"}
    doubt(tree, "outer/inner/a")
    assert tree.repair("outer/inner/a", force=True) == {"outer/inner/a": "repaired"}
    assert tree.contents() == files


@pytest.mark.parametrize(
    ("kind", "name"), [("sidecars", "z"), ("set", "a"), ("set", "b"), ("set in a store", "sub/z")]
)
def test_an_undo_is_found_by_the_files_name_also_if_that_is_new(kind, name, tmp_path):
    tree = Protected.by(kind, tmp_path)
    edit = rot(tree / "a", run_of(100, 500))
    assert tree.repair() == {"a": "repaired"}
    tree.move("a", name)
    assert tree.repair(name, undo=True)[name].startswith("repaired undone")
    routine(tree)
    assert tree.contents()[name] == edit


def test_an_undo_is_not_given_to_a_copy(tmp_path):
    tree = Protected.by("set", tmp_path)
    rot(tree / "a", run_of(100, 500))
    tree.repair()
    tree.copy("a", "z")
    assert tree.repair("z", undo=True) == {"z": "error nothing_to_undo"}


def test_members_that_are_parted_from_one_inode_keep_its_bytes_for_undo(tmp_path):
    tree = Protected.by("set", tmp_path)
    (tree / "b").unlink()
    edit = rot(tree / "a", lambda _: noise(30_000, "new"))
    os.link(tree / "a", tree / "b")
    assert tree.repair() == {"a": "repaired", "b": "repaired"}
    assert tree.contents() == FILES
    assert tree.repair("a", undo=True) == {"a": "repaired undone"}
    assert tree.contents() == FILES | {"a": edit}


def test_prune_with_a_store_and_a_set(tmp_path):
    tree = Protected(plant(tmp_path / "top", FILES), tmp_path / "store")
    protect(tree.top, store=tree.store)
    archive.protect(tree / "a", store=tree.store)
    (tree / "a").unlink()
    assert tree.update(prune=True) == {}
    assert tree.verify() == {}


@pytest.mark.parametrize("has_run", [False, True])
def test_force_mends_a_file_that_a_guard_finds_moved_and_in_doubt(has_run, tmp_path):
    tree = Protected.by("guard", tmp_path)
    tree.move("a", "z")
    doubt(tree, "z")
    for _ in range(2 * has_run):
        assert list(tree.update(keep=0)) == ["z"]
    assert tree.repair("z", force=True)["z"].startswith("repaired")
    assert (tree.update(), tree.contents()["z"]) == ({}, FILES["a"])


def test_an_undo_takes_the_sets_repair_before_one_from_before_the_file_joined_it(tmp_path):
    tree, _ = mixed_tree(tmp_path, store=False)
    tree.move("outer/a", "other/z")
    rot(tree / "other/z", flips(5))
    routine(tree)
    edit = rot(tree / "other/z", run_of(100, 500))
    tree.repair()
    assert tree.repair("other/z", undo=True) == {"other/z": "repaired undone"}
    assert tree.contents()["other/z"] == edit
