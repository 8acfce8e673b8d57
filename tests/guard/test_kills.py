"""Kill a run at each call that writes, or fail each with a full disk. Nothing may be lost."""

import itertools
import os
import shutil
import signal
import sqlite3
import tempfile

import pytest

from eccstream import archive
from eccstream.guard.ledger import Ledger
from tests.archive.forked import cli
from tests.archive.harm import run_of
from tests.guard.library import comes_back, guard, parts
from tests.support import random_bytes, rot, write_old
from tests.test_interrupted import fault_at

FILES = {f"{n % 3}/{n}": random_bytes(2000 + n, n) for n in range(30)}
ROTTEN, DELETED, EDITED, MOVED = "0/0", "1/1", "2/2", "0/3"
AFTER = {name: data for name, data in FILES.items() if name not in (DELETED, MOVED)}
AFTER |= {EDITED: b"an edit", "moved": FILES[MOVED], "new": random_bytes(1500, 99)}


def lay_out(top):
    for name, data in FILES.items():
        write_old(top / name, data)
    return top


def commit_fails(step, fault, marker):
    """As `fault_at`, for the writes that SQLite makes itself."""
    counter, commit = itertools.count(), Ledger.commit

    def failing(ledger):
        if next(counter) != step:
            return commit(ledger)
        os.write(marker, b"!")
        if fault == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorcode = sqlite3.SQLITE_FULL
        raise error

    return lambda: setattr(Ledger, "commit", failing)


def interruptions(top, where, fault, *flags):
    """Yield once for each step, with `top` as the run left it when that step went wrong."""
    pristine = shutil.copytree(top, top.with_name("pristine"))
    for step in itertools.count():
        shutil.rmtree(top)
        shutil.copytree(pristine, top)
        with tempfile.TemporaryFile() as marker:
            done = cli("guard", top, *flags, prepare=where(step, fault, marker.fileno()))
            if not os.fstat(marker.fileno()).st_size:
                assert (done.exit, step > 0) == (0, True), done
                return
        # Some writes, such as that of the progress, are not worth stopping for.
        assert done.exit in ((0, 1) if fault == "full" else (-signal.SIGKILL,)), done
        yield step


def contents(top):
    files = (path for path in top.rglob("*") if path.is_file() and ".eccstream" not in path.parts)
    return {path.relative_to(top).as_posix(): path.read_bytes() for path in files}


@pytest.mark.parametrize(
    ("where", "fault"),
    [
        (commit_fails, "full"),
        pytest.param(fault_at, "killed", marks=pytest.mark.slow),
        pytest.param(fault_at, "full", marks=pytest.mark.slow),
    ],
)
def test_the_first_run(tmp_path, where, fault):
    top = lay_out(tmp_path / "top")
    for step in interruptions(top, where, fault):
        assert (guard(top), contents(top), comes_back(top, MOVED)) == ({}, FILES, True), step


@pytest.mark.slow
@pytest.mark.parametrize(("where", "fault"), [(commit_fails, "killed"), (fault_at, "killed")])
def test_a_run_that_mends_replaces_a_part_and_keeps_the_dead(tmp_path, where, fault):
    top = lay_out(tmp_path / "top")
    assert guard(top) == {}
    rot(top / ROTTEN, run_of(100, 200))
    (top / DELETED).unlink()
    (top / EDITED).write_bytes(AFTER[EDITED])
    (top / MOVED).rename(top / "moved")
    write_old(top / "new", AFTER["new"])
    [first] = parts(top)
    expected = {(ROTTEN, "repaired"), (DELETED, "missing")}
    for step in interruptions(top, where, fault, "--check", "100"):
        assert {(path, status) for path, (status, _) in guard(top).items()} <= expected, step
        assert not first.exists(), step
        assert (contents(top), archive.status(top).verdict) == (AFTER, "All is well."), step
        assert all(comes_back(top, name) for name in (EDITED, "moved", "new")), step
        archive.repair(top / DELETED)
        archive.repair(top / EDITED, previous=True, output=top / "before")
        assert contents(top) == AFTER | {DELETED: FILES[DELETED], "before": FILES[EDITED]}, step
