"""--store: the sidecars in a mirror of the tree."""

import shutil
import stat

import pytest

from tests.archive.forked import cli, protect, snapshot, statuses, verdict
from tests.archive.harm import TREE, flips
from tests.support import rot, write_old

ALL_CLEAN = (0, dict.fromkeys("abc", "clean"))


@pytest.fixture
def store(bare_tree, tmp_path):
    protect("-r", bare_tree, "--store", tmp_path / "store")
    return tmp_path / "store"


def test_the_tree_is_left_as_it_is_and_any_part_finds_its_sidecars(bare_tree, tmp_path):
    healthy, flags = snapshot(bare_tree), ["--store", tmp_path / "store"]
    protect("-r", bare_tree, *flags)
    sidecars = {str(path.relative_to(flags[1])) for path in flags[1].rglob("*.eccp")}
    assert sidecars == {f"{name}.eccp" for name in TREE}
    rot(bare_tree / "sub/deep/c", flips(9))
    assert statuses("verify", "-r", bare_tree / "sub", *flags) == (
        3,
        {"b": "clean", "c": "repairable"},
    )
    assert verdict("repair", bare_tree / "sub/deep/c", *flags) == (0, "repaired")
    assert snapshot(bare_tree) == healthy


def test_a_private_folder_gets_a_private_mirror(bare_tree, tmp_path):
    (bare_tree / "sub").chmod(0o700)
    protect("-r", bare_tree, "--store", tmp_path / "store")
    assert stat.S_IMODE((tmp_path / "store/sub").stat().st_mode) == 0o700


def test_a_folder_that_is_gone_is_missing_until_pruned(bare_tree, store):
    shutil.rmtree(bare_tree / "sub")
    found = statuses("verify", "-r", bare_tree, "--store", store)
    assert found == (4, {"a": "clean", "b": "missing", "c": "missing"})
    protect("-r", "--prune", bare_tree, "--store", store)
    assert [path.name for path in store.rglob("*.eccp")] == ["a.eccp"]


@pytest.mark.parametrize("mount_point_stays", [False, True])
def test_an_unmounted_tree_costs_the_store_nothing(bare_tree, store, mount_point_stays):
    before = snapshot(store)
    shutil.rmtree(bare_tree)
    if mount_point_stays:
        bare_tree.mkdir()
    assert cli("protect", "-r", "--prune", bare_tree, "--store", store).exit in (1, 2)
    assert snapshot(store) == before


def test_an_absent_store_is_an_error(bare_tree, tmp_path):
    done = cli("repair", "-r", bare_tree, "--store", tmp_path / "absent")
    assert (done.exit, "is its disk mounted?" in done.stderr) == (1, True)


@pytest.mark.parametrize("first_is_there", [False, True])
def test_a_second_tree_cannot_take_the_store(bare_tree, store, tmp_path, first_is_there):
    before = snapshot(store)
    if not first_is_there:
        shutil.rmtree(bare_tree)
    other = write_old(tmp_path / "other" / "x", b"other").parent
    done = cli("protect", "-rf", "--prune", other, "--store", store)
    assert (done.exit, "a store of its own" in done.stderr) == (1, True)
    assert snapshot(store) == before


def test_a_tree_that_moved_keeps_its_store(bare_tree, store, tmp_path):
    moved = bare_tree.rename(tmp_path / "moved")
    assert statuses("verify", "-r", moved, "--store", store) == ALL_CLEAN
    assert cli("protect", "-ru", moved / "sub", "--store", store).exit == 1
    protect("-ru", moved, "--store", store)
    assert verdict("verify", moved / "sub/b", "--store", store) == (0, "clean")


def test_a_store_inside_the_tree_is_not_walked_even_if_it_is_not_named(bare_tree):
    store = bare_tree / "parity"
    protect("-r", bare_tree, "--store", store)
    assert statuses("verify", "-r", bare_tree, "--store", store) == ALL_CLEAN
    before = snapshot(store)
    assert set(statuses("protect", "-r", "--prune", bare_tree)[1]) == set("abc")
    assert snapshot(store) == before


@pytest.mark.parametrize("part", ["", "sub", "a.eccp"])
def test_a_store_is_not_taken_for_a_tree_of_orphans(store, part):
    before = snapshot(store)
    done = cli("protect", "-r", "--prune", store / part)
    assert (done.exit, "is part of a store" in done.stderr) == (1, True)
    assert snapshot(store) == before


def test_a_tree_inside_its_store_is_refused(bare_tree, tmp_path):
    assert cli("protect", "-r", bare_tree, "--store", tmp_path).exit == 2


def test_a_link_in_the_store_leads_no_write_outside(bare_tree, store, tmp_path):
    outside = (store / "sub").rename(tmp_path / "outside")
    (store / "sub").symlink_to(outside)
    (bare_tree / "sub/deep/c").unlink()
    before = snapshot(outside)
    found = statuses("protect", "-rf", "--prune", bare_tree, "--store", store)
    assert found == (1, {"a": "protected", "b": "error", "c": "error"})
    assert snapshot(outside) == before


@pytest.mark.parametrize("command", ["verify", "repair"])
def test_an_empty_mount_point_is_no_store(bare_tree, tmp_path, command):
    (tmp_path / "mnt").mkdir()
    done = cli(command, "-r", bare_tree, "--store", tmp_path / "mnt")
    assert (done.exit, "has no .ecc-store; is its disk mounted?" in done.stderr) == (1, True)


def test_a_new_store_is_announced_once_even_if_quiet(bare_tree, tmp_path):
    words = "protect", "-rq", "--update", bare_tree, "--store", tmp_path / "store"
    assert cli(*words).stderr.count(f"a new store was begun in {tmp_path / 'store'}") == 1
    assert cli(*words).stderr == ""


def test_pruning_leaves_no_empty_folder_in_the_store(bare_tree, store):
    (store / "lost+found").mkdir()
    for name in ("sub/b", "sub/deep/c"):
        (bare_tree / name).unlink()
    protect("-r", "--prune", bare_tree, "--store", store)
    assert sorted(path.name for path in store.rglob("*")) == [".ecc-store", "a.eccp", "lost+found"]
    assert (bare_tree / "sub/deep").is_dir()
