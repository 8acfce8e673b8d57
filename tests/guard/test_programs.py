"""Real programs keep their data in guarded folders, prune it, and still pass their own checks."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

from tests.support import KIB, overwritten, random_bytes, rot, run

pytestmark = pytest.mark.slow
DAYS = ["Monday", "Tuesday", "Wednesday"]


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")


@pytest.fixture
def call(tmp_path):
    """Run another program, with none of this user's settings, caches or keys."""
    settings = {
        "PATH": os.environ["PATH"],
        "HOME": str(tmp_path),
        "GIT_CONFIG_NOSYSTEM": "1",
        "RESTIC_PASSWORD": "test",
        "BORG_PASSPHRASE": "test",
        "BORG_BASE_DIR": str(tmp_path),
    }

    def call(*words, cwd=tmp_path, fails=False):
        done = subprocess.run(words, cwd=cwd, env=settings, capture_output=True, text=True)
        assert (done.returncode != 0) == fails, done.stdout + done.stderr
        return done.stdout

    return call


def contents(folder):
    paths = (path for path in folder.rglob("*") if ".eccstream" not in path.parts)
    return {path: path.is_file() and path.read_bytes() for path in paths}


def guard(folder, *options, exits=0, leaving=None):
    """A run that leaves just these contents, or else those that it found."""
    expected = leaving or contents(folder)
    done = run("guard", folder, "--check", "100", *options)
    assert done.returncode == exits, (done.stdout + done.stderr).decode()
    assert contents(folder) == expected


def spoil(folder):
    """Let the largest file rot."""
    path = max(filter(os.path.isfile, contents(folder)), key=os.path.getsize)
    mode = path.stat().st_mode
    path.chmod(0o600)
    rot(path, lambda data: overwritten(data, len(data) // 2, random_bytes(2 * KIB)))
    path.chmod(mode)
    return path


def work_a_day(folder, day):
    """Replace a few of the files that are backed up."""
    folder.mkdir(exist_ok=True)
    for number in range(20) if day == 0 else range(4 * day, 4 * day + 4):
        (folder / f"{number}.raw").write_bytes(random_bytes(100 * KIB + day, seed=number))


@needs("git")
def test_git_through_packing_and_deleted_branches(tmp_path, call):
    top = tmp_path / "project"

    def git(*words, **options):
        identity = "-c", "user.name=Test", "-c", "user.email=test@example.org"
        return call("git", *identity, *words, cwd=top, **options).strip()

    def commit(day):
        work_a_day(top, day)
        git("add", "--all")
        git("commit", "--message", DAYS[day])

    top.mkdir()
    git("init", "--initial-branch=main")
    commit(0)
    git("branch", "old")
    guard(top)
    commit(1)
    guard(top)
    commit(2)
    git("branch", "--delete", "old")
    git("gc", "--prune=now")  # a loose ref that came back now would roll the branch back
    guard(top, exits=4)  # more is gone than could come back

    whole = contents(top)
    spoil(top)
    git("fsck", "--full", fails=True)
    guard(top, exits=4, leaving=whole)
    guard(top, "--prune")
    git("fsck", "--full", "--strict")
    assert git("log", "--format=%s").splitlines() == DAYS[::-1]
    assert git("branch", "--format=%(refname:short)") == "main"
    assert git("status", "--porcelain") == ""


@pytest.mark.parametrize("journal", ["wal", "delete"])
def test_sqlite_that_is_open(tmp_path, journal):
    top = tmp_path / "library"
    work_a_day(top, 0)

    def connect():
        database = sqlite3.connect(top / "catalog.db", isolation_level=None)
        database.execute(f"PRAGMA journal_mode = {journal}")
        return closing(database)

    def add(database, count):
        rows = ([random_bytes(KIB, seed)] for seed in range(count))
        database.executemany("INSERT INTO photo VALUES (?)", rows)

    with connect() as database:
        database.execute("CREATE TABLE photo (thumbnail)")
        add(database, 1)
        guard(top)
        add(database, 100)
        guard(top)
        database.execute("BEGIN")
        add(database, 50)
        guard(top)
        database.execute("COMMIT")
    guard(top)  # an old log that came back now would take the new rows away
    with connect() as database:
        database.execute("DELETE FROM photo WHERE rowid > 120")
        database.execute("VACUUM")
        guard(top)
    guard(top)

    whole = contents(top)
    assert spoil(top).name == "catalog.db"
    guard(top, leaving=whole)
    with connect() as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert database.execute("SELECT count(*) FROM photo").fetchone() == (120,)


@needs("restic")
def test_restic_through_its_pruning(tmp_path, call):
    top, work = tmp_path / "repository", tmp_path / "work"

    def restic(*words, **options):
        return call("restic", "--no-cache", "--repo", top, *words, **options)

    restic("init")
    for day in range(3):
        work_a_day(work, day)
        restic("backup", "work")
        guard(top, "--frozen", "--exclude", "locks/*")
    restic("forget", "--keep-last", "1", "--prune", "--max-unused", "0")
    guard(top, exits=4)
    guard(top, "--prune")

    whole = contents(top)
    spoil(top)
    restic("check", "--read-data", fails=True)
    guard(top, leaving=whole)
    restic("check", "--read-data")
    restic("restore", "latest", "--target", "back")
    call("diff", "-r", work, "back/work")


@needs("borg")
def test_borg_through_its_pruning(tmp_path, call):
    top, work, back = tmp_path / "repository", tmp_path / "work", tmp_path / "back"
    call("borg", "init", "--encryption=repokey", top)
    for day in range(3):
        work_a_day(work, day)
        call("borg", "create", f"{top}::{day}", "work")
        guard(top, "--exclude", "lock.*")
    call("borg", "prune", "--keep-last", "1", top)
    call("borg", "compact", "--threshold", "0", top)
    guard(top, exits=4)
    guard(top, "--prune")

    whole = contents(top)
    spoil(top)
    call("borg", "check", "--verify-data", top, fails=True)
    guard(top, leaving=whole)
    call("borg", "check", "--verify-data", top)
    back.mkdir()
    call("borg", "extract", f"{top}::2", cwd=back)
    call("diff", "-r", work, back / "work")
