"""Small files share their syncs, and give up nothing for it."""

import errno
import os
import stat
import threading
from types import SimpleNamespace

import pytest

from eccstream import archive, system
from eccstream.disk import commit_group
from eccstream.scrub import groups
from tests.support import MIB, random_bytes, write_old


@pytest.fixture(params=[(1000, 16), (1000, 4), (0, 16)], ids=["few", "many", "slow disk"])
def files(tmp_path, monkeypatch, request):
    monkeypatch.setattr(commit_group, "_PATIENT_SECONDS", request.param[0])
    monkeypatch.setattr(commit_group, "_SYNCS_FOR_A_THREAD", request.param[1])
    monkeypatch.setattr(system, "is_in_memory", lambda descriptor: False)
    return [write_old(tmp_path / "ab"[n // 10] / f"{n:02}", random_bytes(99, n)) for n in range(20)]


def on_sync(monkeypatch, action):
    real = os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (action(os.fstat(fd)), real(fd)))


def test_each_is_synced_then_named_then_its_folder_synced_then_reported(
    files, tmp_path, monkeypatch
):
    steps, link = [], os.link
    on_sync(monkeypatch, lambda file: steps.append(stat.S_IFMT(file.st_mode)))
    monkeypatch.setattr(os, "link", lambda *a, **k: (link(*a, **k), steps.append("name")))
    archive.protect(tmp_path, recursive=True, on_outcome=lambda found: steps.append(found.status))
    assert steps == [stat.S_IFREG] * 20 + ["name"] * 20 + [stat.S_IFDIR] * 2 + ["protected"] * 20
    assert {found.status for found in archive.verify(files)} == {"clean"}


@pytest.mark.parametrize("failing", ["file", "folder"])
def test_a_failed_sync_fails_just_the_files_that_it_was_for(files, failing, monkeypatch):
    files[3].chmod(0o400)  # which marks its sidecar
    folder = files[3].parent.stat()

    def fail(file):
        marked = stat.S_IMODE(file.st_mode) == 0o400
        if marked if failing == "file" else os.path.samestat(file, folder):
            raise OSError(errno.EIO, "Input/output error")

    on_sync(monkeypatch, fail)
    failed = [number for number, found in enumerate(archive.protect(files)) if not found.ok]
    assert failed == ([3] if failing == "file" else list(range(10)))
    assert files[3].with_suffix(".eccp").exists() == (failing == "folder")


def test_a_file_that_changes_while_its_sidecar_waits_keeps_the_old_one(files, monkeypatch):
    archive.protect(files[0])
    sidecar = files[0].with_suffix(".eccp")
    before = sidecar.stat()
    on_sync(monkeypatch, lambda _: os.utime(files[0]))
    first, second = archive.protect(files[:2], force=True)
    assert ("changed while" in first.message, second.ok) == (True, True)
    assert os.path.samestat(sidecar.stat(), before)


def test_groups_are_bounded_in_descriptors_and_in_bytes(monkeypatch):
    monkeypatch.setattr(system, "descriptor_limit", lambda: 24)
    targets = [SimpleNamespace(size=size) for size in (1, 1, 1, 1, 99 * MIB, 9 * MIB, 9 * MIB, 1)]
    made = groups._groups(targets, commit_group.group_size())
    assert list(map(len, made)) == [3, 1, 1, 1, 2]


def test_an_interrupt_leaves_the_rest_of_a_group_unsynced(monkeypatch):
    is_joining, synced, join = threading.Event(), [], threading.Thread.join

    def sync(entry):
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        is_joining.wait()
        synced.append(entry)

    monkeypatch.setattr(threading.Thread, "join", lambda thread: (is_joining.set(), join(thread)))
    with pytest.raises(KeyboardInterrupt):
        commit_group._side_by_side(sync, range(256))
    assert len(synced) < commit_group._MANY_SYNCS
