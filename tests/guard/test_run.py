import os
import shutil
import time

import pytest

from eccstream import archive
from eccstream.errors import EccError
from tests.guard.library import FILES, ONE, OTHER, comes_back, guard, make_library, parts, said
from tests.support import KIB, OLD_TIME, overwritten, random_bytes, rot, write_old

DELETED = "missing", "deleted"


def spoil(path):
    rot(path, lambda data: overwritten(data, 4096, bytes(4096)))


def days_later(monkeypatch, days):
    now = time.time
    monkeypatch.setattr(time, "time", lambda: now() + days * 86_400)


def test_a_run_with_nothing_to_do_changes_no_part(photos):
    before = {part: part.read_bytes() for part in parts(photos)}
    assert guard(photos, check=100) == {}
    assert {part: part.read_bytes() for part in parts(photos)} == before


def test_a_new_file_gets_a_part_of_its_own_and_can_come_back(photos):
    [first] = parts(photos)
    write_old(photos / "new.jpg", random_bytes(20 * KIB))
    assert guard(photos) == {}
    assert (len(parts(photos)), parts(photos)[0]) == (2, first)
    assert comes_back(photos, "new.jpg")


def test_rot_is_mended_only_when_it_is_due(photos, monkeypatch):
    spoil(photos / ONE)
    assert guard(photos) == {}
    days_later(monkeypatch, 31)
    assert guard(photos)[ONE][0] == "repaired"
    assert (photos / ONE).read_bytes() == FILES[ONE]


def test_without_repair_damage_is_told_until_it_is_mended(photos):
    spoil(photos / ONE)
    assert guard(photos, check=100, no_repair=True) == {ONE: ("repairable", None)}
    assert guard(photos, no_repair=True) == {ONE: ("repairable", None)}
    assert archive.status(photos).exit_status == 3
    assert guard(photos)[ONE][0] == "repaired"
    assert (archive.status(photos).exit_status, (photos / ONE).read_bytes()) == (0, FILES[ONE])


def test_a_deletion_is_told_once_and_kept_for_thirty_days(photos, monkeypatch):
    (photos / ONE).unlink()
    (photos / OTHER).unlink()
    assert guard(photos) == {ONE: DELETED, OTHER: DELETED}
    days_later(monkeypatch, 29)
    assert guard(photos) == {}
    assert said(photos, archive.repair(photos)) == {}
    archive.repair(photos / ONE)
    assert (photos / ONE).read_bytes() == FILES[ONE]
    days_later(monkeypatch, 2)
    assert guard(photos) == {}
    assert archive.status(photos).recoverable == ()
    assert not archive.repair(photos / OTHER)[0].ok


def test_pruning_leaves_nothing_of_a_deleted_file(photos):
    (photos / ONE).rename(photos / "2020" / "secret-name")
    guard(photos)
    (photos / "2020" / "secret-name").unlink()
    guard(photos)
    before = parts(photos)
    assert guard(photos, prune=True) == {}
    assert set(before).isdisjoint(parts(photos))
    assert [p for p in (photos / ".eccstream").iterdir() if b"secret-name" in p.read_bytes()] == []


def test_the_content_before_an_edit_can_be_had(photos, tmp_path):
    (photos / ONE).write_bytes(random_bytes(9 * KIB))
    assert guard(photos) == {}
    archive.repair(photos / ONE, previous=True, output=tmp_path / "old")
    assert (tmp_path / "old").read_bytes() == FILES[ONE]
    assert comes_back(photos, ONE)


def test_a_move_writes_no_part(photos):
    before = parts(photos)
    (photos / "2020").rename(photos / "early")
    assert (guard(photos), parts(photos)) == ({}, before)
    assert comes_back(photos, "early/1.jpg")


def test_when_too_much_is_gone_its_parity_waits_for_it(photos, tmp_path):
    (photos / "2020").rename(tmp_path / "away")
    assert guard(photos)["."] == ("missing", "too_much_gone")
    assert archive.status(photos).exit_status == 4
    spoil(tmp_path / "away" / "1.jpg")
    (tmp_path / "away").rename(photos / "2020")
    assert {path: status for path, (status, _) in guard(photos).items()} == {ONE: "repaired"}
    assert (photos / ONE).read_bytes() == FILES[ONE]


def test_an_empty_folder_changes_nothing(tmp_path):
    top, store = tmp_path / "photos", tmp_path / "store"
    make_library(top, store=store)
    for year in top.iterdir():
        year.rename(tmp_path / year.name)
    before = {path: path.read_bytes() for path in store.iterdir()}
    assert guard(top, store=store, prune=True) == {".": ("missing", "tree_empty")}
    assert {path: path.read_bytes() for path in store.iterdir()} == before


def test_a_store_is_for_one_folder(tmp_path):
    make_library(tmp_path / "photos", store=tmp_path / "store")
    write_old(tmp_path / "other" / "a", b"a")
    with pytest.raises(EccError, match="is the store of"):
        archive.guard(tmp_path / "other", store=tmp_path / "store")
    assert comes_back(tmp_path / "photos", ONE, store=tmp_path / "store")


@pytest.mark.parametrize("settle", ["accept", "force"])
def test_a_doubt_holds_up_no_other_file_until_it_is_settled(photos, settle):
    blank = bytes(len(FILES[ONE]))
    (photos / ONE).write_bytes(blank)
    write_old(photos / "new.jpg", random_bytes(20 * KIB))
    assert guard(photos) == guard(photos) == {ONE: ("modified", "zero_filled")}
    assert comes_back(photos, "new.jpg")
    if settle == "accept":
        archive.protect(photos / ONE, accept=True)
    else:
        archive.repair(photos / ONE, force=True)
    assert archive.status(photos).exit_status == 0
    assert guard(photos) == {}
    assert (photos / ONE).read_bytes() == (blank if settle == "accept" else FILES[ONE])


def test_in_a_frozen_folder_only_young_and_grown_files_may_change(photos):
    (photos / "young").write_bytes(random_bytes(9 * KIB))
    guard(photos, frozen=True)
    (photos / "young").write_bytes(random_bytes(9 * KIB, 1))
    (photos / ONE).write_bytes(overwritten(FILES[ONE], 100, b"an edit"))
    (photos / OTHER).write_bytes(FILES[OTHER] + b"more")
    assert {path: status for path, (status, _) in guard(photos).items()} == {ONE: "repaired"}
    assert (photos / ONE).read_bytes() == FILES[ONE]
    assert (photos / OTHER).read_bytes() == FILES[OTHER] + b"more"
    assert (photos / "young").read_bytes() == random_bytes(9 * KIB, 1)


def test_the_counter_of_a_borg_repository_is_never_turned_back(photos):
    for name in ("README", "config", "data/0/1", "nonce"):
        write_old(photos / "borg" / name, b"0000000020000025")
    guard(photos, frozen=True)
    (photos / "borg/nonce").write_bytes(b"00000000400007ab")
    assert guard(photos) == {}
    assert (photos / "borg/nonce").read_bytes() == b"00000000400007ab"


def test_a_subfolder_is_repaired_by_its_name(photos):
    spoil(photos / ONE)
    spoil(photos / OTHER)
    assert list(said(photos, archive.repair(photos / "2020"))) == [ONE]


def test_hard_links_in_two_parts_are_mended_as_one_file(photos):
    os.link(photos / ONE, photos / "link")
    guard(photos)
    spoil(photos / ONE)
    assert {status for status, _ in guard(photos, check=100).values()} == {"repaired"}
    assert (photos / "link").read_bytes() == FILES[ONE]
    assert (photos / "link").samefile(photos / ONE)


def test_a_file_that_was_moved_aside_is_known_without_the_ledger(photos):
    (photos / ONE).rename(photos / "aside")
    (photos / ONE).write_bytes(b"its successor")
    guard(photos)
    (photos / ".eccstream" / "ledger.db").unlink()
    spoil(photos / "aside")
    assert list(guard(photos)) == ["aside"]
    assert (photos / "aside").read_bytes() == FILES[ONE]
    assert (photos / ONE).read_bytes() == b"its successor"


def test_a_lost_file_is_let_go_once_it_is_put_back(photos):
    data = random_bytes(600 * KIB)
    write_old(photos / "large", data)
    guard(photos)
    assert [one.path for one in archive.status(photos).too_large] == ["large"]
    write_old(photos / "large", random_bytes(600 * KIB, 1))
    assert guard(photos, check=100) == {"large": ("beyond_repair", "parity_exceeded")}
    assert comes_back(photos, ONE)
    write_old(photos / "large", data)
    assert (guard(photos), archive.status(photos).exit_status) == ({}, 0)


def test_to_accept_a_folder_seals_no_rot_in(photos):
    spoil(photos / ONE)
    (photos / "2020/2.jpg").write_bytes(b"")
    assert said(photos, archive.protect(photos / "2020", accept=True)) == {
        ONE: ("repairable", None)
    }
    assert list(guard(photos, check=100)) == [ONE]
    assert ((photos / ONE).read_bytes(), (photos / "2020/2.jpg").read_bytes()) == (FILES[ONE], b"")


def test_a_file_that_is_lost_for_want_of_others_says_so(photos, tmp_path):
    (photos / "2020").rename(tmp_path / "away")
    spoil(photos / OTHER)
    [lost] = [one for one in archive.guard(photos, check=100) if one.status == "beyond_repair"]
    assert "serves 20 deleted files, such as 2020/" in lost.message
    (tmp_path / "away").rename(photos / "2020")
    assert (list(guard(photos)), (photos / OTHER).read_bytes()) == ([OTHER], FILES[OTHER])


def test_a_repair_can_be_taken_back(photos):
    edited = rot(photos / ONE, lambda data: overwritten(data, 100, b"an edit"))
    guard(photos, check=100)
    assert (photos / ONE).read_bytes() == FILES[ONE]
    assert all(one.ok for one in archive.repair(photos / ONE, undo=True))
    assert (guard(photos, check=100), (photos / ONE).read_bytes()) == ({}, edited)


@pytest.mark.parametrize("as_set", [False, True])
def test_a_first_run_asks_the_parity_that_is_there(tmp_path, as_set):
    for name, data in FILES.items():
        write_old(tmp_path / name, data)
    archive.protect(tmp_path, set=as_set, recursive=not as_set, redundancy=100)
    spoil(tmp_path / ONE)
    assert {path: status for path, (status, _) in guard(tmp_path).items()} == {ONE: "repaired"}
    assert (tmp_path / ONE).read_bytes() == FILES[ONE]


def test_a_dry_run_writes_nothing(photos):
    spoil(photos / ONE)
    write_old(photos / "new.jpg", b"new")
    before = {path: path.read_bytes() for path in photos.rglob("*") if path.is_file()}
    assert ONE in guard(photos, check=100, dry_run=True)
    assert {path: path.read_bytes() for path in photos.rglob("*") if path.is_file()} == before


def test_patterns_are_remembered(photos):
    write_old(photos / "cache" / "a", b"a")
    guard(photos, exclude=["cache"])
    guard(photos)
    assert archive.status(photos).files == len(FILES)
    guard(photos, exclude=[""])
    assert archive.status(photos).files == len(FILES) + 1


def test_a_copy_of_the_folder_is_guarded_too(photos, tmp_path):
    copy = shutil.copytree(photos, tmp_path / "copy", copy_function=shutil.copyfile)
    rot(copy / ONE, lambda data: overwritten(data, 4096, bytes(4096)))
    assert list(guard(copy)) == [ONE]
    archive.repair(copy / ONE, force=True)
    assert (copy / ONE).read_bytes() == FILES[ONE]
    assert (photos / ONE).stat().st_mtime_ns == OLD_TIME


def test_a_file_comes_back_as_closed_as_it_last_was(photos):
    os.chmod(photos / ONE, 0o600)
    mode = (photos / ONE).stat().st_mode
    guard(photos)
    assert comes_back(photos, ONE)
    assert (photos / ONE).stat().st_mode == mode
