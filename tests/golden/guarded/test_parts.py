"""Parts that were once written must bring their files back forever, with nothing beside them."""

import shutil

import pytest

from eccstream import archive
from eccstream.guard.parts import Label
from eccstream.guard.settings import DAY, Settings
from eccstream.sets.place import open_set
from tests.archive.harm import run_of
from tests.golden.guarded.make import DELETED, FIRST, FOLDER, SECOND, lay_out
from tests.guard.library import comes_back, guard, parts
from tests.support import rot
from tests.test_reference_decoder import run_bare

OLDER, KEPT, NEWER = sorted(FOLDER.glob("part-*"))
SETTINGS = Settings(exclude=("/cache",), keep=90 * DAY)


@pytest.fixture
def top(tmp_path):
    lay_out(top := tmp_path / "top", FIRST | SECOND)
    (top / ".eccstream").mkdir()
    for part in (KEPT, OLDER, NEWER):
        shutil.copy(part, top / ".eccstream")
    return top


def contents(folder):
    files = filter(lambda path: path.is_file(), folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.mark.parametrize(
    ("part", "kept", "others"), [(KEPT, True, [2]), (OLDER, False, []), (NEWER, False, [2])]
)
def test_the_labels(part, kept, others):
    with open_set(str(part)) as (_, stored):
        assert (stored.header.part, Label.of(stored.manifest)) == (True, (SETTINGS, kept, others))


def test_a_run_takes_them_as_they_are(top):
    assert guard(top, check=100) == {}
    assert [part.read_bytes() for part in parts(top)] == [
        part.read_bytes() for part in (OLDER, KEPT, NEWER)
    ]


def test_rot_is_mended(top):
    rot(top / "2020/30.jpg", run_of(100, 500))
    assert guard(top, check=100) == {"2020/30.jpg": ("repaired", "displaced_kept")}
    assert (top / "2020/30.jpg").read_bytes() == FIRST["2020/30.jpg"]


@pytest.mark.parametrize("name", ["2020/35.jpg", *SECOND])
def test_a_file_comes_back_as_the_newest_part_has_it(top, name):
    assert comes_back(top, name)


def test_what_was_deleted_or_edited_comes_back(top, tmp_path):
    archive.repair(top / "gone")
    assert {name: (top / name).read_bytes() for name in DELETED} == DELETED
    archive.repair(top / "2020/0.jpg", previous=True, output=tmp_path / "before")
    assert (tmp_path / "before").read_bytes() == FIRST["2020/0.jpg"]


@pytest.mark.parametrize(("part", "members"), [(KEPT, DELETED), (OLDER, FIRST), (NEWER, SECOND)])
def test_the_second_decoder_rebuilds_the_members_of_each(top, tmp_path, part, members):
    (top / "2020/20.jpg").unlink()
    (top / "2021/é.jpg").unlink()
    done = run_bare(top, part, tmp_path / "new")
    assert (done.returncode, done.stderr, contents(tmp_path / "new")) == (0, b"", members)
