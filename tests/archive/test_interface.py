"""`eccstream.archive`, as a program sees it."""

import inspect
import multiprocessing
import os
import re
import time
from pathlib import Path

import pytest

import eccstream
from eccstream import archive, kernel
from eccstream.cli import archive as commands
from tests.archive.forked import cli, one
from tests.archive.harm import DATA, TREE, all_of, flips, noise, run_of, zeros
from tests.support import KIB, rot, write_old


def test_a_tree_is_guarded_in_silence(bare_tree, capfd):
    steps, seen = [], []
    assert {o.status for o in archive.protect(bare_tree, recursive=True, redundancy=30)} == {
        "protected"
    }
    rot(bare_tree / "a", flips(9))
    outcomes = archive.verify(
        bare_tree, recursive=True, progress=lambda *step: steps.append(step), on_outcome=seen.append
    )
    assert [(o.path, o.status, o.ok) for o in outcomes] == [
        *((str(bare_tree / name), "clean", True) for name in TREE if name != "a"),
        (str(bare_tree / "a"), "repairable", False),
    ]
    total = sum(map(len, TREE.values()))
    assert (seen, steps[0], steps[-1]) == (outcomes, (0, total), (total, total))
    archive.repair([bare_tree / "a"])
    assert ((bare_tree / "a").read_bytes(), capfd.readouterr()) == (TREE["a"], ("", ""))


def test_named_files_keep_their_order(tree):
    (tree / "a").write_bytes(b"edited")
    outcomes = archive.verify(tree / name for name in TREE)
    assert [outcome.status for outcome in outcomes] == ["modified", "clean", "clean"]


@pytest.mark.parametrize("name", ["protect", "verify", "repair"])
def test_each_flag_is_a_keyword(name):
    spelled = {"as_set": "set", "set_file": "set", "draw_map": "map"}
    flags = {
        spelled.get(flag, flag) for flag in inspect.signature(getattr(commands, name)).parameters
    }
    keywords = {
        *inspect.signature(getattr(archive, name)).parameters,
        *archive.Options.__annotations__,
    }
    assert flags - keywords == {"quiet", "as_json"}


def test_what_stops_the_run_is_raised_with_its_reason(bare_tree):
    with pytest.raises(eccstream.UsageError) as raised:
        archive.verify(bare_tree)
    assert raised.value.reason == archive.Reason.IS_FOLDER
    with pytest.raises(TypeError, match="recursiv"):
        archive.verify(bare_tree, recursiv=True)
    with pytest.raises(eccstream.UsageError, match="from 0 to 256"):
        archive.verify(bare_tree / "a", jobs=-1)


def test_no_message_of_the_library_names_a_flag():
    flag = re.compile(r'"[^"]*(?<![\w`-])(--[a-z]{2,}|(use|protect|repair|add|with) -[a-z]\b)')
    top = Path(eccstream.__file__).parent
    sources = [
        path for path in top.rglob("*.py") if not {"cli", "kernel"} & {*path.relative_to(top).parts}
    ]
    sources.remove(top / "guard" / "status.py")  # it gives whole commands to type
    lines = [line for path in sources for line in path.read_text().splitlines()]
    assert [
        line
        for line in lines
        if flag.search(line) and not re.search("re.compile|ddrescue|rclone", line)
    ] == []


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_error_stops_our_workers_and_no_child_of_the_caller(tree):
    theirs = multiprocessing.Process(target=time.sleep, args=[200])
    theirs.start()
    try:
        with pytest.raises(ZeroDivisionError):
            archive.verify(tree, recursive=True, jobs=2, on_outcome=lambda _: 1 / 0)
        assert multiprocessing.active_children() == [theirs]
    finally:
        theirs.kill()
        theirs.join()


def test_a_repair_into_another_file(file):
    damaged = rot(file, run_of(0, 9000))
    [outcome] = archive.repair(file, output=file.with_name("out"))
    assert (outcome.status, file.with_name("out").read_bytes()) == ("repaired", DATA)
    assert (file.read_bytes(), sorted(os.listdir(file.parent))) == (
        damaged,
        ["data", "data.eccp", "out"],
    )


def test_beyond_repair_the_rest_can_be_salvaged(file):
    one_stripe = [run_of(shard * 10 * 512, 512) for shard in range(20, 32)]
    rot(file, all_of(zeros(200 * KIB + 512, 4 * KIB), *one_stripe))
    line = one("repair", file)
    assert (line["exit"], line["reason"]) == (4, "parity_exceeded")
    assert "; or save the rest with repair --salvage -o; " in line["message"]
    assert cli("repair", "--salvage", file).exit == 2

    line = one("repair", "--salvage", file, "-o", file.with_name("out"))
    assert (line["exit"], line["reason"]) == (4, "salvaged")
    saved = bytearray(file.with_name("out").read_bytes())
    for start, stop in line["lost_ranges"]:
        saved[start:stop] = DATA[start:stop]
    assert (saved, {start // 512 % 10 for start, _ in line["lost_ranges"]}) == (DATA, {0})


@pytest.mark.parametrize("form", ["sidecar", "container"])
def test_a_deep_check_finds_parity_that_was_computed_wrongly(tmp_path, form, monkeypatch):
    path, data = tmp_path / "data", noise(50_000)
    multiply, seal_frame = kernel.multiply, kernel.seal_frame
    with monkeypatch.context() as faulty:
        if form == "sidecar":
            faulty.setattr(
                kernel, "multiply", lambda matrix, *rest: multiply(bytes(len(matrix)), *rest)
            )
            archive.protect(write_old(path, data))
        else:
            faulty.setattr(
                kernel,
                "seal_frame",
                lambda *given: seal_frame(*given[:4], bytes(len(given[4])), *given[5:]),
            )
            write_old(path, eccstream.encode(data))
    assert archive.verify(path)[0].status == "clean"
    line = one("verify", "--deep", path)
    assert (line["exit"], line["reason"]) == (3, "parity_wrong")
    assert archive.repair(path, deep=True)[0].status == "repaired"
    assert archive.verify(path, deep=True)[0].status == "clean"
    rot(path, run_of(0, 3000))
    assert archive.repair(path)[0].status == "repaired"
