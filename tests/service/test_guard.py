"""eccstreamd guard, on real folders."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from eccstream import encode
from tests.net.peers import KIB, MIB, dial, eventually, exchange, noise
from tests.service.daemons import AT_FULL_PRIORITY, eccstreamd, rot_at_once
from tests.support import run, write_old

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the run through /proc")
SOON = "from eccstream_service import schedule; schedule.FIRST_RETRY_SECONDS = 0.2"
SLOWLY = ("--rate", "64K")


@pytest.fixture
def photos(tmp_path):
    for seed, name in enumerate(("a.jpg", "<b>.jpg")):
        write_old(tmp_path / "photos" / name, noise(MIB, seed))
    return tmp_path / "photos"


@pytest.fixture
def hurried(start):
    return lambda *words, prelude="": start(*words, prelude=f"{AT_FULL_PRIORITY}\n{prelude}")


def flip(data):
    return data[:KIB] + bytes([data[KIB] ^ 1]) + data[KIB + 1 :]


def child_of(daemon):
    tasks = Path(f"/proc/{daemon.process.pid}/task").glob("*/children")
    [child] = " ".join(task.read_text() for task in tasks).split()
    return int(child)


def run_in_progress(daemon):
    """Its process, once it has begun to work."""
    eventually(lambda: "Running for" in daemon.get("/")[1])
    return child_of(daemon)


def test_a_run_has_the_lowest_priorities(start, photos):
    daemon = start("guard", photos, *SLOWLY, "--drain-timeout", 0)
    daemon.event("run_started")
    child = child_of(daemon)
    eventually(lambda: subprocess.check_output(["ionice", "-p", str(child)]) == b"idle\n")
    assert os.getpriority(os.PRIO_PROCESS, child) == 19
    daemon.process.terminate()
    daemon.wait()


def test_rot_is_mended_and_shows_on_the_page_in_the_log_and_in_the_metrics(hurried, photos):
    daemon = hurried("guard", photos, "--every", "1s", "--check", 100)
    daemon.event("run_ended", exit_status=0)
    assert daemon.metric("guard_protected_bytes", folder=str(photos)) == 2 * MIB
    rot_at_once(photos / "<b>.jpg", flip)
    assert daemon.event("file", status="repaired")["path"] == str(photos / "<b>.jpg")
    assert (photos / "<b>.jpg").read_bytes() == noise(MIB, 1)
    eventually(lambda: "<bdi>&lt;b&gt;.jpg</bdi>" in daemon.get("/")[1].partition("Repairs")[2])
    assert daemon.metric("guard_recently_mended_files") == 1
    eventually(lambda: "<h1>All is well.</h1>" in daemon.get("/")[1])
    assert daemon.metric("guard_failed") == daemon.metric("guard_exit_status") == 0


@pytest.mark.slow
def test_a_restart_repeats_no_run_and_skips_none(hurried, photos):
    first = hurried("guard", photos)
    first.event("run_ended")
    due = first.metric("guard_next_run_timestamp_seconds")
    first.stop()
    second = hurried("guard", photos)
    eventually(lambda: "All is well" in second.get("/")[1])
    assert second.metric("guard_next_run_timestamp_seconds") == due
    second.process.terminate()
    assert (second.wait(), second.events("run_started")) == (0, [])
    hurried("guard", photos, "--every", "100ms").event("run_ended")


@pytest.mark.slow
def test_sigterm_stops_a_run_and_the_next_start_goes_on(hurried, photos):
    daemon = hurried("guard", photos, *SLOWLY, "--drain-timeout", "1h")
    run_in_progress(daemon)
    daemon.process.terminate()
    assert (daemon.wait(), len(daemon.events("run_stopped"))) == (0, 1)
    hurried("guard", photos).event("run_ended", exit_status=0)
    assert run("verify", photos).returncode == 0


@pytest.mark.slow
def test_a_run_that_does_not_stop_is_killed_at_the_deadline(hurried, photos):
    daemon = hurried("guard", photos, *SLOWLY, "--drain-timeout", "100ms")
    os.kill(run_in_progress(daemon), signal.SIGSTOP)
    daemon.process.terminate()
    assert (daemon.wait(), daemon.event("run_stopped")["exit_status"]) == (0, -signal.SIGKILL)


@pytest.mark.slow
def test_a_crash_is_reported_and_tried_again_while_the_listeners_serve(hurried, photos, tmp_path):
    file, folder = tmp_path / "d.toml", f'[[folder]]\ndir = "{photos}"\n'
    listener = '[[listener]]\nrole = "encode"\nlisten = 0\n'
    file.write_text(f'{listener}{folder}rate = "64K"')
    daemon = hurried("run", file, prelude=SOON)
    child = run_in_progress(daemon)
    assert exchange(dial(daemon.port), b"hi") == (encode(b"hi"), "close")
    file.write_text(listener + folder)
    assert daemon.reload()["event"] == "reloaded"
    os.kill(child, signal.SIGKILL)
    assert daemon.event("run_failed")["error"] == "it was killed (Killed)"
    daemon.event("run_ended", exit_status=0)
    assert (daemon.metric("guard_failed"), len(daemon.events("run_started"))) == (0, 2)


def test_folders_take_turns_and_a_missing_one_holds_up_no_other(hurried, photos, tmp_path):
    file, absent = tmp_path / "d.toml", tmp_path / "absent"
    other = write_old(tmp_path / "other" / "c.jpg", noise(KIB)).parent
    file.write_text("".join(f'[[folder]]\ndir = "{path}"\n' for path in (absent, photos, other)))
    daemon = hurried("run", file)
    daemon.event("run_ended", folder=str(other))
    order = [line["event"] for line in daemon.events(None) if line["event"].startswith("run_")]
    assert order == ["run_failed", *["run_started", "run_ended"] * 2]
    assert f"<h1>{absent}: The last run failed: cannot open {absent}: No such" in daemon.get("/")[1]
    assert daemon.metric("guard_failed") == daemon.metric("guard_failed", folder=str(absent)) == 1


@pytest.mark.slow
def test_a_dead_mount_fails_no_scrape_and_is_named(hurried, photos):
    prelude = (
        "import time; from eccstream import archive; from eccstream_service import folder\n"
        "archive.status = lambda *_, **__: time.sleep(3600); folder.SILENCE_SECONDS = 0.1"
    )
    daemon = hurried("guard", photos, prelude=prelude)
    assert daemon.event("run_failed")["error"] == "the folder does not answer"
    assert daemon.metric("guard_failed") == 1


@pytest.mark.slow
def test_an_empty_mount_point_is_a_failure_and_changes_nothing(hurried, photos, tmp_path):
    assert run("guard", photos, "--store", tmp_path / "parity").returncode == 0
    photos.rename(tmp_path / "unmounted")
    photos.mkdir()
    daemon = hurried("guard", photos, "--store", tmp_path / "parity", "--every", "100ms")
    assert "is empty, so nothing was changed" in daemon.event("run_failed")["error"]
    assert (daemon.metric("guard_failed"), daemon.metric("guard_protected_files")) == (1, 2)


def test_a_name_that_is_no_folder_is_refused_at_once(tmp_path):
    result = eccstreamd("guard", tmp_path / "typo")
    assert (result.returncode, "is not a folder" in result.stderr) == (1, True)
