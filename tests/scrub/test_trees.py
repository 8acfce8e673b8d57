"""Walks, names, exclusions and reports."""

import os
import shutil
import stat
import sysconfig
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

import eccstream
from tests.archive.forked import (
    cli,
    drop_root,
    give_away,
    one,
    protect,
    public_folder,
    snapshot,
    statuses,
    verdict,
)
from tests.archive.harm import DATA, TREE, flips, noise, run_of
from tests.support import rot, run, write_old

ODD_NAMES = [
    "n" * 255,
    "n" * 254 + "m",
    "é" * 127,
    os.fsdecode(b"latin-\xe9\xff"),
    "two\nlines",
    "\x1b[2Jescape",
    "[bold]markup[/bold]".replace("/", "\\"),
    "-dash and *",
]


def test_a_report_names_what_is_not_routine_and_sums_up(tree, monkeypatch):
    monkeypatch.chdir(tree.parent)
    rot(tree / "a", flips(9))
    (tree / "sub/b").write_bytes(b"edited")
    (tree / "sub/deep/c").unlink()
    write_old(tree / "new", b"new")
    protect(write_old(tree / "fine", b"fine"))
    done = cli("verify", "-r", "tree")
    assert [line.split(": ")[:2] for line in done.stdout.decode().splitlines()] == [
        ["tree/a", "repairable"],
        ["tree/new", "unprotected"],
        ["tree/sub/b", "modified"],
        ["tree/sub/deep/c", "missing"],
        ["5 files, 48.9 KiB", "1 clean, 1 repairable, 1 modified, 1 missing, 1 unprotected"],
    ]
    assert len(cli("verify", "-rq", "tree").stdout.splitlines()) == 3


def test_the_exit_status_is_the_first_of_4_1_3_5_0(tree):
    steps = [
        (0, lambda: write_old(tree / "new", b"new")),
        (5, lambda: (tree / "sub/b").write_bytes(b"edited")),
        (3, lambda: rot(tree / "a", flips(9))),
        (1, lambda: write_old(tree / "new.eccp", b"no sidecar")),
        (4, (tree / "sub/deep/c").unlink),
    ]
    for exit, step in steps:
        step()
        assert cli("verify", "-r", tree).exit == exit


def test_a_folder_needs_r(tree):
    done = cli("verify", tree)
    assert (done.exit, "add -r" in done.stderr) == (2, True)


def test_a_file_that_is_named_must_be_there_and_be_guarded(bare_tree):
    assert verdict("verify", bare_tree / "a") == (1, "unprotected")
    assert verdict("repair", bare_tree / "absent") == (1, "error")


def test_odd_names_work_and_print_safely(tmp_path):
    paths = [write_old(tmp_path / name, noise(50, n)) for n, name in enumerate(ODD_NAMES)]
    protect("-r", tmp_path)
    healthy = snapshot(tmp_path)
    for path in paths:
        rot(path, flips(9))
    lines = run("verify", "-r", tmp_path, env={**os.environ, "LC_ALL": "C"}).stdout.splitlines()
    assert [line.decode().isprintable() for line in lines] == [True] * (len(paths) + 1)
    assert statuses("repair", "-r", tmp_path) == (0, dict.fromkeys(ODD_NAMES, "repaired"))
    assert snapshot(tmp_path) == healthy

    # As a shell gives them for *, where each sidecar stands for its file.
    assert statuses("verify", *tmp_path.iterdir()) == (0, dict.fromkeys(ODD_NAMES, "clean"))
    for path in paths:
        path.unlink()
    assert statuses("verify", "-r", tmp_path) == (4, dict.fromkeys(ODD_NAMES, "missing"))


def test_a_walk_follows_no_link_and_opens_no_fifo(bare_tree, tmp_path):
    outside = write_old(tmp_path / "outside" / "secret", DATA).parent
    (bare_tree / "to-file").symlink_to(outside / "secret")
    (bare_tree / "to-folder").symlink_to(outside)
    (bare_tree / "loop").symlink_to(bare_tree)
    (bare_tree / "dangling").symlink_to("nowhere")
    os.mkfifo(bare_tree / "fifo")
    before = snapshot(outside)
    assert statuses("protect", "-r", bare_tree) == (0, dict.fromkeys("abc", "protected"))
    assert statuses("repair", "-r", bare_tree) == (0, dict.fromkeys("abc", "clean"))
    assert snapshot(outside) == before


def test_a_link_or_fifo_in_place_of_a_sidecar_is_not_used(bare_tree, tmp_path):
    outside = write_old(tmp_path / "outside", b"precious")
    (bare_tree / "a.eccp").symlink_to(outside)
    os.mkfifo(bare_tree / "sub/b.eccp")
    expected = {"a": "error", "b": "error", "c": "protected"}
    assert statuses("protect", "-r", "--update", bare_tree) == (1, expected)
    protect("-rf", bare_tree)
    assert outside.read_bytes() == b"precious"
    assert statuses("verify", "-r", bare_tree) == (0, dict.fromkeys("abc", "clean"))


def test_a_named_fifo_is_one_bad_file(bare_tree):
    os.mkfifo(bare_tree / "fifo")
    assert cli("protect", bare_tree / "fifo").exit == 2
    found = statuses("protect", bare_tree / "fifo", bare_tree / "a")
    assert found == (1, {"fifo": "error", "a": "protected"})


def test_what_may_not_be_read_does_not_stop_the_rest():
    with public_folder() as folder:
        for name in ("a", "locked/b", "z"):
            write_old(folder / name, b"data")
        give_away(folder)
        for name in ("a", "locked"):
            (folder / name).chmod(0)
        found = statuses("protect", "-r", folder, prepare=drop_root)
    assert found == (1, {"a": "error", "locked": "error", "z": "protected"})


def test_a_walk_mends_containers_and_passes_over_lookalikes(tree):
    container = eccstream.encode(DATA)
    write_old(tree / "by-name.ecc", run_of(0, 2000)(container))
    write_old(tree / "by-content", run_of(2000, 2000)(container))
    write_old(tree / "foreign.ecc", b"of another program")
    shutil.copy(tree / "a.eccp", tree / "a.eccp.bak")
    assert statuses("repair", "-r", tree, "--exclude", "sub") == (0, {
        "a": "clean", "a.eccp.bak": "unprotected", "foreign.ecc": "unprotected",
        "by-name.ecc": "repaired", "by-content": "repaired",
    })  # fmt: skip
    assert (tree / "by-name.ecc").read_bytes() == (tree / "by-content").read_bytes() == container


@pytest.mark.parametrize(
    ("patterns", "left"),
    [(["b"], "ac"), (["deep/"], "ab"), (["sub/*"], "a"), (["[ac]"], "b"), (["a", "*/deep"], "b")],
)
def test_exclude_by_name_or_path(bare_tree, patterns, left):
    flags = [f"--exclude={pattern}" for pattern in patterns]
    assert statuses("protect", "-r", bare_tree, *flags) == (0, dict.fromkeys(left, "protected"))


def test_what_is_excluded_is_neither_missing_nor_pruned(tree):
    (tree / "a").unlink()
    assert set(statuses("protect", "-r", "--prune", tree, "--exclude", "a")[1]) == {"b", "c"}
    assert (tree / "a.eccp").exists()


def test_a_file_named_twice_is_done_once(bare_tree):
    done = cli("protect", "-r", bare_tree / "a", bare_tree, bare_tree / "sub", "--json")
    assert (done.exit, len(done.lines)) == (0, 3)


def test_prune_drops_only_the_sidecars_of_files_that_are_gone(tree):
    (tree / "a").unlink()
    write_old(tree / "notes.eccp", b"not a sidecar")
    assert verdict("protect", "--update", tree / "a") == (4, "missing")
    kept = {name: state for name, state in snapshot(tree).items() if name != "a.eccp"}
    done = cli("protect", "-r", "--prune", tree, "--json")
    assert [line["path"] for line in done.lines if line.get("pruned")] == [str(tree / "a")]
    assert (done.exit, snapshot(tree)) == (1, kept)
    assert cli("verify", "-r", tree, "--exclude", "notes").exit == 0


def read_metrics(path):
    families = text_string_to_metric_families(path.read_text())
    return {
        sample.labels.get("status", sample.name.removeprefix("eccstream_scrub_")): sample.value
        for family in families
        for sample in family.samples
    }


def test_the_metrics_file(tree, tmp_path):
    rot(tree / "a", flips(9, 9999))
    rot(tree / "sub/b", run_of(0, 1024))
    (tree / "sub/deep/c").write_bytes(b"edited")
    assert cli("repair", "-r", tree, "--metrics-file", tmp_path / "scrub.prom").exit == 5
    metrics = read_metrics(tmp_path / "scrub.prom")
    assert metrics.pop("last_run_timestamp_seconds") > metrics.pop("duration_seconds") > 0
    assert {name: value for name, value in metrics.items() if value} == {
        "exit_status": 5, "payload_bytes": sum(map(len, TREE.values())), "bit_flips": 2,
        "rebuilt_sectors": 2, "capacity_used_ratio": 0.25, "repaired": 2, "modified": 1,
    }  # fmt: skip
    assert (metrics["missing"], metrics["resyncs"]) == (0, 0)
    assert f'{{tree="{tree}"}}' in (tmp_path / "scrub.prom").read_text()


def test_a_scrub_that_cannot_run_shows_in_the_metrics(tree, tmp_path):
    flags = ["--store", tmp_path / "unmounted", "--metrics-file", tmp_path / "scrub.prom"]
    assert cli("verify", "-r", tree, *flags).exit == 1
    assert read_metrics(tmp_path / "scrub.prom")["exit_status"] == 1


def test_metrics_are_written_into_a_fifo_which_is_kept(tree, tmp_path):
    os.mkfifo(tmp_path / "fifo")
    reader = os.open(tmp_path / "fifo", os.O_RDONLY | os.O_NONBLOCK)
    assert cli("verify", "-r", tree, "--metrics-file", tmp_path / "fifo").exit == 0
    with open(reader, "rb") as pipe:
        assert b"eccstream_scrub_files" in pipe.read()
    assert stat.S_ISFIFO((tmp_path / "fifo").stat().st_mode)


def test_the_map_shows_where_the_damage_lies(file):
    rot(file, run_of(0, 20_000))
    drawing = one("verify", "--map", file)["map"]
    assert (drawing[0], set(drawing[len(drawing) // 10 :])) == ("R", {"."})


def test_a_copy_of_the_standard_library_is_scrubbed(tmp_path):
    """Some of its packages; ECCSTREAM_TEST_HUGE takes it all."""
    source, tree = Path(sysconfig.get_path("stdlib")), tmp_path / "stdlib"
    for part in [""] if os.environ.get("ECCSTREAM_TEST_HUGE") else ["asyncio", "email", "xml"]:
        skipped = shutil.ignore_patterns("site-packages", "__pycache__")
        shutil.copytree(source / part, tree / part, symlinks=True, ignore=skipped)
    files = sorted(path for path in tree.rglob("*.py") if path.stat().st_size > 2000)
    protect("-r", tree, "--store", tmp_path / "store")
    rotted, edited = files[::4], files[1::8]
    for path in edited:
        path.write_bytes(path.read_bytes() + b"# edited\n")
    expected = snapshot(tree)
    for number, path in enumerate(rotted):
        rot(path, [flips(5, 1500), run_of(100, 1500), lambda data: data[:-1500]][number % 3])

    done = cli("repair", "-r", tree, "--store", tmp_path / "store", "--json")
    found = {Path(line["path"]): line["status"] for line in done.lines if line["status"] != "clean"}
    assert found == dict.fromkeys(rotted, "repaired") | dict.fromkeys(edited, "modified")
    assert (done.exit, snapshot(tree) == expected) == (5, True)
    protect("-r", "--update", tree, "--store", tmp_path / "store")
    assert cli("verify", "-r", tree, "--store", tmp_path / "store").exit == 0
