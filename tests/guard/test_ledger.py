"""The ledger is lost, ruined or out of date, or a part is. The rest must be enough."""

import os
import random
import shutil

import pytest

from eccstream import archive
from tests.archive.harm import run_of
from tests.guard.library import FILES, ONE, OTHER, comes_back, guard, make_library, parts
from tests.support import KIB, random_bytes, rot, write_old

NEW, EDIT = random_bytes(9 * KIB, 100), random_bytes(5 * KIB, 101)
MENDED, REMADE = ("repaired", "displaced_kept"), ("repaired", None)
DELETED = ("missing", "deleted")
HARM = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "cut": lambda path: os.truncate(path, path.stat().st_size // 2),
    "noise": lambda path: path.write_bytes(random_bytes(path.stat().st_size, 1)),
    "noise after its start": lambda path: rot(path, run_of(4096, path.stat().st_size - 4096)),
}


@pytest.fixture
def top(tmp_path):
    return make_library(tmp_path / "top")


def ledger(top):
    return top / ".eccstream" / "ledger.db"


def previous(top, name):
    archive.repair(top / name, previous=True, output=top.parent / "previous")
    return (top.parent / "previous").read_bytes()


def undeleted(top, name):
    archive.repair(top / name)
    return (top / name).read_bytes()


def delete_until_a_part_keeps_them(top):
    """One by one, so that each can come back. Returns their names."""
    [first], names = parts(top), []
    for name in FILES:
        (top / name).unlink()
        assert guard(top) == {name: DELETED}
        names.append(name)
        if not first.exists():
            return names
    raise AssertionError("the part was never replaced")


@pytest.mark.parametrize("harm", HARM)
def test_without_the_ledger_a_run_still_mends(top, harm):
    (top / OTHER).write_bytes(EDIT)
    assert guard(top) == {}
    HARM[harm](ledger(top))
    rot(top / ONE, run_of(1000, 3000))
    assert archive.status(top).files == len(FILES)
    assert guard(top, check=100) == {ONE: MENDED}
    assert ((top / ONE).read_bytes(), (top / OTHER).read_bytes()) == (FILES[ONE], EDIT)
    assert previous(top, OTHER) == FILES[OTHER]
    assert guard(top, check=100) == {}


@pytest.mark.parametrize("state", ["lost", "stale"])
def test_the_deleted_outlive_the_ledger_that_knew_of_them(top, state):
    old = ledger(top).read_bytes()
    names = delete_until_a_part_keeps_them(top)
    ledger(top).write_bytes(old if state == "stale" else b"")
    assert guard(top) == (dict.fromkeys(names, DELETED) if state == "stale" else {})
    assert [undeleted(top, name) for name in names] == [FILES[name] for name in names]


def test_a_stale_ledger_undoes_no_edit_move_or_addition(top):
    old = ledger(top).read_bytes()
    (top / ONE).write_bytes(EDIT)
    (top / OTHER).rename(top / "moved")
    write_old(top / "new", NEW)
    assert guard(top) == {}
    ledger(top).write_bytes(old)
    rot(top / "new", run_of(10, 100))
    assert guard(top, check=100) == {"new": MENDED}
    assert [(top / name).read_bytes() for name in (ONE, "new")] == [EDIT, NEW]
    assert (previous(top, ONE), comes_back(top, "moved")) == (FILES[ONE], True)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_flipped_bits_in_the_ledger_cost_no_file(top, tmp_path, seed):
    (top / OTHER).unlink()
    assert guard(top) == {OTHER: DELETED}
    pristine, rng = shutil.copytree(top / ".eccstream", tmp_path / "pristine"), random.Random(seed)
    sound = ledger(top).read_bytes()
    for at in rng.sample([at for at, byte in enumerate(sound) if byte], 15):
        shutil.rmtree(top / ".eccstream")
        shutil.copytree(pristine, top / ".eccstream")
        ledger(top).write_bytes(
            sound[:at] + bytes([sound[at] ^ 1 << rng.randrange(8)]) + sound[at + 1 :]
        )
        archive.status(top)
        assert set(guard(top, check=100).values()) <= {DELETED}, at
        assert undeleted(top, OTHER) == FILES[OTHER], at
        (top / OTHER).unlink()
    assert all((top / name).read_bytes() == FILES[name] for name in FILES.keys() - {OTHER})


@pytest.mark.parametrize("harm", ["deleted", "emptied", "cut", "noise"])
def test_a_lost_part_is_told_once_and_made_anew(top, harm):
    [part] = parts(top)
    HARM[harm](part)
    assert guard(top, check=100) == {f".eccstream/{part.name}": REMADE}
    assert (guard(top, check=100), comes_back(top, ONE)) == ({}, True)


@pytest.mark.parametrize("harm", ["deleted", "noise"])
def test_rot_gets_no_new_parity_and_is_mended_when_its_part_is_put_back(top, harm):
    [part] = parts(top)
    backup = part.read_bytes()
    HARM[harm](part)
    rot(top / ONE, run_of(1000, 3000))
    (top / OTHER).unlink()
    assert guard(top, check=100)[ONE] == ("beyond_repair", "parity_lost")
    part.write_bytes(backup)
    assert guard(top) == {ONE: MENDED}
    assert ((top / ONE).read_bytes(), undeleted(top, OTHER)) == (FILES[ONE], FILES[OTHER])


def test_a_part_that_is_lost_with_the_ledger_is_missed_by_a_later_one(top):
    write_old(top / "new", NEW)
    assert guard(top) == {}
    parts(top)[0].unlink()
    ledger(top).unlink()
    assert guard(top) == {".eccstream/part-000001": REMADE}
    assert comes_back(top, ONE)


def test_a_copy_by_hard_links_keeps_its_own_ledger(top, tmp_path):
    rot(top / ONE, run_of(10, 10))
    assert guard(top, check=100) == {ONE: MENDED}
    copy = shutil.copytree(top, tmp_path / "snapshot", copy_function=os.link)
    before = ledger(copy).read_bytes()
    (top / OTHER).unlink()
    assert guard(top) == {OTHER: DELETED}
    assert ledger(copy).read_bytes() == before
    assert [event.kind for event in archive.status(top).history] == ["deleted", "mended"]
