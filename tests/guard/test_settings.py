"""guard.toml, as people write it, and as a disk leaves it."""

import re
import shutil
import subprocess

import pytest

from eccstream import archive
from eccstream.errors import EccError, UsageError
from eccstream.guard.settings import DAY, Settings
from eccstream.guard.store import GuardStore
from tests.guard.library import FILES, ONE, guard, make_library

TEXT = 'redundancy = 20\nkeep = "90d"\nfrozen = true\nexclude = ["*.tmp", "Präsentation"]\n'
MEANT = Settings(20, ("*.tmp", "Präsentation"), 90 * DAY, frozen=True)


def store_with(folder, data):
    (folder / ".eccstream").mkdir(exist_ok=True)
    (folder / ".eccstream" / "guard.toml").write_bytes(data)
    return GuardStore.of(str(folder), None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_it_is_read_as_editors_save_it(tmp_path, encoding, ending):
    data = TEXT.replace("\n", ending).encode(encoding)
    assert store_with(tmp_path, data).read_settings() == MEANT


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"keep": "36h", "cycle": "1.5d", "redundancy": "33.3%"},
        {"keep": 0, "cycle": 0.25, "redundancy": 100},
        {"keep": "36500d", "exclude": ['a"b', "c\\d", "[é]", "\U0001f4f7", "/x y"]},
    ],
)
def test_what_is_written_is_read_back(tmp_path, given):
    store, settings = store_with(tmp_path, b""), Settings().changed(given)
    store.write_settings(settings)
    assert store.read_settings() == settings


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"keep = 30", "keep: give '30' a unit, as in 30d"),
        (b'keep = "30"', "keep: give '30' a unit, as in 30d"),
        (b"cycle = 7.5", "cycle: give '7.5' a unit, as in 30d"),
        (b"cycle = 0", "cycle: it must be longer than 0"),
        (b'keep = "36501d"', "keep: a time is from 0 to 36500d"),
        (b"keep = 30d", "is not TOML"),
        (b"keep = true", "keep: write a time such as 30d"),
        (b"redundancy = 5", "redundancy: it is default, or a percentage from"),
        (b"redundancy = nan", "redundancy: it is default, or a percentage from"),
        (b'frozen = "no"', "frozen: write true or false"),
        (b"exclude = [1]", "exclude: write a list of patterns"),
        (b'exclude = ["Pr\xe4sentation"]', "save it as UTF-8"),
        (b'kepe = "30d"', "'kepe' is no setting; there are redundancy, exclude, keep"),
        pytest.param(b"keep = " + b"[" * 5000, "is not TOML", id="deep"),
        pytest.param(b"#" * (2**20 + 1), "is over 1 MiB", id="long"),
    ],
)
def test_a_mistake_is_named(tmp_path, data, complaint):
    with pytest.raises(UsageError, match=complaint):
        store_with(tmp_path, data).read_settings()


def test_nothing_is_forgotten_while_it_is_wrong(tmp_path):
    top = make_library(tmp_path, keep=0)
    store_with(top, b"keep = 30\n")
    (top / ONE).unlink()
    assert guard(top)[".eccstream/guard.toml"] == ("error", "bad_settings")
    archive.repair(top / ONE)
    assert (top / ONE).read_bytes() == FILES[ONE]
    assert (top / ".eccstream/guard.toml").read_bytes() == b"keep = 30\n"


@pytest.mark.parametrize("left", [None, b"", b"# The settings of ecc"])
def test_if_it_is_lost_or_emptied_it_comes_back_from_the_parts(tmp_path, left):
    top = make_library(tmp_path, redundancy=20, keep="90d", frozen=True, exclude=MEANT.exclude)
    store = store_with(top, left or b"")
    if left is None:
        store.remove("guard.toml")
    assert (guard(top), store.read_settings()) == ({}, MEANT)


def test_a_folder_in_a_guarded_one_gets_no_guard_of_its_own_unless_it_is_left_out(tmp_path):
    top = make_library(tmp_path, exclude="/2021")
    for command in (archive.guard, archive.status):
        with pytest.raises(EccError, match=f"lies in the guarded folder {re.escape(str(top))};"):
            command(top / "2020")
    assert (guard(top / "2021"), guard(top)) == ({}, {})
    assert [path.parent.name for path in top.glob("*/.eccstream")] == ["2021"]


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_git_is_told_to_leave_the_parts_out(tmp_path):
    subprocess.run(["git", "init", "-q", make_library(tmp_path)], check=True)
    added = subprocess.check_output(["git", "-C", tmp_path, "ls-files", "-o", "--exclude-standard"])
    assert set(added.decode().split()) == set(FILES)
