"""One table of what can happen to a file, against every kind of parity."""

import os
from collections.abc import Callable
from typing import NamedTuple

import pytest

from eccstream import archive
from tests.archive.forked import snapshot
from tests.archive.harm import cut, flips, insert, noise, run_of, zeros
from tests.scrub.kinds import FILES, QUICK_OR_SLOW, Protected
from tests.support import rot

OLD, NEW = "old time", "new time"
MENDED, KEPT, DOUBTED, DISPLACED = "mended", "kept", "doubted", "displaced"


def change(how, name="a"):
    return lambda tree: rot(tree / name, how) and None


def move(source="a", target="sub/z"):
    return lambda tree: tree.move(source, target)


def copy(target):
    return lambda tree: tree.copy("a", target)


def link(tree):
    os.link(tree / "a", tree / "z")


EDIT, GARBAGE = change(insert(9000, 300)), change(run_of(9000, 512))
FLIP, HOLE, SLIP = change(flips(5, 20_000)), change(zeros(8192, 1024)), change(cut(9000, 100))
CUT, STUB, EMPTIED = change(cut(29_000, 1000)), change(cut(500, 30_000)), change(cut(0, 30_000))
SWAP = [move("a", "t"), move("b", "a"), move("t", "b")]


class Scenario(NamedTuple):
    """Attributes:
    subject: The file that gets the time.
    said: By `verify`.
    fate: After the weekly routine. What is mended holds what `a` did.
    """

    steps: list[Callable]
    subject: str
    time: str
    said: dict[str, str]
    fate: str


def in_place(step, time, said, fate):
    return Scenario([step], "a", time, {"a": said} if said else {}, fate)


def moved(step, time, said, fate):
    return Scenario([step, move()], "sub/z", time, {"sub/z": f"{said} from a"}, fate)


MOVED_ROT = "repairable moved_and_damaged"
SWAPPED_ROT = {"a": "clean from b", "b": f"{MOVED_ROT} from a"}
TABLE = {
    "touch": [in_place(lambda tree: None, NEW, "", KEPT)],
    "edit": [
        in_place(EDIT, OLD, "repairable", DISPLACED),
        in_place(EDIT, NEW, "modified edited", KEPT),
    ],
    "flipped bits": [
        in_place(FLIP, OLD, "repairable", MENDED),
        in_place(FLIP, NEW, "modified flipped_bits", DOUBTED),
    ],
    "blank block": [
        in_place(HOLE, OLD, "repairable", MENDED),
        in_place(HOLE, NEW, "modified blank_blocks", DOUBTED),
    ],
    "garbage": [
        in_place(GARBAGE, OLD, "repairable", MENDED),
        in_place(GARBAGE, NEW, "modified edited", KEPT),
    ],
    "slip": [
        in_place(SLIP, OLD, "repairable", MENDED),
        in_place(SLIP, NEW, "modified edited", KEPT),
    ],
    "cut": [
        in_place(CUT, OLD, "repairable", MENDED),
        in_place(CUT, NEW, "modified lost_its_end", DOUBTED),
    ],
    "move": [moved(lambda tree: None, time, "clean", KEPT) for time in (OLD, NEW)],
    "move and flips": [moved(FLIP, time, MOVED_ROT, MENDED) for time in (OLD, NEW)],
    "move and slip": [moved(SLIP, OLD, MOVED_ROT, MENDED)],
    "move and garbage": [moved(GARBAGE, OLD, MOVED_ROT, MENDED)],
    "move and cut": [
        moved(CUT, OLD, MOVED_ROT, MENDED),
        moved(CUT, NEW, "modified moved_in_doubt", DOUBTED),
    ],
    "move over another": [
        Scenario([move("a", "b")], "b", time, {"b": "modified replaced from a"}, KEPT)
        for time in (OLD, NEW)
    ],
    "swap": [
        Scenario(SWAP, "b", time, {"a": "clean from b", "b": "clean from a"}, KEPT)
        for time in (OLD, NEW)
    ],
    "swap and flips": [
        Scenario(
            [FLIP, *SWAP], "b", time, {"a": "clean from b", "b": f"{MOVED_ROT} from a"}, MENDED
        )
        for time in (OLD, NEW)
    ],
    "copy": [Scenario([copy("z")], "z", time, {"z": "unprotected"}, KEPT) for time in (OLD, NEW)],
    "copy over another": [
        Scenario([copy("b")], "b", OLD, {"b": "modified copied_over"}, DOUBTED),
        Scenario([copy("b")], "b", NEW, {"b": "modified edited"}, KEPT),
    ],
    "link": [Scenario([link], "z", time, {"z": "unprotected"}, KEPT) for time in (OLD, NEW)],
    "link and flips": [
        Scenario([FLIP, link], "z", OLD, {"a": "repairable", "z": f"{MOVED_ROT} from a"}, MENDED)
    ],
}
ROWS = {f"{name}, {row.time}": row for name, rows in TABLE.items() for row in rows}


@pytest.fixture(params=QUICK_OR_SLOW)
def kind(request):
    return request.param


def as_it_holds_for(kind, row):
    """The few places where they differ."""
    said = row.said.get(row.subject, "")
    if "guard" in kind and row.time == NEW and "moved_and_damaged" in said:
        # Nobody watches a guard, so it mends no file that has neither its name nor its time.
        return row._replace(
            said=row.said | {row.subject: "modified flipped_bits from a"}, fate=DOUBTED
        )
    if "guard" in kind:
        said = said.replace("replaced from a", "replaced")
    if (
        "sidecars" not in kind
    ):  # it has the whole folder in view, so the file need not be moved back
        said = said.replace("moved_in_doubt", "lost_its_end")
    return row._replace(said=row.said | {row.subject: said}) if said else row


def play(row, kind, folder):
    tree = Protected.by(kind, folder)
    for step in row.steps:
        step(tree)
    if row.time == NEW:
        tree.touch(row.subject)
    return tree


@pytest.mark.parametrize("name", ROWS)
def test_what_is_said_and_what_the_routine_makes_of_it(name, kind, tmp_path):
    row = as_it_holds_for(kind, ROWS[name])
    tree = play(row, kind, tmp_path)
    before = tree.contents()
    assert tree.verify() == row.said
    obstacles, _ = tree.update(), tree.repair()
    linked = [n for n in before if (tree / n).samefile(tree / row.subject)]
    mended = before | dict.fromkeys(linked, FILES["a"])
    assert tree.contents() == (mended if row.fate in (MENDED, DISPLACED) else before)
    if row.fate == DOUBTED:
        is_read = row.time == NEW  # an update trusts a size and a time
        assert list(obstacles) == list(tree.update()) == [row.subject] * is_read
        assert tree.accept(row.subject) == {}
        assert tree.update(prune=True) == {}
    elif row.fate == DISPLACED:
        assert tree.repair(row.subject, undo=True) == {row.subject: "repaired undone"}
    assert tree.update() == {}
    assert all(words.startswith("clean") for words in tree.verify().values())
    assert tree.contents() == (mended if row.fate == MENDED else before)


@pytest.mark.parametrize("damage", [STUB, EMPTIED])
@pytest.mark.parametrize("time", [OLD, NEW])
def test_a_file_with_next_to_nothing_left_gets_no_new_parity(damage, time, kind, tmp_path):
    tree = play(in_place(damage, time, "", DOUBTED), kind, tmp_path)
    is_mended = "guard" in kind and time == OLD
    assert list(tree.update()) == list(tree.update(prune=True)) == ["a"] * (not is_mended)
    (tree / "a").write_bytes(FILES["a"])
    assert tree.verify() == {}


@pytest.mark.parametrize("name", [name for name in ROWS if OLD in name or "edit" in name])
@pytest.mark.parametrize("kind", ["sidecars in a store", "set"])
def test_a_dry_run_writes_nothing_and_foresees_the_real_one(name, kind, tmp_path):
    tree = play(ROWS[name], kind, tmp_path)
    (tree / "c").unlink()
    (tree / "new").write_bytes(noise(5000))
    tree.touch("new")
    for function, options in (archive.repair, {}), (archive.protect, {"prune": True}):
        before = snapshot(tmp_path), sorted(tmp_path.rglob("*"))
        foreseen = tree.run(function, dry_run=True, **options)
        assert (snapshot(tmp_path), sorted(tmp_path.rglob("*"))) == before
        done = tree.run(function, **options)
        planned = {o.path for o in foreseen if "planned" in o.extras}
        assert planned == {o.path for o in done if is_written(o)}
        left = {o.path: o.status for o in foreseen if o.path not in planned}
        assert left == {o.path: o.status for o in done if o.path not in planned}


def is_written(outcome):
    extras = outcome.extras
    return outcome.status == "repaired" or extras.get("written") or extras.get("pruned")


@pytest.mark.parametrize("options", [{"recursive": True}, {"set": True}])
def test_a_dry_run_begins_no_store_and_writes_no_metrics(options, bare_tree, tmp_path):
    before = sorted(tmp_path.rglob("*"))
    outcomes = archive.protect(
        bare_tree, store=tmp_path / "store", metrics_file=tmp_path / "m", dry_run=True, **options
    )
    assert {outcome.extras["planned"] for outcome in outcomes} == {"write"}
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("name", ["a", "gone"])
def test_a_dry_run_accepts_nothing(name, kind, tmp_path):
    tree = Protected.by(kind, tmp_path, FILES | {"gone": noise(700)})
    FLIP(tree)
    (tree / "gone").unlink()
    before = snapshot(tmp_path)
    assert all(
        "planned" in o.extras for o in tree.run(archive.protect, name, accept=True, dry_run=True)
    )
    assert snapshot(tmp_path) == before
