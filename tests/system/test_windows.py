"""What only Windows has. Junctions, the cloud and bad sectors are imitated, since Wine has none."""

import ctypes
import os
import shutil
import stat
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import eccstream
from eccstream import archive, system
from tests.archive.forked import cli, names_in
from tests.archive.harm import DATA, flips
from tests.golden.format2 import make_sets
from tests.sets import trees
from tests.support import ECCSTREAM, rot, run, write_old

if sys.platform != "win32":
    pytest.skip("needs Windows", allow_module_level=True)

from eccstream.system.windows import api, files, owners

JUNCTION, RECALL_ON_DATA_ACCESS, ERROR_CRC = 0xA000_0003, 0x40_0000, 23


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rotten():
    """Two files with sidecars."""
    paths = [write_old(Path(name), DATA) for name in "ab"]
    assert all(outcome.ok for outcome in archive.protect(paths))
    return {path: rot(path, flips(5000)) for path in paths}


class Pretence:
    """A status with some other fields."""

    def __init__(self, status, **fields):
        self._status = status
        vars(self).update(fields)

    def __getattr__(self, field):
        return getattr(self._status, field)


@pytest.mark.parametrize(
    ("access", "share"),
    [(api.GENERIC_READ, 0), (api.GENERIC_READ, api.SHARE_READ), (api.GENERIC_WRITE, api.SHARE_ALL)],
    ids=["alone", "reading", "writing"],
)
def test_a_file_that_another_program_holds_is_reported_and_holds_up_no_other(rotten, access, share):
    held = api.create("a", access, share)
    try:
        first, second = archive.repair(rotten)
    finally:
        api.close(held)
    assert (first.reason, first.message) == ("locked", "is held open by another program")
    assert (second.status, Path("b").read_bytes()) == ("repaired", DATA)
    assert Path("a").read_bytes() == rotten[Path("a")]
    assert names_in(".") == ["a", "a.eccp", "b", "b.eccp"]


def test_a_file_that_is_held_for_a_moment_is_waited_for(rotten):
    threading.Timer(0.1, api.close, [api.create("a", api.GENERIC_READ, 0)]).start()
    assert archive.repair("a")[0].status == "repaired"


def test_an_output_that_another_program_holds_is_kept():
    write_old(Path("f"), DATA)
    with write_old(Path("f.ecc"), b"old").open("rb"):
        done = cli("encode", "-f", "f")
    assert (done.exit, "f.ecc: is held open by another program" in done.stderr) == (1, True)
    assert (sorted(os.listdir()), Path("f.ecc").read_bytes()) == (["f", "f.ecc"], b"old")


def test_a_bad_sector_is_an_unreadable_block(monkeypatch):
    assert archive.protect(write_old(Path("f"), DATA))[0].ok
    status, read = os.stat("f"), api.kernel32.ReadFile
    path = ctypes.create_unicode_buffer(1000)

    def failing(handle, memory, size, count, where):
        offset = int.from_bytes(where[16:24], "little")
        api.kernel32.GetFinalPathNameByHandleW(handle, path, len(path), 0)
        if path.value.endswith("\\f") and offset < 12_288 and offset + size > 8192:
            ctypes.set_last_error(ERROR_CRC)
            return 0
        return read(handle, memory, size, count, where)

    monkeypatch.setattr(api.kernel32, "ReadFile", failing)
    assert archive.verify("f")[0].status == "repairable"
    assert (archive.repair("f", output="g")[0].ok, Path("g").read_bytes()) == (True, DATA)
    assert os.stat("g").st_mtime_ns == status.st_mtime_ns


def test_verify_reads_past_the_cache(rotten, monkeypatch):
    flags, reopen = [], api.kernel32.ReOpenFile

    def noted(*arguments):
        handle = reopen(*arguments)
        assert handle != -1
        flags.append(arguments[3])
        return handle

    monkeypatch.setattr(api.kernel32, "ReOpenFile", noted)
    assert archive.verify("a")[0].status == "repairable"
    assert set(flags) == {0x2000_0000}


def test_a_file_in_the_cloud_is_not_opened(monkeypatch):
    trees.plant(Path("top"), {"far": DATA, "near": DATA[1:]})

    def lstat(path, real=os.lstat):
        is_far = os.path.basename(path) == "far"
        return Pretence(real(path), st_file_attributes=is_far * RECALL_ON_DATA_ACCESS)

    monkeypatch.setattr(os, "lstat", lstat)
    far, near = archive.protect("top", recursive=True)
    assert (far.status, "only in the cloud" in far.message, near.ok) == ("error", True, True)


def test_a_junction_is_not_followed(monkeypatch):
    top = trees.plant(Path("top"))
    trees.protect(top)
    (top / "docs/a").unlink()
    os.utime(top / "docs", (1234, 1234))

    def kind_of(status, real=files.kind_of):
        return real(Pretence(status, st_reparse_tag=(status.st_mtime == 1234) * JUNCTION))

    for module in (system, files):
        monkeypatch.setattr(module, "kind_of", kind_of)
    monkeypatch.setattr(os, "readlink", lambda path: "C:\\elsewhere")
    before = set((top / "docs").rglob("*"))
    archive.repair(top, recursive=True, force=True)
    (top / "parity.eccs").unlink()
    archive.protect(top, recursive=True)
    assert (set((top / "docs").rglob("*")), (top / "big.eccp").exists()) == (before, True)


def test_parity_is_no_more_readable_than_its_file(monkeypatch):
    """Wine keeps no ACLs, so this looks at what is asked of it."""
    made, given = [], []
    create, give = api.kernel32.CreateFileW, api.advapi32.SetKernelObjectSecurity

    def noted(path, access, share, security, disposition, *rest):
        made.extend([security] if disposition == api.CREATE_NEW else [])
        return create(path, access, share, security, disposition, *rest)

    monkeypatch.setattr(api.kernel32, "CreateFileW", noted)
    monkeypatch.setattr(
        api.advapi32,
        "SetKernelObjectSecurity",
        lambda *words: given.append(words[2]) or give(*words),
    )
    path = write_old(Path("top/f"), DATA)
    trees.protect(path.parent)
    (path.parent / "parity.eccs").unlink()
    assert archive.protect(path)[0].extras.get("warnings") is None
    assert (made, given) == ([owners.private_attributes()] * 2, [owners._security(str(path)).acl])
    assert system.is_trusted("top/f.eccp", "top/f")


@pytest.mark.parametrize(
    "stored", sorted(make_sets.FOLDER.glob("*.eccs")), ids=lambda path: path.stem
)
def test_a_golden_set_brings_its_files_back(stored):
    top = make_sets.make_folder(Path("top"))
    good = trees.state(top)
    shutil.copy(stored, top / "parity.eccs")
    (top / "a/empty").chmod(0o644)
    shutil.rmtree(top / "a")
    rot(top / "b", flips(19_999))
    failed = [outcome.path for outcome in archive.repair(top) if not outcome.ok]
    assert failed in ([], [os.path.join("top", "a", "link")])  # a link takes a privilege
    assert trees.state(top) == good


def test_the_command_runs_without_a_console():
    pythonw = Path(sys.executable).with_name("pythonw.exe")
    words = [pythonw, "-m", "eccstream", "protect", write_old(Path("f"), DATA)]
    assert subprocess.run(words, creationflags=subprocess.DETACHED_PROCESS).returncode == 0
    assert archive.verify("f")[0].status == "clean"


def test_a_guarded_folder_from_day_to_day():
    top = trees.plant(Path("top"))
    assert cli("guard", top, "--jobs", "2").exit == 0
    write_old(top / "docs/new", DATA)
    (top / "docs/a").rename(top / "moved")
    (top / "photos/3").unlink()
    rot(top / "big", flips(5))
    done = cli("guard", top, "--check", "100")
    assert (done.exit, (top / "big").read_bytes()) == (0, trees.FILES["big"]), done
    assert cli("repair", top / "photos/3").exit == 0
    assert (top / "photos/3").read_bytes() == trees.FILES["photos/3"]
    (top / "docs/b").write_bytes(b"edited")
    os.utime(top / "docs/b", (1_700_000_000,) * 2)
    assert cli("guard", top).exit == 0
    assert cli("repair", top / "docs/b", "--previous", "-o", "old").exit == 0
    assert Path("old").read_bytes() == trees.FILES["docs/b"]
    for command in (["status"], ["status", "--html", "page.html"], ["verify", "-r"]):
        assert cli(*command, top).exit == 0, command


def test_wildcards_backslashes_and_drive_letters():
    trees.plant(Path("top"), {"a.jpg": b"a", "b.jpg": b"b", "c.txt": b"c"})
    assert cli("protect", "top\\*.jpg").exit == 0
    assert cli("encode", os.path.abspath("top") + "\\?.txt").exit == 0
    made = set(os.listdir("top")) - {"a.jpg", "b.jpg", "c.txt"}
    assert made == {"a.jpg.eccp", "b.jpg.eccp", "c.txt.ecc"}


def test_a_read_only_input_is_removed_and_its_container_is_read_only():
    write_old(Path("f"), DATA).chmod(0o444)
    assert (cli("encode", "--rm", "f").exit, os.listdir()) == (0, ["f.ecc"])
    assert not os.stat("f.ecc").st_mode & stat.S_IWUSR


def test_nul_takes_output():
    assert run("decode", "-o", "NUL", stdin=eccstream.encode(DATA)).returncode == 0
    assert os.listdir() == []


def test_a_closed_pipe_ends_the_command_quietly():
    words = [ECCSTREAM, "encode", write_old(Path("f"), DATA * 10), "-o", "-"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_what_is_not_ported_says_so_in_a_line():
    daemon = subprocess.run([ECCSTREAM + "d"], input=b"", capture_output=True)
    for done in (daemon, run("decode", "udp://127.0.0.1:0", "--listen", "-o", "f")):
        [line] = done.stderr.decode().splitlines()
        assert (done.returncode != 0, "needs Linux or macOS" in line) == (True, True)
