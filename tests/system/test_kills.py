"""Kill a command at each write on Windows. tests/test_interrupted.py does so on Unix."""

import itertools
import shutil
import subprocess
import sys

import pytest

import eccstream
from eccstream import archive
from eccstream.disk.names import is_ours
from tests.archive.forked import cli
from tests.archive.harm import cut, flips, insert, noise
from tests.sets import trees
from tests.support import rot, write_old

if sys.platform != "win32":
    pytest.skip("needs Windows", allow_module_level=True)

from tests.system import killed

DATA = noise(150_001)


@pytest.fixture
def folder(tmp_path):
    return write_old(tmp_path / "work/data", DATA).parent


def kills(folder, *words):
    """Yield once for each write, with `folder` as a kill at that write left it."""
    pristine = shutil.copytree(folder, folder.with_name("pristine"))
    for step in itertools.count():
        for path in folder.rglob("*"):
            path.chmod(0o777)
        shutil.rmtree(folder)
        shutil.copytree(pristine, folder)
        command = [sys.executable, killed.__file__, str(step), *map(str, words)]
        done = subprocess.run(command, input=b"", capture_output=True)
        if done.returncode != killed.KILLED:
            assert (done.returncode, step > 0) == (0, True), done.stderr
            return
        yield


def litter(folder):
    return [path.name for path in folder.rglob(".*") if is_ours(path.name)]


@pytest.mark.slow
def test_encode_over_an_old_container(folder):
    output = write_old(folder / "data.ecc", b"old")
    for _ in kills(folder, "encode", "-f", folder / "data"):
        assert output.read_bytes() in (b"old", eccstream.encode(DATA))
        assert cli("encode", "-f", folder / "data").exit == 0
        assert (output.read_bytes(), litter(folder)) == (eccstream.encode(DATA), [])


@pytest.mark.slow
def test_protect_anew(folder):
    archive.protect(folder / "data")
    (folder / "data").write_bytes(DATA[::-1])
    for _ in kills(folder, "protect", "--update", folder / "data"):
        assert archive.verify(folder / "data")[0].status in ("clean", "modified")
        assert archive.protect(folder / "data", update=True)[0].ok
        assert (archive.verify(folder / "data")[0].status, litter(folder)) == ("clean", [])


@pytest.mark.parametrize(
    "damage",
    [cut(70_000, 333), pytest.param(insert(70_000, 333), marks=pytest.mark.slow)],
    ids=["cut", "insertion"],
)
def test_repair_of_a_read_only_file(folder, damage):
    path = folder / "data"
    archive.protect(path)
    path.chmod(0o444)
    healthy = trees.state(folder)
    path.chmod(0o644)
    rot(path, damage)
    path.chmod(0o444)
    for _ in kills(folder, "repair", "--no-undo", path):
        assert archive.verify(path)[0].status in ("clean", "repairable")
        assert archive.repair(path)[0].ok
        assert (trees.state(folder), litter(folder)) == (healthy, [])


@pytest.mark.slow
def test_repair_of_a_set(folder):
    trees.protect(trees.plant(folder))
    healthy = trees.state(folder)
    shutil.rmtree(folder / "docs/old")
    rot(folder / "big", flips(5, 90_000))
    for _ in kills(folder, "repair", folder):
        assert all(outcome.ok for outcome in archive.repair(folder))
        assert (trees.state(folder), litter(folder)) == (healthy, [])


@pytest.mark.slow
def test_guard(folder):
    assert cli("guard", folder).exit == 0
    write_old(folder / "new", noise(90_000, "new"))
    rot(folder / "data", flips(5))
    for _ in kills(folder, "guard", "--check", "100", folder):
        assert cli("guard", "--check", "100", folder).exit == 0
        rot(folder / "new", flips(7))
        assert cli("repair", "-r", folder).exit == 0
        assert (folder / "data").read_bytes() == DATA
        assert (folder / "new").read_bytes() == noise(90_000, "new")
