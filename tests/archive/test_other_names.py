"""Names as FAT, optical discs and macOS leave them."""

import os

import pytest

from eccstream import archive
from tests.released import released
from tests.support import overwritten, random_bytes, rot, write_old

DATA = random_bytes(5000)
NFC, NFD = "caf\u00e9", "cafe\u0301"
APPLE_DOUBLE = b"\x00\x05\x16\x07" + bytes(4092)


def statuses(outcomes):
    return {os.path.basename(outcome.path): outcome.status for outcome in outcomes}


@pytest.mark.parametrize(
    ("old", "file", "sidecar"),
    [
        ("a.jpg", "A.JPG", "A.JPG.ECCP"),
        ("a.jpg", "A.JPG", "a.jpg.eccp"),
        (NFC, NFD, f"{NFD}.eccp"),
        (NFC, NFD, f"{NFC}.eccp"),
    ],
)
def test_a_file_finds_its_sidecar_however_they_are_spelt(tmp_path, old, file, sidecar):
    archive.protect(write_old(tmp_path / old, DATA))
    (tmp_path / old).rename(tmp_path / file)
    (tmp_path / f"{old}.eccp").rename(tmp_path / sidecar)
    for named in (file, sidecar, "."):
        rot(tmp_path / file, lambda data: overwritten(data, 0, b"\0\0"))
        repaired = archive.repair(tmp_path / named, recursive=True)
        assert (statuses(repaired), (tmp_path / file).read_bytes()) == ({file: "repaired"}, DATA)
    assert statuses(archive.protect(tmp_path, recursive=True, prune=True)) == {file: "protected"}
    assert [name for name in os.listdir(tmp_path) if name.lower().endswith("p")] == [sidecar]


def test_a_store_keeps_up_with_folders_whose_accents_changed_form(tmp_path):
    tree, where = tmp_path / "tree", {"store": tmp_path / "store", "recursive": True}
    write_old(tree / NFC / "deep" / NFC, DATA)
    archive.protect(tree, **where)
    (tree / NFC).rename(tree / NFD)
    path = (tree / NFD / "deep" / NFC).rename(tree / NFD / "deep" / NFD)
    for named in (tree, path):
        rot(path, lambda data: overwritten(data, 0, b"\0\0"))
        assert statuses(archive.repair(named, **where)) == {NFD: "repaired"}


def test_what_macos_leaves_beside_our_files_fails_no_scrub(tmp_path):
    archive.protect(write_old(tmp_path / "a.jpg", DATA))
    for name in ("._a.jpg", "._a.jpg.eccp", "._b.ecc"):
        write_old(tmp_path / name, APPLE_DOUBLE)
    archive.protect(write_old(tmp_path / "._mine", DATA))
    found = statuses(archive.verify(tmp_path, recursive=True))
    assert found == {"a.jpg": "clean", "._mine": "clean", "._b.ecc": "unprotected"}
    assert all(outcome.ok for outcome in archive.protect(tmp_path, recursive=True, prune=True))
    assert all(outcome.ok for outcome in archive.verify(tmp_path.iterdir()))
    assert (tmp_path / "._a.jpg.eccp").read_bytes() == APPLE_DOUBLE


@pytest.mark.parametrize("name", ["notes.eccs", "notes.eccu", "NOTES.ECCP", "parity.eccs"])
def test_a_file_of_the_users_that_is_named_like_ours_keeps_its_sidecar(tmp_path, name):
    path = write_old(tmp_path / name, DATA)
    assert released("protect", path).returncode == 0
    for named in (path, tmp_path):
        rot(path, lambda data: overwritten(data, 0, b"\0\0"))
        repaired = archive.repair(named, recursive=True)
        assert (statuses(repaired), path.read_bytes()) == ({name: "repaired"}, DATA)
    path.unlink()
    gone = {} if name == "parity.eccs" else {name: "missing"}
    assert statuses(archive.verify(tmp_path, recursive=True)) == gone


@pytest.mark.parametrize("name", ["notes.eccs", "notes.eccu"])
@pytest.mark.parametrize("in_a_set", [False, True])
def test_a_new_file_that_is_named_like_ours_gets_a_sidecar(tmp_path, name, in_a_set):
    write_old(tmp_path / "other", DATA)
    archive.protect(tmp_path, set=in_a_set, recursive=not in_a_set)
    path = write_old(tmp_path / name, DATA[::-1])
    assert all(outcome.ok for outcome in archive.protect(tmp_path, recursive=True, update=True))
    rot(path, lambda data: overwritten(data, 0, b"\0\0"))
    assert statuses(archive.repair(tmp_path, recursive=True))[name] == "repaired"


def test_a_set_without_its_head_is_a_set_though_the_first_release_gave_it_a_sidecar(tmp_path):
    path = write_old(tmp_path / "data", DATA)
    archive.protect(tmp_path, set=True)
    assert released("protect", tmp_path / "parity.eccs").returncode == 0
    rot(tmp_path / "parity.eccs", lambda data: overwritten(data, 0, bytes(100)))
    path.unlink()
    assert all(outcome.ok for outcome in archive.repair(tmp_path, recursive=True))
    assert path.read_bytes() == DATA
