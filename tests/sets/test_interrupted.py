"""Kill each command on a set at every call that writes."""

import shutil

import pytest

from eccstream import archive
from tests.archive.forked import public_folder
from tests.archive.harm import flips, insert, noise
from tests.sets.trees import plant, protect, repair, state, update, verify
from tests.support import rot, write_old
from tests.test_interrupted import interruptions

pytestmark = pytest.mark.slow

FILES = {"bulk": noise(150_000), "slipped": noise(20_000, 1), "sub/gone": noise(3000, 2)}


@pytest.fixture
def top():
    with public_folder() as parent:
        protect(plant(parent / "top", FILES))
        yield parent / "top"


@pytest.mark.parametrize("fault", ["killed", "torn"])
def test_repair(top, fault):
    good, stored = state(top), (top / "parity.eccs").read_bytes()
    folder_time = (top / "sub").stat().st_mtime_ns
    shutil.rmtree(top / "sub")
    rot(top / "slipped", insert(1000, 33))
    rot(top / "parity.eccs", flips(9))
    for _ in interruptions(top, fault, "repair", top):
        assert {outcome.status for outcome in archive.verify(top)} <= {"clean", "repairable"}, (
            verify(top)
        )
        assert [outcome for outcome in archive.repair(top) if not outcome.ok] == []
        assert (state(top), (top / "parity.eccs").read_bytes()) == (good, stored)
        assert (top / "sub").stat().st_mtime_ns == folder_time
        assert not list(top.rglob("*.ecc-journal"))


@pytest.mark.parametrize("fault", ["killed", "full"])
def test_update(top, fault):
    write_old(top / "new", b"new")
    for _ in interruptions(top, fault, "protect", "--set", "--update", top):
        (top / "sub/gone").unlink()
        assert repair(top)["sub/gone"] == "repaired member_rebuilt"
        assert (update(top), verify(top)) == ({"parity.eccs": "protected"}, {})
