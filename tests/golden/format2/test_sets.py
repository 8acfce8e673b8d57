"""Format 2 is frozen: its sets must bring back the same folders forever."""

import shutil
import stat
import zlib

import pytest

from eccstream import archive
from tests.archive.harm import flips
from tests.golden.format2.make_sets import CODES, ENTRIES, FOLDER, make_folder, new_set, time_of
from tests.released import released
from tests.sets.forge import payload_of_set, write_payload
from tests.sets.trees import make_tree, protect, repair, state, verify
from tests.support import overwritten, rot
from tests.test_reference_decoder import reference

NAMES = ["folder.clean", "short.clean", "short.repairable.flips", "short.repairable.headless"]


@pytest.fixture
def top(tmp_path):
    return make_folder(tmp_path / "top")


@pytest.mark.parametrize("name", NAMES)
def test_repair(top, name):
    good = state(top)
    shutil.copy(FOLDER / f"{name}.eccs", top / "parity.eccs")
    shutil.rmtree(top / "a")
    rot(top / "b", flips(19_999))
    (top / "left out.tmp").touch()
    expected = {entry: "repaired member_rebuilt" for entry in ENTRIES if entry.split("/")[0] == "a"}
    expected |= {"b": "repaired"} | ({} if "clean" in name else {"parity.eccs": "repaired"})
    assert repair(top) == expected
    (top / "left out.tmp").unlink()
    assert state(top) == good
    assert verify(top) == {}


@pytest.mark.parametrize("subject", CODES)
def test_the_same_is_still_written_but_for_how_zlib_packs_the_list(tmp_path, subject):
    def parts(path):
        header, manifest, body = payload_of_set(path)
        return header.spread, zlib.decompress(manifest.pack()), body

    assert parts(new_set(tmp_path, subject)) == parts(FOLDER / f"{subject}.clean.eccs")


@pytest.mark.parametrize("subject", CODES)
def test_the_second_decoder_reads_them(top, subject):
    stored = (FOLDER / f"{subject}.clean.eccs").read_bytes()
    _, *entries = reference.check_folder(top, stored)
    assert [(path.decode(), mode, time) for path, _, mode, _, time, _ in entries] == [
        (name, stat.S_IMODE(mode), time_of(name)) for name, (mode, _) in ENTRIES.items()
    ]
    assert [target for *_, target in entries if target] == [b"../b"]
    rot(top / "a.txt", flips(0))
    with pytest.raises(ValueError, match="differs"):
        reference.check_folder(top, stored)


def test_the_second_decoder_reads_a_new_set(tmp_path):
    protect(make_tree(tmp_path))
    assert len(reference.check_folder(tmp_path, (tmp_path / "parity.eccs").read_bytes())) == 33


def test_a_later_version_is_called_newer_and_kept(top):
    header, manifest, body = payload_of_set(FOLDER / "folder.clean.eccs")
    path = top / "parity.eccs"
    write_payload(path, header, manifest.pack(), body, lambda data: overwritten(data, 8, b"\3"))
    before = state(top, ours=True)
    for [outcome] in archive.repair(top), archive.protect(top, set=True, prune=True):
        assert (outcome.status, "newer format" in outcome.message) == ("error", True)
    assert state(top, ours=True) == before


def test_the_release_calls_them_newer_and_does_them_no_harm(top, tmp_path):
    (tmp_path / "void").mkdir()
    protect(tmp_path / "void")
    shutil.copy(tmp_path / "void/parity.eccs", top / "smallest.eccs")
    for name in NAMES:
        shutil.copy(FOLDER / f"{name}.eccs", top)
    before = state(top, ours=True)
    done = released("repair", "--force", *top.glob("*.eccs"))
    assert (done.returncode, done.stderr.count("newer format")) == (1, len(NAMES) + 1)
    assert released("repair", "-r", "--force", top).stdout.endswith("10 unprotected\n")
    assert state(top, ours=True) == before
