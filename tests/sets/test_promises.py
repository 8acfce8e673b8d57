"""What a set calls sure is, and it does not give up too soon."""

import os
import random
import shutil

import pytest

from eccstream import archive
from eccstream.scrub.describe import describe_set
from eccstream.sets.files import Files
from eccstream.sets.member import Member
from tests.archive.forked import before_first, cli, die
from tests.archive.harm import flips, noise, run_of
from tests.scrub.kinds import FILES, Protected
from tests.sets.trees import news, plant, protect, repair, state, update, verify
from tests.support import rot

SIZES = {
    "just over a sector": [1030] * 400,
    "tiny": [9] * 100,
    "tiny beside large": [30_000] + [3] * 100,
    "mixed": [random.Random(n).choice([1, 130, 1100, 9000]) for n in range(200)],
}


def sure_bytes(top):
    own = protect(top)
    said = own.extras["spare_bytes"], archive.verify(top)[-1].extras["spare_bytes"]
    assert said == (describe_set(own.path, str(top)).longest_run_bytes,) * 2
    return said[0]


@pytest.mark.parametrize("sizes", SIZES.values(), ids=SIZES)
def test_the_spare_bytes_count_padding(sizes, tmp_path):
    plant(tmp_path, {f"{n:03}": noise(size, n) for n, size in enumerate(sizes)})
    before, left = state(tmp_path), sure_bytes(tmp_path)
    assert left > 0
    for number in reversed(range(len(sizes))):
        if (left := left - sizes[number]) < 0:
            break
        (tmp_path / f"{number:03}").unlink()
    archive.repair(tmp_path)
    assert state(tmp_path) == before


@pytest.mark.parametrize("names", [2, 5])
def test_the_spare_bytes_count_hard_links(names, tmp_path):
    data = noise(200_000)
    plant(tmp_path, {"0": data, **{f"{n}x": noise(33_333 * n, n) for n in range(names)}})
    for number in range(1, names):
        os.link(tmp_path / "0", tmp_path / str(number))
    sure = sure_bytes(tmp_path)
    assert sure > 0
    rot(tmp_path / "0", run_of(777, sure))
    assert set(repair(tmp_path).values()) == {"repaired"}
    assert (tmp_path / "1").read_bytes() == data


def test_a_repair_solves_each_inode_once_however_many_names_it_has(tmp_path, monkeypatch):
    plant(tmp_path, {"0": noise(900), "ballast": noise(900_000)})
    for number in range(1, 60):
        os.link(tmp_path / "0", tmp_path / str(number))
    protect(tmp_path)
    rot(tmp_path / "0", flips(5))
    calls = []
    for owner, name in (Member, "examine"), (os, "lstat"):
        real = getattr(owner, name)
        counted = lambda *a, real=real, name=name, **k: calls.append(name) or real(*a, **k)  # noqa: E731
        monkeypatch.setattr(owner, name, counted)
    assert list(repair(tmp_path).values()) == ["repaired"] * 60
    assert calls.count("examine") <= 2
    assert calls.count("lstat") < 20 * 60
    assert (tmp_path / "0").stat().st_nlink == 60


@pytest.mark.parametrize("call", ["pwrite", "utime", "unlink"])
def test_a_killed_repair_of_a_hard_linked_member_is_finished(call, tmp_path):
    tree = Protected.by("set", tmp_path)
    os.link(tree / "a", tree / "z")
    assert tree.update() == {}
    rot(tree / "a", flips(5))
    assert cli("repair", tree.top, "--no-undo", prepare=before_first(call, die)).exit < 0
    tree.update()
    tree.repair()
    assert (tree.update(), tree.verify()) == ({}, {})
    assert (tree / "z").samefile(tree / "a")
    assert tree.contents() == FILES | {"z": FILES["a"]}


def test_force_does_not_write_through_links_to_a_file_outside(tmp_path):
    tree = Protected.by("set", tmp_path)
    os.link(tree / "a", tree / "z")
    os.link(tree / "a", tmp_path / "outside")
    assert tree.update() == {}
    (tmp_path / "outside").write_bytes(FILES["a"] + b"new work")
    assert tree.repair(force=True) == {"a": "repaired", "z": "repaired"}
    assert (tmp_path / "outside").read_bytes() == FILES["a"] + b"new work"
    assert tree.contents() == FILES | {"z": FILES["a"]}


@pytest.mark.parametrize("twin", ["photos/twin", "new"])
def test_a_member_is_mended_from_an_identical_file(bare, twin):
    shutil.copy2(bare / "big", bare / "photos/twin")
    protect(bare)
    (bare / "photos/twin").rename(bare / twin)
    rot(bare / "big", run_of(0, 390_000))
    assert repair(bare)["big"] == "repaired"


@pytest.mark.parametrize("is_mount_point", [False, True])
@pytest.mark.parametrize("harm", ["rot", "loss"])
def test_a_folder_that_is_away_is_named_as_the_cause(top, tmp_path, harm, is_mount_point):
    (top / "photos").rename(tmp_path / "away")
    if is_mount_point:
        (top / "photos").mkdir()
    rot(top / "docs/a", run_of(0, 5000)) if harm == "rot" else (top / "docs/a").unlink()
    cause = f"{top / 'photos'} (586.1 KiB) is away and uses up the parity"
    for outcomes in archive.repair(top / "docs/a"), archive.verify(top):
        assert [o.path for o in outcomes if cause in o.message] == [str(top / "docs/a")]
    (tmp_path / "away").replace(top / "photos")
    assert repair(top)["docs/a"].startswith("repaired")


def test_a_closed_folder_is_not_taken_for_one_of_ours(top):
    (top / "docs/old").chmod(0o1700)
    assert repair(top) == {}
    assert (top / "docs/old").stat().st_mode & 0o7777 == 0o1700


def test_a_set_of_nothing_but_links_says_so(tmp_path):
    (tmp_path / "link").symlink_to("elsewhere")
    for own in protect(tmp_path), archive.verify(tmp_path)[-1]:
        assert "protects no file" in own.extras["warnings"][0]


def test_a_new_redundancy_reaches_an_unchanged_folder_but_seals_nothing_in(top):
    before = archive.verify(top)[-1].extras["spare_bytes"]
    rot(top / "big", flips(5))
    assert update(top, redundancy=50)["big"] == "repairable"
    repair(top)
    [own] = archive.protect(top, set=True, update=True, redundancy=50)
    assert own.extras["spare_bytes"] > 3 * before


def test_an_output_that_cannot_be_written_is_found_before_any_read(bare, tmp_path, monkeypatch):
    monkeypatch.delattr(Files, "read")
    [own] = archive.protect(bare, set=True, output=tmp_path / "no/such.eccs")
    assert own.status == "error"


@pytest.mark.parametrize("output", ["top.eccs", "top/mine.eccs", "sets/top.eccs"])
def test_a_walk_counts_the_members_of_a_named_set_once_and_gives_them_no_sidecars(
    bare, tmp_path, output
):
    (tmp_path / "sets").mkdir()
    members = protect(bare, output=tmp_path / output).extras["members"]
    words = {"recursive": True}
    outcomes = archive.verify(tmp_path, **words)
    if output.startswith("sets"):  # which may not send a walk to another folder
        assert news(outcomes, tmp_path)[output] == "unprotected set_elsewhere"
        return
    assert [outcome.status for outcome in outcomes] == ["clean"] * (members + 1)
    assert len(archive.protect(tmp_path, update=True, **words)) == 1
    assert not list(tmp_path.rglob("*.eccp"))


def test_a_set_that_was_copied_to_a_disc_checks_the_disc_or_names_the_folder(bare, tmp_path):
    protect(bare, output=tmp_path / "disc.eccs")
    disc = shutil.copytree(bare, tmp_path / "disc", symlinks=True)
    shutil.copy(tmp_path / "disc.eccs", disc)
    rot(disc / "big", flips(5))
    assert news(archive.verify(disc / "disc.eccs"), disc) == {"big": "repairable"}
    assert verify(disc) == {"big": "repairable"}
    assert f"its folder is {bare}" in archive.verify(tmp_path / "disc.eccs")[-1].message
