"""What holds on every system."""

import mmap
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import eccstream
from eccstream import archive, system
from eccstream.disk import locks
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import file_chunks, open_regular, read_bytes
from tests.archive.harm import DATA, cut, flips, insert
from tests.net.commands import listening_eccstream
from tests.sets import trees
from tests.support import rot, run, write_old


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def status_of(outcomes):
    return [str(outcome.status) for outcome in outcomes]


def test_a_new_file_appears_whole_or_leaves_nothing():
    with AtomicFile("f") as file:
        file.write(b"never")
    assert os.listdir() == []
    with AtomicFile("f") as first, AtomicFile("f") as second:
        first.write(b"ab")
        assert read_bytes(first.fileno(), 1, 0) == b"a"
        first.write(b"c")
        second.write(b"late")
        first.commit()
        with pytest.raises(FileExistsError):
            second.commit()
    assert (os.listdir(), Path("f").read_bytes()) == (["f"], b"abc")


def test_a_read_only_file_that_we_have_open_is_replaced_and_removed():
    write_old(Path("f"), b"old").chmod(0o444)
    with open_regular("f"), AtomicFile("f", overwrite=True) as file:
        file.write(b"new")
        system.set_mode(file.fileno(), 0o444)
        file.commit()
    assert Path("f").read_bytes() == b"new"
    system.rename("f", "g")
    with open_regular("g"):
        system.remove("g")
        assert os.listdir() == []


def test_a_lock_keeps_out_other_runs_and_no_reader(monkeypatch):
    monkeypatch.setattr(locks, "PATIENCE_SECONDS", 0)
    write_old(Path("f"), DATA)
    with locks.open_locked("f"), locks.open_locked("f") as second:
        assert second.locked
    with locks.open_locked("f", exclusive=True):
        assert Path("f").read_bytes() == DATA
        with pytest.raises(OSError, match="is locked"), locks.open_locked("f"):
            pass


@pytest.mark.skipif(sys.platform == "darwin", reason="it cannot tell")
def test_a_writer_is_seen_also_through_a_mapping():
    with open_regular(str(write_old(Path("f"), DATA))) as file, open("f", "rb"):
        assert not system.is_open_for_writing(file.descriptor)
        with open("f", "r+b") as writer:
            assert system.is_open_for_writing(file.descriptor)
            mapping = mmap.mmap(writer.fileno(), 0)
        with mapping:
            assert system.is_open_for_writing(file.descriptor)
        assert not system.is_open_for_writing(file.descriptor)


def test_reads_past_the_cache_give_the_same_bytes():
    with open_regular(str(write_old(Path("f"), DATA)), cached=False) as file:
        assert b"".join(file_chunks(file, 7, 100_001)) == DATA[7:]


@pytest.mark.parametrize("damage", [flips(7, 9000), cut(70_000, 333), insert(70_000, 333)])
def test_a_read_only_file_is_mended_stays_so_and_keeps_its_time(damage):
    path = write_old(Path("写真 Ελλάδα 😀.jpg"), DATA)
    path.chmod(0o444)
    before = path.stat()
    assert archive.protect(path)[0].ok
    path.chmod(0o644)
    damaged = rot(path, damage)
    path.chmod(0o444)
    assert (status_of(archive.repair(path)), path.read_bytes()) == (["repaired"], DATA)
    assert (path.stat().st_mtime_ns, path.stat().st_mode & stat.S_IWUSR) == (before.st_mtime_ns, 0)
    assert (archive.repair(path, undo=True)[0].ok, path.read_bytes()) == (True, damaged)


def test_a_set_brings_back_a_path_of_over_260_characters():
    deep = "/".join(["a long name for a folder " + "x" * 40] * 5) + "/photo"
    top = trees.plant(Path("top"), {**trees.FILES, deep: b"far down"})
    trees.protect(top)
    before = trees.state(top)
    (top / deep).unlink()
    (top / deep).parent.rmdir()
    rot(top / "big", flips(5))
    assert all(outcome.ok for outcome in archive.repair(top, recursive=True))
    assert trees.state(top) == before


def test_pipes_are_binary():
    payload = b"\r\n\x1a\n" * 1000 + DATA
    container = run("encode", stdin=payload).stdout
    assert container == eccstream.encode(payload)
    assert run("decode", stdin=container).stdout == payload


def test_a_container_crosses_tcp():
    with listening_eccstream("decode", "tcp://127.0.0.1:0", "-o", "out") as (far, port):
        assert run("encode", "-o", f"tcp://127.0.0.1:{port}", stdin=DATA * 30).returncode == 0
        assert far.wait(60) == 0
    assert Path("out").read_bytes() == DATA * 30


def test_jobs_need_neither_a_script_on_disk_nor_a_temporary_folder():
    trees.plant(Path("top"))
    script = """
import tempfile
from eccstream import archive
tempfile.tempdir = "missing"
print(sum(outcome.ok for outcome in archive.protect("top", recursive=True, jobs=2)))
"""
    done = subprocess.run([sys.executable, "-"], input=script, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"{len(trees.FILES)}\n", "")


def test_a_name_is_printed_whatever_the_encoding():
    path = write_old(Path("写真"), b"data")
    done = run("protect", path, env=os.environ | {"PYTHONIOENCODING": "cp437"})
    assert (done.returncode, b"\\u5199\\u771f" in done.stdout + done.stderr) == (0, True)
