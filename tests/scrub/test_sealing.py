"""No file gets new parity, or is overwritten, until all the parity in the run has been asked."""

import os
import shutil
from itertools import permutations

import pytest

from eccstream import archive
from tests.archive.harm import cut, flips, noise, run_of
from tests.scrub.kinds import FILES, LATER, Protected
from tests.sets.trees import plant, protect
from tests.support import rot

GARBAGE = run_of(9000, 512)
KINDS = pytest.mark.parametrize("kind", ["sidecars", "set"])


def routine(tree):
    """Twice, with a careless `--prune` between. It must end clean."""
    tree.update()
    tree.update(prune=True)
    tree.repair()
    assert tree.update() == {}
    assert tree.verify() == {}


@KINDS
def test_a_file_is_renamed_aside_and_another_takes_its_name(kind, tmp_path):
    tree = Protected.by(kind, tmp_path)
    tree.move("a", "sub/a~")
    rot(tree / "sub/a~", GARBAGE)
    (tree / "a").write_bytes(FILES["a"] + b"with a new tag")
    routine(tree)
    assert tree.contents() == FILES | {"sub/a~": FILES["a"], "a": FILES["a"] + b"with a new tag"}


@KINDS
@pytest.mark.parametrize("rotted", [["x"], ["z"], ["x", "y"], ["x", "y", "z"]])
def test_identical_files_are_renamed(kind, rotted, tmp_path):
    tree = Protected.by(kind, tmp_path, FILES | dict.fromkeys("123", noise(20_000)))
    for number, (old, new) in enumerate(["1x", "2y", "3z"]):
        tree.move(old, new)
        rot(tree / new, run_of(2000 * number, 300) if new in rotted else bytes)
    routine(tree)
    assert tree.contents() == FILES | dict.fromkeys("xyz", noise(20_000))


@KINDS
def test_a_file_is_copied_and_then_renamed_and_slips(kind, tmp_path):
    tree = Protected.by(kind, tmp_path)
    (tree / "copy").write_bytes(FILES["a"])
    tree.move("a", "z")
    rot(tree / "z", cut(5000, 10))
    routine(tree)
    assert tree.contents()["z"] == FILES["a"]


PLACES = ["loose", "outer", "outer/inner", "other"]


def mixed_tree(folder, store):
    files = {f"{place}/{name}": noise(20_000, place + name) for place in PLACES for name in "abc"}
    tree = Protected(plant(folder / "top", files), folder / "store" if store else None)
    archive.protect(tree.top, recursive=True, exclude=["outer", "other"], store=tree.store)
    for place in reversed(PLACES[1:]):
        protect(tree / place, store=tree.store, redundancy=60)
    return tree, files


@pytest.mark.slow
@pytest.mark.parametrize("store", [False, True])
@pytest.mark.parametrize(("source", "target"), list(permutations(PLACES, 2)))
def test_a_rotted_file_moves_between_sidecars_sets_and_inner_sets(source, target, store, tmp_path):
    tree, files = mixed_tree(tmp_path, store)
    rot(tree / f"{source}/a", GARBAGE)
    tree.move(f"{source}/a", f"{target}/z")
    routine(tree)
    files[f"{target}/z"] = files.pop(f"{source}/a")
    assert tree.contents() == files


@pytest.mark.parametrize("folder", ["outer", "outer/inner"])
@pytest.mark.parametrize("is_held", [False, True])
def test_a_sets_folder_is_renamed_under_a_store(folder, is_held, tmp_path):
    tree, files = mixed_tree(tmp_path, store=True)
    rot(tree / "outer/inner/a", flips(9))
    tree.move(folder, f"{folder}2")
    damaged = "outer/inner/a".replace(folder, f"{folder}2")
    if is_held:
        tree.touch(damaged)
        assert list(tree.update()) == [damaged]
        assert tree.repair(damaged, force=True)[damaged].startswith(("repaired", "clean"))
    routine(tree)
    assert tree.contents() == {n.replace(folder, f"{folder}2"): d for n, d in files.items()}
    assert (tree.store / f"{folder}2/parity.eccs").exists()
    assert not (tree.store / folder).exists()


@pytest.mark.slow
@pytest.mark.parametrize("target", ["loose/z", "outer/z", "outer/inner/z", "other/z"])
@pytest.mark.parametrize("source", ["loose/a", "outer/a"])
def test_a_rotted_file_gets_a_second_name(source, target, tmp_path):
    tree, files = mixed_tree(tmp_path, store=False)
    rot(tree / source, GARBAGE)
    os.link(tree / source, tree / target)
    routine(tree)
    assert tree.contents() == files | {target: files[source]}


@KINDS
@pytest.mark.parametrize("is_renamed", [False, True])
def test_after_a_copy_that_lost_its_times_the_doubt_lasts(kind, is_renamed, tmp_path):
    files = {f"sub/{n}": noise(9999, n) for n in range(8)}
    tree = Protected.by(kind, tmp_path, files)
    if is_renamed:
        (tree / "new").mkdir()
        for name in files:
            tree.move(name, name.replace("sub", "new"))
        shutil.rmtree(tree / "sub") if kind == "set" else tree.move("sub", "../parity")
        if kind == "sidecars":  # in a store, as it were: the sidecars outlive their folder
            tree.store = tmp_path / "store"
            archive.protect(tree.top, recursive=True, store=tree.store, exclude="*")
            (tmp_path / "parity").rename(tree.store / "sub")
    damaged = "new/3" if is_renamed else "sub/3"
    rot(tree / damaged, GARBAGE)
    for name in tree.contents():
        tree.touch(name)
    for _ in range(3):
        assert list(tree.update()) == [damaged]
        assert tree.repair()[damaged].startswith("modified")


@pytest.mark.parametrize("other_change", [False, True])
def test_the_doubt_lasts_though_its_evidence_lies_in_another_set(other_change, tmp_path):
    tree, _ = mixed_tree(tmp_path, store=False)
    (tree / "lone").write_bytes(noise(20_000))
    tree.touch("lone", LATER // 2)
    assert tree.update() == {}
    rot(tree / "lone", GARBAGE)
    for name in tree.contents():
        tree.touch(name)
    if other_change:
        (tree / "outer/new").write_bytes(b"new")
    for _ in range(2):
        assert tree.update() == {"lone": "modified times_lost"}
    assert tree.repair("lone", force=True) == {"lone": "repaired"}
    routine(tree)


@KINDS
def test_an_edit_made_long_after_such_a_copy_is_an_edit(kind, tmp_path):
    tree = Protected.by(kind, tmp_path)
    rot(tree / "a", GARBAGE)
    for name in FILES:
        tree.touch(name)
    tree.touch("a", LATER + 2 * 3600 * 10**9)
    assert tree.update() == {}


@KINDS
@pytest.mark.parametrize("left", [9, 63, 100, 511])
def test_a_file_cut_to_under_one_sector(kind, left, tmp_path):
    tree = Protected.by(kind, tmp_path)
    (tree / "a").write_bytes(FILES["a"][:left])
    assert tree.update() == {"a": "modified lost_its_end"}


@KINDS
def test_a_file_replaced_by_a_short_note_is_an_edit(kind, tmp_path):
    tree = Protected.by(kind, tmp_path)
    (tree / "a").write_bytes(b"moved to the new server\n")
    assert tree.update() == {}


@KINDS
def test_prune_beside_an_unrelated_file_of_the_same_size_and_time(kind, tmp_path):
    tree = Protected.by(kind, tmp_path)
    (tree / "a").unlink()
    plant(tree.top, {"z": noise(30_000, "z")})
    assert tree.update(prune=True) == {}
    assert tree.verify() == {}
    assert tree.contents()["z"] == noise(30_000, "z")


def test_identical_files_under_a_sidecar_and_a_set_do_not_dispute_each_others_rot(tmp_path):
    tree = Protected(plant(tmp_path, {"a": FILES["a"], "s/a": FILES["a"], "s/b": FILES["b"]}))
    protect(tree / "s")
    assert tree.update() == {}
    for name in "a", "s/a":
        rot(tree / name, GARBAGE)
        assert tree.repair() == {name: "repaired"}
