"""A repair does not bring back what a program has deleted."""

import shutil
import sqlite3
import subprocess

import pytest

from eccstream import archive
from tests.archive.harm import noise
from tests.scrub.kinds import FILES, Protected
from tests.sets.trees import plant, protect

LEFT = "missing gone_beside_edit"
BACK = "repaired member_rebuilt"


@pytest.mark.parametrize(
    ("edited", "gone", "fate"),
    [("a", "b", LEFT), ("a", "sub/d", LEFT), ("sub/e", "sub/d", LEFT), ("sub/d", "a", BACK)],
)
def test_an_edit_in_its_folder_or_above_keeps_it_away(edited, gone, fate, tmp_path):
    tree = Protected.by("set", tmp_path)
    (tree / edited).write_bytes(FILES[edited] + b"more")
    (tree / gone).unlink()
    assert tree.update() == {gone: "missing not_pruned"}
    assert tree.repair() == {edited: "modified edited", gone: fate}
    assert (tree / gone).exists() == (fate == BACK)


@pytest.mark.parametrize(
    ("names", "options"), [(["sub/d", "sub/e"], {}), (["sub"], {}), ([], {"restore": True})]
)
def test_it_comes_back_if_it_is_asked_for(names, options, tmp_path):
    tree = Protected.by("set", tmp_path)
    (tree / "a").write_bytes(FILES["a"] + b"more")
    shutil.rmtree(tree / "sub")
    assert tree.repair()["sub/d"] == LEFT
    tree.repair(*names, **options)
    assert tree.contents() == FILES | {"a": FILES["a"] + b"more"}


def test_a_new_file_or_a_move_is_no_edit(tmp_path):
    tree = Protected.by("set", tmp_path)
    (tree / "new").write_bytes(b"new")
    tree.move("b", "z")
    (tree / "a").unlink()
    assert tree.repair()["a"] == BACK


def test_an_edit_in_the_outer_set_counts_for_the_inner(tmp_path):
    tree = Protected.by("set", tmp_path)
    protect(tree / "sub", redundancy=150)
    (tree / "a").write_bytes(b"edited")
    (tree / "sub/d").unlink()
    assert tree.repair()["sub/d"] == LEFT


def test_a_database_keeps_its_rows(tmp_path):
    tree = Protected.by("set", tmp_path)
    database = sqlite3.connect(tree / "db", isolation_level=None)
    database.executescript("pragma journal_mode=wal; create table t(x); insert into t values(0)")
    assert tree.update() == {}
    database.executemany("insert into t values(?)", [(n,) for n in range(100)])
    database.close()
    tree.update()
    assert tree.repair()["db-wal"] == LEFT
    database = sqlite3.connect(tree / "db")
    assert database.execute("select count(*) from t").fetchone() == (101,)
    database.close()


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_loose_ref_does_not_roll_a_branch_back(tmp_path):
    def git(*words):
        identity = ["-c", "user.name=n", "-c", "user.email=n@example.org"]
        command = ["git", *identity, "-C", tmp_path, *words]
        return subprocess.run(command, check=True, capture_output=True).stdout

    def commit(data):
        plant(tmp_path, {"file": data})
        (tmp_path / "file").touch()
        git("add", "file")
        git("commit", "-m", "a change")

    git("init", "-b", "main")
    commit(noise(50_000))
    protect(tmp_path / ".git", redundancy=100)
    commit(b"the second")
    git("pack-refs", "--all")
    head = git("rev-parse", "main")
    archive.protect(tmp_path / ".git", recursive=True, update=True)
    reasons = {o.path: o.reason for o in archive.repair(tmp_path / ".git", recursive=True)}
    assert reasons[str(tmp_path / ".git/refs/heads/main")] == "gone_beside_edit"
    assert git("rev-parse", "main") == head
