"""Two runs at once, several processes, and a Dask cluster."""

import fcntl
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from operator import itemgetter

import pytest

from eccstream.disk import locks
from tests.archive.forked import Child, before_first, cli, die, protect, snapshot, statuses
from tests.archive.harm import cut, flips, noise, run_of
from tests.support import rot, run, write_old

NAMES = [f"{number % 3}/{number:02}" for number in range(40)]


def plant(tree):
    for number, name in enumerate(NAMES):
        write_old(tree / name, noise(5000 + 999 * number, name))
    return tree


def age(tree):
    """One of everything that a scrub can meet."""
    for name in NAMES[:12]:
        rot(tree / name, flips(9, 999))
    rot(tree / NAMES[12], cut(99, 99))
    rot(tree / f"{NAMES[13]}.eccp", flips(9))
    rot(tree / NAMES[39], run_of(0, 40_000))
    rot(tree / NAMES[14], run_of(9, 20))
    os.utime(tree / NAMES[14], (1_700_000_000,) * 2)
    (tree / NAMES[15]).unlink()
    (tree / NAMES[16]).rename(tree / "moved")
    write_old(tree / "new", b"new")


def contents(tree):
    return {name: data for name, (data, *_) in snapshot(tree).items()}


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_two_runs_at_once_do_not_harm_each_other(tmp_path):
    tree = plant(tmp_path / "tree")
    words = ["-r", tree, "--store", tmp_path / "store", "--json"]
    healthy = snapshot(tree)
    runs = [Child("protect", "--update", *words) for _ in range(2)]
    assert [child.wait().exit for child in runs] == [0, 0]
    stored = snapshot(tmp_path / "store")
    for name in NAMES:
        rot(tree / name, cut(99, 99))
    runs = [Child(command, *words) for command in ("repair", "repair", "verify")]
    first, second, looking = (child.wait() for child in runs)
    for lines in zip(
        *(sorted(d.lines, key=itemgetter("path")) for d in (first, second, looking)), strict=True
    ):
        assert {line["status"] for line in lines[:2]} == {"repaired", "clean"}
        assert lines[2]["status"] in ("repairable", "clean")
    assert (snapshot(tree), snapshot(tmp_path / "store")) == (healthy, stored)


def test_a_sidecar_that_another_run_prunes_is_not_reported(tree):
    (tree / "a").unlink()
    other_run = before_first("preadv", (tree / "a.eccp").unlink)
    assert statuses("verify", "-r", tree, prepare=other_run) == (0, dict.fromkeys("bc", "clean"))


def test_a_file_that_another_program_keeps_locked_does_not_stop_the_rest(tree):
    with open(tree / "a", "rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        found = statuses(
            "repair", "-r", tree, prepare=lambda: setattr(locks, "PATIENCE_SECONDS", 0)
        )
    assert found == (1, {"a": "error", "b": "clean", "c": "clean"})


def test_jobs_give_the_same_reports_and_files(tmp_path, monkeypatch):
    results = []
    for jobs in ("1", "3", "0"):
        monkeypatch.chdir(plant(tmp_path / jobs))
        words = ["-r", ".", "--json", "--jobs", jobs]
        reports = [cli("protect", *words)]
        age(tmp_path / jobs)
        reports += [cli("verify", *words), cli("repair", *words), cli("protect", "--prune", *words)]
        results.append((reports, contents(tmp_path / jobs)))
    assert [report.exit for report in results[0][0]] == [0, 4, 4, 0]
    assert results[0] == results[1] == results[2]


def test_a_job_that_dies_is_a_clear_error(bare_tree):
    done = cli("protect", "-r", bare_tree, "-j", "2", prepare=before_first("preadv", die))
    assert (done.exit, "it is safe to run again" in done.stderr) == (1, True)
    protect("-ru", bare_tree)


def test_dask_is_an_extra(tree):
    without_dask = lambda: sys.modules.update(distributed=None)  # noqa: E731
    done = cli("verify", "-r", tree, "--scheduler", "never-dialled", prepare=without_dask)
    assert (done.exit, "[dask] extra" in done.stderr) == (2, True)


# The first worker to have mended a file dies then, before it can say so.
_DOOMED_WORKER = """
import os, posix, signal
def unlink_and_die(path, **options):
    posix.unlink(path, **options)
    if str(path).endswith(".ecc-journal"):
        try:
            os.mkdir({marker!r})
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)
os.unlink = unlink_and_die
"""


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler, and its two workers."""
    distributed = pytest.importorskip("distributed")
    contact, preload = tmp_path / "scheduler.json", tmp_path / "doomed.py"
    preload.write_text(_DOOMED_WORKER.format(marker=str(tmp_path / "died")))
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", contact]
    worker = ["--no-nanny", "--nthreads", "1", "--preload", preload, "--local-directory", tmp_path]
    with ExitStack() as stack:

        def start(role, *flags):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *common, *flags]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", *worker) for _ in range(2)]
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=200)
        yield address, workers


@pytest.mark.slow
def test_dask_reports_the_same_though_a_worker_is_killed(tmp_path, cluster):
    address, workers = cluster
    here = plant(tmp_path / "here")
    there = shutil.copytree(here, tmp_path / "there")

    def compare(*words):
        local = run(*words, "-r", ".", "--json", cwd=here)
        remote = run(*words, "-r", ".", "--json", "--scheduler", address, cwd=there)
        assert (remote.returncode, remote.stdout) == (local.returncode, local.stdout)
        assert contents(there) == contents(here)
        return local.returncode

    assert compare("protect") == 0
    age(here)
    age(there)
    assert compare("repair") == 4
    assert sorted(str(worker.poll()) for worker in workers) == ["-9", "None"]
    assert compare("protect", "--prune") == 0
