"""An edit is not rot, and rot gets no fresh parity."""

import os
import shutil

import pytest

from tests.archive.forked import (
    before_first,
    cli,
    failing_disk,
    guarded,
    names_in,
    one,
    protect,
    snapshot,
    verdict,
)
from tests.archive.harm import DATA, cut, flips, insert, noise, splice
from tests.support import rot, write_old

EDITS = {
    "one byte": splice(5, 1, bytes([DATA[5] ^ 3])),
    "capitals": splice(5, 3, bytes(byte ^ 32 for byte in DATA[5:8])),
    "cut out": cut(5000, 100),
    "append": insert(len(DATA), 1),
    "short note": lambda data: b"gone fishing",
    "rewrite": lambda data: noise(len(data), "new"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_left_alone_until_update_accepts_it(file, edit):
    file.write_bytes(EDITS[edit](DATA))
    before = snapshot(file.parent)
    assert verdict("verify", file) == verdict("repair", file) == (5, "modified")
    assert snapshot(file.parent) == before
    assert one("protect", "--update", file)["written"] is True
    assert verdict("verify", file) == (0, "clean")
    assert snapshot(file.parent)["data"] == before["data"]


@pytest.mark.parametrize("nanoseconds", [-1000, 1000])
def test_any_other_time_makes_an_edit(file, nanoseconds):
    time = file.stat().st_mtime_ns + nanoseconds
    file.write_bytes(flips(5)(DATA))
    os.utime(file, ns=(time, time))
    assert verdict("repair", file) == (5, "modified")


def test_an_edit_right_after_protect_is_an_edit(tmp_path):
    for turn in range(5):
        (tmp_path / "data").write_bytes(b"first")
        protect("-f", tmp_path / "data")
        (tmp_path / "data").write_bytes(b"firs%d" % turn)
        assert verdict("repair", tmp_path / "data") == (5, "modified")


def test_force_undoes_an_edit_and_its_time(file):
    healthy = snapshot(file.parent)
    file.write_bytes(insert(5000, 20)(DATA))
    assert verdict("repair", "--force", file) == (0, "repaired")
    assert snapshot(file.parent) == healthy


def test_a_copy_that_lost_its_times_is_clean(file, tmp_path):
    copy = shutil.copytree(file.parent, tmp_path / "copy", copy_function=shutil.copyfile) / "data"
    assert verdict("verify", copy) == verdict("repair", copy) == (0, "clean")
    protect("--update", copy)
    rot(copy, flips(9))
    assert verdict("repair", copy) == (0, "repaired")


def test_unreadable_blocks_are_no_edit_and_a_new_time_is_kept(file):
    os.utime(file, (1_700_000_000,) * 2)
    assert verdict("repair", file, prepare=failing_disk(file, [2])) == (0, "repaired")
    assert (file.read_bytes(), file.stat().st_mtime) == (DATA, 1_700_000_000)


def test_a_time_before_1970(tmp_path):
    path = write_old(tmp_path / "data", DATA)
    os.utime(path, ns=(-1_500_000_000,) * 2)
    protect(path)
    rot(path, flips(9))
    assert verdict("repair", path) == (0, "repaired")
    assert path.stat().st_mtime_ns == -1_500_000_000


def test_protect_replaces_no_sidecar_unasked(file):
    line = one("protect", file)
    assert (line["exit"], "--update" in line["message"]) == (1, True)


def test_update_does_not_read_an_unchanged_file(file):
    line = one("protect", "--update", file, prepare=failing_disk(file, range(100)))
    assert (line["exit"], line["status"], line["written"]) == (0, "protected", False)


@pytest.mark.parametrize(("damage", "exit"), [(flips(9), 0), (cut(0, 9), 3), (cut(0, 99_999), 4)])
def test_update_writes_no_parity_over_rot(file, damage, exit):
    rot(file, damage)
    before = snapshot(file.parent)
    assert cli("protect", "--update", file).exit == exit
    assert snapshot(file.parent) == before


def test_update_keeps_the_code_unless_given_one(tmp_path):
    path = guarded(tmp_path / "data", DATA, "--code", "rect:4x4")
    os.utime(path, (1_700_000_000,) * 2)
    assert one("protect", "--update", path)["code"] == "rect:4x4"
    os.utime(path, (1_700_000_001,) * 2)
    assert one("protect", "--update", path, "--code", "hamming:7,4")["code"] == "hamming:7,4"


def test_a_file_that_changes_while_read_gets_no_sidecar(tmp_path):
    path = write_old(tmp_path / "data", DATA)
    writer = before_first("preadv", lambda: path.write_bytes(flips(0)(DATA)))
    line = one("protect", path, prepare=writer)
    assert (line["exit"], line["message"].startswith("changed while")) == (1, True)
    assert os.listdir(tmp_path) == ["data"]


@pytest.mark.parametrize("moment", ["preadv", "fsync"])
def test_an_edit_that_comes_while_a_repair_is_prepared_is_kept(file, moment):
    edited = flips(9)(rot(file, flips(200_000)))
    line = one("repair", file, prepare=before_first(moment, lambda: file.write_bytes(edited)))
    assert (line["exit"], line["message"].startswith("changed while")) == (1, True)
    assert (file.read_bytes(), names_in(file.parent)) == (edited, ["data", "data.eccp"])
