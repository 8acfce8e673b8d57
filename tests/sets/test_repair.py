"""What a set brings back, and what it leaves alone."""

import os
import shutil
from collections import Counter

import numpy as np
import pytest

from eccstream import archive
from eccstream.parity import spread
from eccstream.sets.look import SetLook
from tests.archive.forked import cli, failing_disk
from tests.archive.harm import all_of, cut, flips, insert, noise, run_of, zeros
from tests.sets.trees import FILES, OLD, news, plant, protect, repair, state, verify
from tests.support import rot, write_old

GONE, REBUILT, LOST = "repairable member_gone", "repaired member_rebuilt", "missing member_lost"
DOCS = ["docs", *(f"docs/{n}" for n in ("a", "b", "empty", "link", "old", "old/c", "void"))]


@pytest.fixture
def reads(monkeypatch):
    """The bytes read of each inode, and whether any read went backwards."""
    counts, real = Counter(), os.preadv

    def preadv(descriptor, buffers, offset, *flags):
        count = real(descriptor, buffers, offset, *flags)
        counts[os.fstat(descriptor).st_ino] += count
        return count

    monkeypatch.setattr(os, "preadv", preadv)
    return counts


def sizes_by_inode(top, names):
    return {(top / name).stat().st_ino: len(FILES[name]) for name in names if FILES[name]}


def test_a_clean_folder_has_an_outcome_for_each_file_and_is_not_written(top):
    before = state(top, ours=True)
    *members, own = archive.repair(top / "parity.eccs")
    assert sorted(outcome.path for outcome in members) == sorted(str(top / name) for name in FILES)
    assert {outcome.status for outcome in [*members, own]} == {"clean"}
    total = sum(map(len, FILES.values()))
    assert (own.extras["members"], own.extras["member_bytes"]) == (len(FILES), total)
    assert 0.1 * total <= own.extras["spare_bytes"] <= 0.125 * total
    assert state(top, ours=True) == before


def test_verify_reads_each_file_once_also_when_some_are_gone(top, reads):
    (top / "docs/b").unlink()
    assert verify(top) == {"docs/b": GONE}
    del reads[(top / "parity.eccs").stat().st_ino]
    assert +reads == sizes_by_inode(top, FILES.keys() - {"docs/b"})


def test_one_member_is_checked_alone(top, reads):
    rot(top / "big", flips(5))
    reads.clear()
    [outcome] = archive.verify(top / "docs/b")
    assert (outcome.path, outcome.status) == (str(top / "docs/b"), "clean")
    del reads[(top / "parity.eccs").stat().st_ino]
    assert reads.keys() == sizes_by_inode(top, ["docs/b"]).keys()


def test_only_what_is_named_is_repaired(top):
    before = state(top)
    rot(top / "big", flips(5))
    shutil.rmtree(top / "docs")
    assert news(archive.repair(top / "docs/old/c"), top) == {"docs/old/c": REBUILT}
    assert news(archive.repair(top / "docs", recursive=True), top).keys() == {
        f"docs/{name}" for name in ("a", "b", "empty", "link", "void")
    }
    assert repair(top, exclude="big") == {}
    assert news(archive.repair(top / "big"), top) == {"big": "repaired"}
    assert state(top) == before


def test_a_folder_comes_back_with_names_modes_and_times(top):
    before = state(top)
    shutil.rmtree(top / "docs")
    assert verify(top) == dict.fromkeys(DOCS, GONE)
    assert repair(top) == dict.fromkeys(DOCS, REBUILT)
    assert state(top) == before
    assert {(top / name).stat().st_mtime_ns for name in ("docs", "docs/old", "docs/void")} == {OLD}


@pytest.mark.parametrize(
    ("change", "counts"),
    [
        (flips(0, 399_999), (2, False, 0)),
        (zeros(8192, 40_960), (0, True, 0)),
        (run_of(1024, 100_000), (0, True, 0)),
        (cut(300_000, 100_000), (0, True, 0)),
        (cut(1000, 3), (0, True, 1)),
        (all_of(insert(1000, 5000), cut(200_000, 5000)), (0, True, 1)),
        (insert(400_000, 7), (0, False, 1)),
    ],
    ids=["flips", "blocks", "run", "cut off", "lost bytes", "two slips", "stray tail"],
)
def test_damage_within_a_file_is_mended_while_another_is_gone(top, change, counts):
    before = state(top)
    rot(top / "big", change)
    (top / "docs/old/c").unlink()
    assert verify(top) == {"big": "repairable", "docs/old/c": GONE}
    [report] = [o.report for o in archive.repair(top) if o.path == str(top / "big")]
    assert (report.corrected_bits, report.rebuilt_sectors > 0, report.resyncs) == counts
    assert state(top) == before


def test_noise_in_every_file_and_emptied_files(top):
    before = state(top)
    for name, data in FILES.items():
        rot(top / name, flips(*range(0, len(data), 997)))
    rot(top / "docs/a", lambda _: b"")
    rot(top / "docs/b", zeros(0, 12_345))
    assert repair(top) == {name: "repaired" for name, data in FILES.items() if data}
    assert state(top) == before


def test_unreadable_blocks_are_damage_whatever_the_time(top):
    os.utime(top / "big")
    before = state(top)
    assert cli("verify", top, prepare=failing_disk(top / "big", [3, 50])).exit == 3
    assert cli("repair", top, prepare=failing_disk(top / "big", [3, 50])).exit == 0
    assert state(top) == before


@pytest.mark.parametrize("mean_size", [100, 20_000])
def test_a_tenth_in_one_place_or_six_percent_scattered(tmp_path, mean_size):
    rng = np.random.default_rng(mean_size)
    sizes = rng.integers(1, 2 * mean_size, 300)
    files = {f"{n:03}": noise(size, n) for n, size in enumerate(sizes.tolist())}
    protect(plant(tmp_path, files))
    before = state(tmp_path)
    for order, share in (np.arange(100, 300), 0.1), (rng.permutation(300), 0.06):
        lost = [f"{n:03}" for n in order[sizes[order].cumsum() <= share * sizes.sum()]]
        for name in lost:
            (tmp_path / name).unlink()
        assert repair(tmp_path) == dict.fromkeys(lost, REBUILT)
        assert state(tmp_path) == before


def test_any_one_of_five_volumes_with_thirty_percent(tmp_path):
    plant(tmp_path, {f"vol{n}": noise(1_000_000, n) for n in range(5)})
    assert protect(tmp_path, redundancy=30).extras["stored_bytes"] <= 0.31 * 5_000_000
    before = state(tmp_path)
    for name in before:
        (tmp_path / name).unlink()
        assert repair(tmp_path) == {name: REBUILT}
    assert state(tmp_path) == before


def test_several_bands(bare, monkeypatch):
    monkeypatch.setattr(spread, "_WIDEST_SLAB", 2)
    protect(bare, code="bch:127,106")
    before = state(bare)
    shutil.rmtree(bare / "docs")
    rot(bare / "big", all_of(flips(9), cut(100_000, 77)))
    assert repair(bare) == {"big": "repaired", **dict.fromkeys(DOCS, REBUILT)}
    assert state(bare) == before


def test_small_files_are_read_at_most_twice_however_many_bands_there_are(
    tmp_path, monkeypatch, reads
):
    monkeypatch.setattr(spread, "_WIDEST_SLAB", 2)
    plant(tmp_path, {f"{n}": noise(1000, n) for n in range(200)})
    protect(tmp_path, code="bch:127,106")
    assert max(reads.values()) <= 2000


def test_beyond_repair_what_can_be_verified_is_mended_and_nothing_else_touched(top):
    rot(top / "big", zeros(0, 300_000))
    for name in ("photos/1", "docs/empty"):
        (top / name).unlink()
    expected = state(top)
    rot(top / "docs/a", insert(9000, 10))
    found = {"big": "beyond_repair parity_exceeded", "photos/1": LOST}
    assert verify(top) == {**found, "docs/a": "repairable", "docs/empty": GONE}
    assert repair(top) == {**found, "docs/a": "repaired", "docs/empty": REBUILT}
    now = state(top)
    assert (now.pop("docs/empty")[0], now) == (b"", expected)
    assert archive.verify(top)[-1].extras["spare_bytes"] == 0


def test_a_copy_of_a_lost_file_costs_no_parity(top):
    before = state(top)
    write_old(top / "docs/twin", FILES["big"])
    protect(top, force=True)
    (top / "big").unlink()
    assert repair(top) == {"big": REBUILT}
    assert state(top)["big"] == before["big"]


def test_an_edit_is_kept_and_costs_its_size(top):
    spare = archive.verify(top)[-1].extras["spare_bytes"]
    (top / "photos/3").write_bytes(noise(50_000, "edit"))
    expected = state(top)
    (top / "docs/b").unlink()
    *members, own = archive.repair(top)
    assert news(members, top) == {"photos/3": "modified edited", "docs/b": REBUILT}
    assert state(top) == expected
    assert own.extras["edited_bytes"] == 30_003
    assert 29_000 < spare - own.extras["spare_bytes"] < 33_000
    assert "29.3 KiB in 1 edited file counts as lost" in own.message


def test_force_undoes_an_edit_with_its_time(top):
    before = state(top)
    (top / "docs/a").write_bytes(b"second draft")
    assert repair(top, force=True) == {"docs/a": "repaired"}
    assert state(top) == before


def test_new_files_and_changed_links_are_named(top):
    write_old(top / "docs/new", b"new")
    (top / "docs/link").unlink()
    (top / "docs/link").symlink_to("a")
    os.mkfifo(top / "fifo")
    assert repair(top) == {"docs/new": "unprotected new_member", "docs/link": "modified"}
    [named] = archive.verify(top / "docs/new")
    assert (named.reason, named.ok) == ("not_a_member", False)


@pytest.mark.parametrize(
    "change", [flips(3, 5000), zeros(0, 12_000), cut(40_000, 9), lambda data: data[:-10_000]]
)
def test_the_set_is_healed_too(top, change):
    before, stored = state(top), (top / "parity.eccs").read_bytes()
    rot(top / "parity.eccs", change)
    (top / "docs/a").unlink()
    assert verify(top) == {"docs/a": GONE, "parity.eccs": "repairable"}
    assert repair(top) == {"docs/a": REBUILT, "parity.eccs": "repaired"}
    assert (state(top), (top / "parity.eccs").read_bytes()) == (before, stored)


@pytest.mark.parametrize("lost", [slice(0, 30_000), slice(-30_000, None)], ids=["head", "tail"])
def test_a_set_past_its_own_parity_works_from_the_other_list_and_is_made_anew(top, lost):
    before, stored = state(top), (top / "parity.eccs").read_bytes()
    damaged = bytearray(stored)
    damaged[lost] = bytes(30_000)
    (top / "parity.eccs").write_bytes(damaged)
    (top / "docs/a").unlink()
    assert repair(top) == {"docs/a": REBUILT, "parity.eccs": "repaired"}
    assert (state(top), (top / "parity.eccs").read_bytes()) == (before, stored)


@pytest.mark.parametrize(
    ("change", "result"),
    [
        (lambda data: bytes(30_000) + data[30_000:50_000], "beyond_repair set_ruined"),
        (lambda data: noise(9000), "error not_a_set"),
        (lambda data: b"", "error not_a_set"),
    ],
)
def test_a_ruined_set_touches_nothing(top, change, result):
    rot(top / "parity.eccs", change)
    before = state(top, ours=True)
    assert repair(top) == {"parity.eccs": result}
    assert state(top, ours=True) == before


@pytest.mark.parametrize("files", [{}, {"empty": b""}, {"tiny": b"x"}])
def test_folders_with_next_to_nothing(tmp_path, files):
    protect(plant(tmp_path, files))
    before = state(tmp_path)
    for name in files:
        (tmp_path / name).unlink()
    assert repair(tmp_path) == dict.fromkeys(files, REBUILT)
    assert state(tmp_path) == before


def test_restoring_elsewhere_changes_nothing_here_and_can_be_run_again(top, tmp_path):
    good, out = state(top), tmp_path / "out"
    (top / "docs/a").unlink()
    (top / "docs/b").rename(top / "b2")
    rot(top / "big", flips(1))
    rot(top / "parity.eccs", flips(1))
    damaged = state(top, ours=True)
    found = {"docs/a": REBUILT, "big": "repaired", "b2": "clean from docs/b"}
    for _ in range(2):
        assert news(archive.repair(top / "parity.eccs", output=out), top) == found
        assert (state(out, ours=True), state(top, ours=True)) == (good, damaged)
    (out / "one").write_bytes(b"mine")
    assert news(archive.repair(top, output=out), top) == {**found, "one": "error output_exists"}
    assert (out / "one").read_bytes() == b"mine"
    archive.repair(top, output=out, force=True)
    assert state(out) == good


def test_one_member_is_restored_to_a_file(top, tmp_path):
    (top / "docs/a").unlink()
    assert news(archive.repair(top / "docs/a", output=tmp_path / "a"), top) == {"docs/a": REBUILT}
    assert ((tmp_path / "a").read_bytes(), (top / "docs/a").exists()) == (FILES["docs/a"], False)


def test_a_large_file_that_was_added_to_still_helps_the_others(top):
    with open(top / "big", "ab") as file:
        file.write(b"one more line")
    (top / "docs/a").unlink()
    assert verify(top) == {"big": "modified edited", "docs/a": "missing gone_beside_edit"}
    assert repair(top, restore=True) == {"big": "modified edited", "docs/a": REBUILT}


def test_a_file_that_is_written_during_the_repair_stops_no_other(top, monkeypatch):
    read = SetLook.read

    def read_and_edit(*arguments):
        read(*arguments)
        (top / "docs/a").write_bytes(b"meanwhile")
        (top / "docs/b").write_bytes(b"meanwhile")

    monkeypatch.setattr(SetLook, "read", read_and_edit)
    rot(top / "docs/a", flips(0))
    (top / "photos/1").unlink()
    assert repair(top) == {"docs/a": "error", "photos/1": REBUILT}
    assert (top / "docs/a").read_bytes() == b"meanwhile"
