"""Making and updating sets, where they lie, and how they live with sidecars."""

import os
import shutil

import pytest

import eccstream
from eccstream import UsageError, archive
from tests.archive.forked import before_first, cli, drop_root, give_away, public_folder
from tests.archive.harm import flips, noise
from tests.disk.test_filesystems import ACL, acl, set_attribute
from tests.sets.trees import FILES, make_tree, news, plant, protect, repair, state, update, verify
from tests.support import rot, write_old

WRITTEN, KEPT = {"parity.eccs": "protected"}, {"parity.eccs": "modified set_not_written"}


def test_a_set_is_one_file_under_sixteen_percent(bare):
    before = state(bare, ours=True)
    outcome, after = protect(bare), state(bare, ours=True)
    assert len(after.pop("parity.eccs")[0]) == outcome.extras["stored_bytes"]
    assert after == before
    assert outcome.extras["stored_bytes"] < 0.16 * outcome.extras["member_bytes"]
    assert news(archive.protect(bare, set=True), bare) == {"parity.eccs": "error has_set"}


def test_an_unchanged_folder_is_not_read(top):
    rot(top / "docs/a", flips(0))
    assert protect(top, update=True).extras["written"] is False
    assert verify(top) == {"docs/a": "repairable"}


def test_an_update_takes_in_edits_moves_and_new_files_and_keeps_the_code(bare):
    protect(bare, code="bch:255,191")
    (bare / "docs/a").write_bytes(noise(9100, "edit"))
    (bare / "photos").rename(bare / "pictures")
    write_old(bare / "new", b"new")
    assert protect(bare, update=True).report.code == "bch:255,191"
    expected = state(bare)
    shutil.rmtree(bare / "docs")
    (bare / "new").unlink()
    repair(bare)
    assert (state(bare), verify(bare)) == (expected, {})


def test_an_update_seals_in_no_rot(top):
    stored = (top / "parity.eccs").read_bytes()
    write_old(top / "new", b"new")
    rot(top / "big", flips(77))
    assert update(top) == update(top, prune=True) == {"big": "repairable", **KEPT}
    assert (top / "parity.eccs").read_bytes() == stored
    repair(top)
    assert (update(top), verify(top)) == (WRITTEN, {})


def test_only_prune_forgets_a_file(top):
    (top / "big").unlink()
    assert update(top) == {"big": "missing not_pruned", **KEPT}
    assert update(top, prune=True) == {"big": "missing pruned", **WRITTEN}
    assert verify(top) == {}


def test_what_is_left_out_stays_out(bare):
    protect(bare, exclude=[f"{bare}/photos/", "*/c"])
    assert archive.verify(bare)[-1].extras["members"] == len(FILES) - 21
    shutil.rmtree(bare / "photos")
    assert (verify(bare), protect(bare, update=True).extras["written"]) == ({}, False)
    assert update(bare, exclude="big") == {"big": "missing pruned", "parity.eccs": "protected"}


def test_a_file_written_meanwhile_leaves_the_old_set(top):
    stored = (top / "parity.eccs").read_bytes()
    edit = before_first("preadv", lambda: (top / "zeros").write_bytes(b"meanwhile"))
    done = cli("protect", "--set", "-f", top, prepare=edit)
    assert (done.exit, "zeros: changed while it was being read" in done.stderr) == (1, True)
    assert (top / "parity.eccs").read_bytes() == stored


def test_what_cannot_be_read_is_an_error_and_never_taken_for_gone():
    with public_folder() as parent:
        top = make_tree(parent / "top")
        protect(top)
        give_away(parent)
        (top / "docs/old").chmod(0)
        (top / "one").chmod(0)
        stored = (top / "parity.eccs").read_bytes()
        for words in ["repair"], ["protect", "--set", "--prune"], ["protect", "--set", "-f"]:
            done = cli(*words, top, "--json", prepare=drop_root)
            denied = {line["path"] for line in done.lines if line["message"] == "Permission denied"}
            assert done.exit == 1
            assert denied - {str(top / "docs/old/c")} == {str(top / "docs/old"), str(top / "one")}
        (top / "docs/old").chmod(0o700)
        assert (top / "parity.eccs").read_bytes() == stored


@pytest.mark.parametrize(("name", "mode"), [("one", 0o644), ("one", 0o640), ("docs", 0o700)])
def test_a_set_is_as_private_as_its_most_private_member(tmp_path, name, mode):
    top = plant(tmp_path / "top", {"one": b"1", "docs/a": b"a"})
    for path in [top, *top.rglob("*")]:
        path.chmod(0o755)
    (top / name).chmod(mode)
    protect(top)
    assert (top / "parity.eccs").stat().st_mode & 0o777 == (0o644 if mode == 0o644 else 0o600)


def test_a_store_brings_back_a_whole_folder_but_fills_no_empty_mount_point(bare, tmp_path):
    store = tmp_path / "store"
    protect(bare / "docs/old", bare / "photos", store=store, code="bch:15,5", jobs=2)
    assert sorted(store.rglob("*.eccs")) == [
        store / "docs/old/parity.eccs",
        store / "photos/parity.eccs",
    ]
    before = state(bare, ours=True)
    shutil.rmtree(bare / "docs/old")
    assert repair(bare, store=store)["docs/old/c"] == "repaired member_rebuilt"
    assert state(bare, ours=True) == before

    protect(bare, store=tmp_path / "whole")
    shutil.rmtree(bare)
    bare.mkdir()
    assert set(repair(bare, store=tmp_path / "whole").values()) == {"missing member_lost"}
    assert [*update(bare, store=tmp_path / "whole", prune=True).values()] == ["error tree_empty"]
    assert list(bare.iterdir()) == []


def test_a_set_beside_its_folder_finds_it_wherever_the_two_go(bare, tmp_path):
    protect(bare, output=tmp_path / "top.eccs")
    (there := tmp_path / "there").mkdir()
    for name in ("top", "top.eccs"):
        (tmp_path / name).rename(there / name)
    (there / "top/one").unlink()
    assert news(archive.repair(there / "top.eccs"), there) == {"top/one": "repaired member_rebuilt"}
    (there / "top.eccs").rename(there / "top/inside.eccs")
    assert news(archive.verify(there / "top/inside.eccs"), there) == {}


def test_a_set_far_away_writes_only_to_a_folder_that_is_named(bare, tmp_path):
    (tmp_path / "far").mkdir()
    protect(bare, output=(far := tmp_path / "far/x.eccs"))
    (bare / "one").unlink()
    assert news(archive.verify(far), bare) == {"one": "repairable member_gone"}
    assert news(archive.repair(far), far.parent) == {"x.eccs": "error set_elsewhere"}
    assert repair(far.parent) == {"x.eccs": "unprotected set_elsewhere"}
    assert repair(bare, set=far) == {"one": "repaired member_rebuilt"}
    write_old(bare / "new", b"new")
    assert protect(bare, output=far, update=True).extras["members"] == len(FILES) + 1


@pytest.mark.parametrize(
    ("path", "options"),
    [
        ("big", {"set": True}),
        ("nowhere", {"set": True}),
        (".", {"set": True, "code": "secded:72,64"}),
        (".", {"set": True, "output": "x.par"}),
        (".", {"set": True, "output": "x.eccs", "store": "store"}),
        ("big", {"output": "x.eccs"}),
    ],
)
def test_wrong_usage(top, path, options, monkeypatch):
    monkeypatch.chdir(top)
    with pytest.raises(UsageError):
        archive.protect(path, **options)


def test_sets_sidecars_and_containers_in_one_tree(top, tmp_path):
    write_old(tmp_path / "loose", b"loose")
    write_old(top / "packed.ecc", eccstream.encode(b"packed"))
    archive.protect([top / "big", top / "docs/b"])
    protect(top / "docs")
    archive.protect(tmp_path, recursive=True, update=True)
    sidecars = {path.name for path in tmp_path.rglob("*.eccp")}
    assert (sidecars, verify(tmp_path)) == ({"loose.eccp", "big.eccp", "b.eccp"}, {})

    before = state(tmp_path)
    for name in ("loose", "top/big", "top/docs/a", "top/packed.ecc", "top/docs/parity.eccs"):
        rot(tmp_path / name, flips(2))
    (top / "docs/b").unlink()
    assert [o for o in archive.repair(tmp_path, recursive=True, jobs=2) if not o.ok] == []
    assert (state(tmp_path), verify(tmp_path)) == (before, {})


def test_sidecars_are_made_beside_a_set_only_in_the_folder_that_is_named(top, tmp_path):
    stored = (top / "parity.eccs").read_bytes()
    left = {"top/parity.eccs": "protected set_left"}
    assert news(archive.protect(tmp_path, recursive=True, force=True), tmp_path) == left
    archive.protect(top, recursive=True)
    assert len(list(top.rglob("*.eccp"))) == len(FILES)
    assert (top / "parity.eccs").read_bytes() == stored


def test_a_path_that_is_named_and_is_no_member_fails(bare):
    protect(bare, exclude="big")
    found = archive.verify([bare / "big", bare / "nothing", bare / "one"])
    assert news(found, bare) == {"big": "unprotected no_sidecar", "nothing": "error"}
    assert [outcome.ok for outcome in found] == [True, False, False]


def test_an_acls_mask_does_not_become_the_groups_rights(bare):
    set_attribute(bare / "one", ACL, acl(4))
    (bare / "docs/b").chmod(0o640)
    protect(bare)
    for name in ("one", "docs/b"):
        (bare / name).unlink()
    repair(bare)
    assert [(bare / name).stat().st_mode & 0o777 for name in ("one", "docs/b")] == [0o600, 0o640]


def test_a_file_that_had_a_sidecar_before_its_suffix_meant_a_set_keeps_it(tmp_path):
    archive.protect(write_old(tmp_path / "x", noise(5000)))
    for suffix in ("", ".eccp"):
        (tmp_path / f"x{suffix}").rename(tmp_path / f"x.eccs{suffix}")
    rot(tmp_path / "x.eccs", flips(100))
    assert news(archive.verify(tmp_path / "x.eccs"), tmp_path) == {"x.eccs": "repairable"}
    assert repair(tmp_path) == {"x.eccs": "repaired"}


def test_prune_drops_an_old_undo_file(top):
    rot(top / "big", flips(0))
    repair(top)
    os.utime(top / "parity.eccu", (0, 0))
    assert update(top, prune=True) == {"parity.eccu": "clean pruned", **WRITTEN}
