"""Whatever a set says and whatever links there are, a repair writes only its damaged members."""

import os
import shutil
from dataclasses import replace

import pytest

from eccstream import archive
from eccstream.disk.names import journal_path
from tests.archive.forked import NOBODY, before_first, cli
from tests.archive.harm import flips
from tests.sets.forge import payload_of_set, write_payload
from tests.sets.trees import FILES, news, plant, protect, repair, state
from tests.support import rot, write_old


@pytest.fixture
def outside(tmp_path):
    folder = plant(tmp_path / "outside", {"a": b"precious", "b": FILES["docs/b"][:-1] + b"!"})
    before = state(folder, ours=True)
    yield folder
    assert state(folder, ours=True) == before


def test_a_link_in_place_of_a_folder_is_not_followed(top, outside):
    shutil.rmtree(top / "docs")
    (top / "docs").symlink_to(outside)
    found = repair(top, force=True)
    assert found.pop("docs") == "modified name_taken"
    assert set(found.values()) == {"missing name_taken"}


def test_a_link_or_a_folder_in_place_of_a_file_is_left(top, outside):
    for name in ("docs/a", "docs/b", "one"):
        (top / name).unlink()
    (top / "docs/a").symlink_to(outside / "not there")
    (top / "docs/b").symlink_to(outside / "b")
    (top / "one").mkdir()
    before = state(top)
    assert repair(top, force=True) == dict.fromkeys(
        ["docs/a", "docs/b", "one"], "modified name_taken"
    )
    assert state(top) == before


@pytest.mark.parametrize("moment", ["link", "pwrite"])
def test_a_link_planted_during_the_repair(top, outside, moment):
    (top / "docs/old/c").unlink()
    rot(top / "big", flips(0))
    rot(top / "docs/b", flips(0))

    def swap():
        (top / "docs").rename(top / "away")
        (top / "docs").symlink_to(outside)

    assert cli("repair", top, prepare=before_first(moment, swap)).exit in (1, 4)
    assert (top / "big").read_bytes() == FILES["big"]


def test_a_hard_link_to_a_file_outside_is_parted_from_it(top, outside):
    (top / "docs/b").unlink()
    os.link(outside / "b", top / "docs/b")
    assert repair(top) == {"docs/b": "repaired"}
    assert (top / "docs/b").read_bytes() == FILES["docs/b"]


def test_hard_links_among_the_members_stay_links(bare):
    os.link(bare / "docs/a", bare / "again")
    protect(bare)
    rot(bare / "again", flips(0))
    assert repair(bare) == {"again": "repaired", "docs/a": "repaired"}
    assert (bare / "again").samefile(bare / "docs/a")
    assert (bare / "again").read_bytes() == FILES["docs/a"]


def test_restoring_elsewhere_follows_no_link_there(top, outside, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "docs").symlink_to(outside)
    (out / "big").symlink_to(outside / "a")
    found = news(archive.repair(top, output=out, force=True), top)
    assert (found["big"], found["docs/a"]) == ("error", "error")


def test_no_setuid_bit_comes_back(bare):
    (bare / "docs/a").chmod(0o6755)
    protect(bare)
    (bare / "docs/a").unlink()
    repair(bare)
    assert (bare / "docs/a").stat().st_mode & 0o7777 == 0o755


def relisted(path, change):
    header, manifest, body = payload_of_set(path)
    change(manifest)
    write_payload(path, header, manifest.pack(), body)


@pytest.mark.parametrize("name", [journal_path("big"), ".ecc-store", "big.eccp", "parity.eccs"])
def test_a_set_cannot_plant_files_that_steer_eccstream(tmp_path, name):
    protect(plant(tmp_path, {"x": b"orders"}))
    (tmp_path / "x").unlink()
    relisted(tmp_path / "parity.eccs", lambda manifest: manifest.names.__setitem__(1, name))
    before = state(tmp_path, ours=True)
    assert repair(tmp_path, force=True) == {name: "error"}
    assert state(tmp_path, ours=True) == before


@pytest.mark.parametrize("home", ["../outside", "link", "link/.", "{outside}"])
def test_a_set_cannot_name_another_folder_as_its_own(tmp_path, outside, home):
    top = plant(tmp_path / "top", {"a": b"planted!"})
    protect(top)
    (top / "a").unlink()
    (top / "link").symlink_to(outside)
    relisted(top / "parity.eccs", lambda m: setattr(m, "home", home.format(outside=outside)))
    assert news(archive.repair(top / "parity.eccs"), top) == {"parity.eccs": "error set_elsewhere"}
    assert repair(top)["parity.eccs"] == "unprotected set_elsewhere"


def test_sizes_are_bounded_by_the_sets_own(top):
    header, manifest, body = payload_of_set(top / "parity.eccs")
    manifest.sizes[1] += 1 << 50
    vast = replace(header.spread, size=manifest.offsets(header.spread.sector_size)[-1])
    write_payload(top / "parity.eccs", header, manifest.pack(), body)
    assert "malformed" in archive.repair(top)[0].message
    write_payload(top / "parity.eccs", header._replace(spread=vast), manifest.pack(), body)
    assert repair(top) == {"parity.eccs": "beyond_repair set_ruined"}


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_owners(top):
    os.chown(top, NOBODY, NOBODY)
    shutil.rmtree(top / "docs")
    repair(top)
    assert {path.lstat().st_uid for path in [top / "docs", *(top / "docs").rglob("*")]} == {NOBODY}
    os.chown(top / "parity.eccs", NOBODY, NOBODY)
    rot(write_old(top / "big", FILES["big"]), flips(0))
    assert news(archive.repair(top / "big"), top) == {"big": "unprotected no_sidecar"}
