"""What a repair displaces is kept, and can be put back."""

import os
import stat
import struct
import time
from contextlib import suppress

import pytest
import xxhash

import eccstream
from eccstream import archive
from tests.archive.forked import cli, failing_disk, verdict
from tests.archive.harm import DATA, all_of, cut, flips, insert, noise, run_of, splice, zeros
from tests.released import released
from tests.support import KIB, MIB, rot, write_old

DAY = 86_400


@pytest.fixture
def file(tmp_path):
    archive.protect(write_old(tmp_path / "data", DATA))
    return tmp_path / "data"


@pytest.fixture
def undo_file(file):
    return file.with_name("data.eccu")


def repair(path, **options):
    [outcome] = archive.repair(path, **options)
    return outcome.status, outcome.reason


@pytest.mark.parametrize(
    ("change", "displaced"),
    [
        (flips(9), 0),
        (run_of(5000, 30_000), 30_000),
        (all_of(zeros(0, 20_000), run_of(90_000, 10)), 0),
        (cut(5, 9000), 0),
        (insert(5, 9000), 9000),
        (all_of(cut(200_000, 7), insert(100_000, 999), cut(5, 1), flips(50_000)), 9000),
        (insert(len(DATA), 5000), 5000),
        (cut(len(DATA) - 5000, 5000), 0),
    ],
)
def test_undo_gives_back_what_the_repair_found(file, undo_file, change, displaced):
    edited, time = rot(file, change), file.stat().st_mtime_ns
    assert (repair(file), file.read_bytes()) == (("repaired", "displaced_kept"), DATA)
    assert undo_file.stat().st_size < 1.15 * displaced + 20 * KIB
    assert (repair(file, undo=True), file.read_bytes()) == (("repaired", "undone"), edited)
    assert (repair(file), file.stat().st_mtime_ns) == (("clean", None), time)
    assert repair(file, undo=True) == ("error", "nothing_to_undo")
    assert sorted(os.listdir(file.parent)) == ["data", "data.eccp"]


def test_a_volume_with_slips_and_edits_in_several_mebibytes(tmp_path):
    data = noise(3 * MIB + 5)
    archive.protect(path := write_old(tmp_path / "volume", data))
    edited = rot(path, all_of(run_of(2 * MIB - 50 * KIB, 100 * KIB), cut(99, 60 * KIB)))
    assert (repair(path), path.read_bytes() == data) == (("repaired", "displaced_kept"), True)
    assert (tmp_path / "volume.eccu").stat().st_size < 200 * KIB
    assert (repair(path, undo=True), path.read_bytes() == edited) == (("repaired", "undone"), True)


def content_digest(data):
    leaves = [xxhash.xxh3_128_digest(data[at : at + MIB]) for at in range(0, len(data), MIB)]
    return leaves[0] if len(leaves) == 1 else xxhash.xxh3_128_digest(b"".join(leaves))


@pytest.mark.parametrize("code", ["bch", "secded:72,64"])
@pytest.mark.parametrize(
    ("size", "change"),
    [
        (MIB, insert(MIB, 1)),
        (MIB + 1, cut(MIB, 1)),
        (4 * MIB, run_of(MIB - 5, 10)),
        (9 * MIB + 5, all_of(flips(0), run_of(5 * MIB, 99), flips(9 * MIB + 4))),
        (4 * MIB, cut(2 * MIB + 5, 7)),
    ],
)
def test_a_content_is_known_by_its_leaves(tmp_path, code, size, change):
    data = noise(size)
    archive.protect(path := write_old(tmp_path / "volume", data), code=code)
    edited = rot(path, change)
    assert repair(path) == ("repaired", "displaced_kept")
    entry = eccstream.decode((tmp_path / "volume.eccu").read_bytes())[10:]
    assert (entry[40:56], entry[56:72]) == (content_digest(edited), content_digest(data))
    mended = rot(path, flips(size // 2))
    assert (repair(path, undo=True)[1], path.read_bytes() == mended) == (
        "changed_since_repair",
        True,
    )
    rot(path, flips(size // 2))
    assert (repair(path, undo=True)[1], path.read_bytes() == edited) == ("undone", True)


def test_the_commands_say_so(file, undo_file):
    rot(file, run_of(0, 99))
    said = cli("repair", "-r", file.parent).stdout.decode().splitlines()
    assert said[0].endswith(
        f"what it replaced is in {undo_file}; if that was an edit, repair --undo puts it back"
    )
    assert said[1] == "1 file, 293.0 KiB: 1 repaired; 1 undo file (.eccu) kept"
    assert cli("verify", "-r", file.parent).stdout.endswith(b"1 clean; 1 undo file (.eccu) kept\n")
    assert verdict("repair", "-r", "--undo", file.parent) == (0, "repaired")
    assert "no repair was found to undo" in cli("repair", "-r", "--undo", file.parent).stderr


@pytest.mark.parametrize("change", [zeros(777, 9000), splice(4096, 4096, b"\xff" * 4096)])
def test_blanks_are_not_kept(file, undo_file, change):
    rot(file, change)
    assert (repair(file), undo_file.exists()) == (("repaired", None), False)


def test_unreadable_blocks_are_neither_kept_nor_put_back(file, undo_file):
    assert verdict("repair", file, prepare=failing_disk(file, [2])) == (0, "repaired")
    assert not undo_file.exists()
    edited = rot(file, run_of(0, 99))
    assert verdict("repair", file, prepare=failing_disk(file, [2])) == (0, "repaired")
    assert (repair(file, undo=True), file.read_bytes()) == (("repaired", "undone"), edited)


def test_no_undo(file, undo_file):
    rot(file, flips(9))
    assert (repair(file, no_undo=True), undo_file.exists()) == (("repaired", None), False)
    with pytest.raises(eccstream.UsageError):
        archive.repair(file, undo=True, no_undo=True)


def test_later_repairs_add_to_it_and_each_version_comes_back(file, undo_file):
    versions = []
    for change in (run_of(0, 999), cut(70_000, 5), run_of(500, 999)):
        versions.append(rot(file, change))
        repair(file)
    for left in (2, 1, 0):
        [outcome] = archive.repair(file, undo=True)
        assert (outcome.extras["repairs_left"], file.read_bytes()) == (left, versions[left])
        assert repair(file) == ("clean", None)
    assert not undo_file.exists()


def test_force_lays_earlier_edits_over_later_ones(file):
    edits = run_of(0, 999), run_of(90_000, 999)
    for change in edits:
        rot(file, change)
        repair(file)
    for _ in edits:
        repair(file, undo=True, force=True)
    assert (file.read_bytes(), repair(file)) == (all_of(*edits)(DATA), ("clean", None))


def test_an_undo_replaces_no_later_edit(file, undo_file):
    rot(file, run_of(0, 99))
    repair(file)
    file.write_bytes(later := run_of(50, 9)(DATA))
    assert repair(file, undo=True) == ("error", "changed_since_repair")
    assert (file.read_bytes(), undo_file.exists()) == (later, True)


def test_it_is_protected_and_as_private_as_its_file(file, undo_file):
    file.chmod(0o750)
    edited = rot(file, run_of(0, 20_000))
    repair(file)
    healthy = undo_file.read_bytes()
    assert stat.S_IMODE(undo_file.stat().st_mode) == 0o640
    rot(undo_file, zeros(0, 4 * KIB))
    found = archive.repair(file.parent, recursive=True)
    assert [(o.path, o.status) for o in found] == [
        (str(file), "clean"),
        (str(undo_file), "repaired"),
    ]
    assert undo_file.read_bytes() == healthy
    rot(undo_file, run_of(3000, 4 * KIB))
    assert (repair(file, undo=True), file.read_bytes()) == (("repaired", "undone"), edited)


def header(version):
    return b"eccundo\0" + struct.pack("<H", version)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"somebody's notes", "not an eccstream"),
        (eccstream.encode(b"a container"), "is not an undo file"),
        (eccstream.encode(header(2)), "newer eccstream"),
        (eccstream.encode(header(1) + b"\xff" * 99), "is malformed"),
        (eccstream.encode(header(1) + DATA)[:99_999], "beyond repair"),
    ],
    ids=range(5),
)
def test_what_cannot_be_added_to_is_not_replaced(file, undo_file, content, cause):
    undo_file.write_bytes(content)
    damaged = rot(file, flips(9))
    [outcome] = archive.repair(file)
    assert (outcome.reason, cause in outcome.message) == ("undo_unusable", True), outcome.message
    assert (file.read_bytes(), undo_file.read_bytes()) == (damaged, content)
    assert repair(file, no_undo=True) == ("repaired", None)


def test_no_change_to_its_payload_gives_wrong_bytes_or_a_crash(tmp_path):
    archive.protect(path := write_old(tmp_path / "data", DATA[:2000]))
    edited = rot(path, all_of(run_of(0, 20), zeros(500, 64)))
    repair(path)
    sidecar, undo_file = tmp_path / "data.eccp", tmp_path / "data.eccu"
    parity, payload = sidecar.read_bytes(), eccstream.decode(undo_file.read_bytes())
    for at in range(len(payload)):
        undo_file.write_bytes(eccstream.encode(splice(at, 1, bytes([payload[at] ^ 0x81]))(payload)))
        done = archive.repair(path, undo=True)[0].ok
        assert path.read_bytes() == (edited if done else DATA[:2000])
        write_old(path, DATA[:2000]), sidecar.write_bytes(parity)


@pytest.mark.parametrize(("days", "stays"), [(29, True), (31, False)])
def test_prune_drops_it_after_30_days_and_no_file_of_the_users(file, undo_file, days, stays):
    rot(file, flips(9))
    repair(file)
    theirs = write_old(file.with_name("notes.eccu"), b"not ours")
    os.utime(undo_file, (time.time() - days * DAY,) * 2)
    archive.protect(file.parent, recursive=True, update=True)
    assert undo_file.exists()
    assert all(outcome.ok for outcome in archive.protect(file.parent, recursive=True, prune=True))
    assert (undo_file.exists(), theirs.with_name("notes.eccu.eccp").exists()) == (stays, True)
    assert theirs.exists()


def test_it_lies_in_the_store_and_follows_a_move(tmp_path):
    path, options = write_old(tmp_path / "tree/a", DATA), {"store": tmp_path / "store"}
    archive.protect(path, **options)
    edited = rot(path, run_of(0, 99))
    repair(path, **options)
    path = path.rename(tmp_path / "tree/b")
    archive.protect(path.parent, recursive=True, update=True, **options)
    assert sorted(os.listdir(tmp_path / "store")) == [".ecc-store", "b.eccp", "b.eccu"]
    assert (repair(path, undo=True, **options), path.read_bytes()) == (
        ("repaired", "undone"),
        edited,
    )


def test_of_a_container_only_what_lay_around_it_is_kept(tmp_path):
    container = eccstream.encode(DATA)
    path = write_old(tmp_path / "data.ecc", run_of(9999, 99)(container))
    assert (repair(path), os.listdir(tmp_path)) == (("repaired", None), ["data.ecc"])
    path.write_bytes(flips(9999)(container) + bytes(5000))
    assert (repair(path), os.listdir(tmp_path)) == (("repaired", None), ["data.ecc"])
    path.write_bytes(noted := flips(9999)(container) + b"a note")
    assert [repair(path)[1], repair(path, undo=True)[1]] == ["displaced_kept", "undone"]
    assert path.read_bytes() == noted
    path.write_bytes(both := noise(99) + container + b"a note")
    assert (repair(path, force=True), path.read_bytes()) == (
        ("repaired", "displaced_kept"),
        container,
    )
    assert (repair(path, undo=True), path.read_bytes()) == (("repaired", "undone"), both)


def test_the_first_release_does_it_no_harm(file, undo_file):
    edited = rot(file, run_of(0, 99))
    repair(file)
    kept = undo_file.read_bytes()
    assert released("protect", "-r", "--prune", file.parent).returncode == 0
    assert released("repair", "-r", file.parent).returncode == 0
    assert undo_file.read_bytes() == kept
    assert (repair(file, undo=True), file.read_bytes()) == (("repaired", "undone"), edited)
    assert [outcome.status for outcome in archive.verify(file.parent, recursive=True)] == ["clean"]


@pytest.mark.parametrize("moved", ["before the repair", "after it", "to another folder"])
def test_an_undo_lasts_though_the_file_has_moved(file, moved):
    folder, edited = file.parent, rot(file, run_of(0, 99))
    path = folder / ("sub/new" if moved == "to another folder" else "new")
    if moved == "after it":
        repair(file)
    os.renames(file, path)
    archive.repair(folder, recursive=True)
    assert repair(path, undo=True) == ("repaired", "undone")
    archive.protect(folder, recursive=True, prune=True)
    assert (repair(folder, recursive=True), path.read_bytes()) == (("clean", None), edited)
    assert sorted(os.listdir(path.parent)) == ["new", "new.eccp"]


def test_it_stays_where_it_is_if_it_cannot_follow_its_file(file, undo_file):
    edited = rot(file, run_of(0, 99))
    repair(file)
    path, theirs = file.rename(file.with_name("new")), write_old(file.with_name("new.eccu"), b"x")
    found = archive.protect(file.parent, recursive=True, prune=True)
    assert [outcome.reason for outcome in found if not outcome.ok] == ["undo_unusable"]
    assert "undo_file" not in archive.verify(path)[0].extras
    theirs.unlink()
    assert (repair(path, undo=True), path.read_bytes()) == (("repaired", "undone"), edited)


def test_the_30_days_count_from_the_last_repair_even_of_the_same_edit(file, undo_file):
    for _ in range(2):
        rot(file, run_of(0, 99))
        with suppress(FileNotFoundError):
            os.utime(undo_file, (time.time() - 31 * DAY,) * 2)
        repair(file)
    archive.protect(file.parent, recursive=True, prune=True)
    assert archive.repair(file, undo=True)[0].extras["repairs_left"] == 0


def test_an_undo_of_a_file_that_is_gone_fails(file):
    rot(file, flips(9))
    repair(file)
    file.unlink()
    assert repair(file, undo=True) == ("missing", "gone")
