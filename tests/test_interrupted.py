"""Kill a command at each call that writes, tear each write, and fail each with a full disk."""

import errno
import itertools
import os
import shutil
import signal
import tempfile

import pytest

import eccstream
from eccstream import archive
from tests.archive.forked import (
    before_first,
    cli,
    die,
    drop_root,
    failing_disk,
    give_away,
    one,
    protect,
    public_folder,
    snapshot,
    verdict,
)
from tests.archive.harm import all_of, cut, flips, insert, noise, run_of, zeros
from tests.support import rot, write_old

pytestmark = pytest.mark.slow

DATA = noise(150_001)
CONTAINER = eccstream.encode(DATA)
WRITES = ("write", "pwrite")
CALLS = (*WRITES, "ftruncate", "fsync", "link", "replace", "unlink", "utime", "fchmod", "mkdir")
FAULTS = ["killed", "torn", "full"]
DAMAGE = {
    "rot": all_of(flips(7, 140_000), run_of(50_000, 5000)),
    "cut": cut(70_000, 3333),
    "insertion": insert(70_000, 3333),
}


def fault_at(step, fault, marker):
    """A `prepare` after which call number `step` goes wrong, and says so by writing to `marker`."""
    counter, write = itertools.count(), os.write

    def wrap(name, real):
        def call(*arguments, **options):
            if next(counter) != step:
                return real(*arguments, **options)
            write(marker, b"!")
            if name in WRITES and fault != "killed":
                descriptor, data, *offset = arguments
                start = offset[0] if offset else 0
                # A write to a file is cut short between blocks.
                real(
                    descriptor,
                    data[: max(0, (start + len(data) // 2) // 512 * 512 - start)],
                    *offset,
                )
            if fault == "full":
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return die()

        return call

    def prepare():
        for name in WRITES if fault == "torn" else CALLS:
            setattr(os, name, wrap(name, getattr(os, name)))

    return prepare


def interruptions(folder, fault, *words, first=lambda: None):
    """Yield once for each call, with `folder` as the command left it when that call went wrong."""
    pristine = shutil.copytree(folder, folder.with_name("pristine"))
    for step in itertools.count():
        shutil.rmtree(folder)
        shutil.copytree(pristine, folder)
        give_away(folder)
        with tempfile.TemporaryFile() as marker:
            faulty = fault_at(step, fault, marker.fileno())
            done = cli(*words, prepare=lambda faulty=faulty: (first(), faulty()))
            if not os.fstat(marker.fileno()).st_size:
                assert (done.exit, step > 0) == (0, True), done
                return
        if fault == "full":
            assert (done.exit, "No space left on device" in done.stderr) == (1, True), done
        else:
            assert done.exit == -signal.SIGKILL
        yield


def contents(folder):
    return {name: data for name, (data, *_) in snapshot(folder).items()}


def published(folder):
    """Without the hidden name that a file has for an instant as it replaces another."""
    return {name: data for name, data in contents(folder).items() if not name.endswith(".ecc-tmp")}


@pytest.fixture
def folder():
    with public_folder() as parent:
        yield write_old(parent / "work" / "data", DATA).parent


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("replacing", [False, True])
def test_encode(folder, replacing, fault):
    if replacing:
        (folder / "data.ecc").write_bytes(b"the old output")
    before, after = contents(folder), {"data": DATA, "data.ecc": CONTAINER}
    words = ["encode", folder / "data", *["-f"] * replacing]
    for _ in interruptions(folder, fault, *words):
        assert (published if replacing else contents)(folder) in (before, after)
        assert cli(*words, "-f").exit == 0
        assert contents(folder) == after


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("replacing", [False, True])
def test_protect(folder, replacing, fault):
    if replacing:
        protect(folder / "data")
        os.utime(folder / "data", (1_700_000_000,) * 2)
    before = contents(folder)
    for _ in interruptions(folder, fault, "protect", "--update", folder / "data"):
        left = (published if replacing else contents)(folder)
        protect("--update", folder / "data")
        after = contents(folder)
        assert left in (before, after)
        assert (set(after), after["data"]) == ({"data", "data.eccp"}, DATA)
        assert verdict("verify", folder / "data") == (0, "clean")


@pytest.mark.parametrize("fault", ["killed", "full"])
def test_protect_into_a_new_store(folder, fault):
    write_old(folder / "tree" / "deep" / "data", DATA)
    words = ["-r", folder / "tree", "--store", folder / "store"]
    for _ in interruptions(folder, fault, "protect", *words):
        protect("--update", *words)
        assert set(contents(folder / "store")) == {".ecc-store", "deep", "deep/data.eccp"}
        assert verdict("verify", *words) == (0, "clean")


def check_repair_survives(folder, fault, healthy, force=False):
    """Only the command that is interrupted needs a process of its own, which is slow."""
    for _ in interruptions(folder, fault, "repair", folder / "data", *["--force"] * force):
        [foreseen] = archive.verify(folder / "data")
        assert force or foreseen.status in ("clean", "repairable")
        assert archive.repair(folder / "data", force=force)[0].status in ("clean", "repaired")
        assert comparable(folder) == healthy


def comparable(folder):
    """A sidecar's own time means nothing."""
    return {
        name: state[:2] if name.endswith(".eccp") else state
        for name, state in snapshot(folder).items()
    }


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("form", ["container", "sidecar"])
def test_repair(folder, form, damage, fault):
    if form == "container":
        write_old(folder / "data", CONTAINER)
    else:
        protect(folder / "data")
    healthy = comparable(folder)
    rot(folder / "data", DAMAGE[damage])
    check_repair_survives(folder, fault, healthy)


@pytest.mark.parametrize("fault", ["killed", "full"])
@pytest.mark.parametrize("damage", [cut(3000, 5), run_of(8192, 9216)], ids=["mended", "replaced"])
def test_repair_of_a_sidecar_itself(folder, damage, fault):
    protect(folder / "data")
    healthy = comparable(folder)
    rot(folder / "data.eccp", damage)
    check_repair_survives(folder, fault, healthy)


ENDS = {"whole": flips(7), "shorter": cut(149_000, 500), "much shorter": cut(145_000, 4000)}
ENDS |= {"longer": insert(70_000, 9)}


@pytest.mark.parametrize("damage", ENDS)
def test_repair_of_a_last_block_that_is_partial_and_unreadable(folder, damage):
    path = folder / "data"
    protect(path)
    healthy = comparable(folder)
    rot(path, ENDS[damage])
    block = (size := path.stat().st_size) // 4096
    rot(path, zeros(block * 4096, size % 4096))  # what later runs read, whose disk does not fail
    for _ in interruptions(
        folder, "killed", "repair", path, first=lambda: failing_disk(path, [block])()
    ):
        assert archive.repair(path)[0].status in ("clean", "repaired")
        assert comparable(folder) == healthy
    assert comparable(folder) == healthy


def test_what_is_appended_up_to_the_end_of_a_block_is_not_taken_for_our_padding(folder):
    protect(folder / "data")
    rot(folder / "data", DAMAGE["rot"])
    assert cli("repair", folder / "data", prepare=before_first("pwrite", die)).exit < 0
    with (folder / "data").open("ab") as file:
        file.write(b"!" * (-len(DATA) % 4096))
    assert verdict("repair", folder / "data") == (5, "modified")


def test_repair_of_a_read_only_file_by_its_owner(folder):
    (folder / "data").chmod(0o444)
    protect(folder / "data")
    healthy = comparable(folder)
    (folder / "data").chmod(0o644)
    rot(folder / "data", DAMAGE["cut"])
    (folder / "data").chmod(0o444)
    for _ in interruptions(folder, "killed", "repair", folder / "data", first=drop_root):
        foreseen = verdict("verify", folder / "data", prepare=drop_root)
        assert foreseen in ((0, "clean"), (3, "repairable"))
        assert cli("repair", folder / "data", prepare=drop_root).exit == 0
        assert comparable(folder) == healthy


def test_forced_undoing_of_an_edit(folder):
    protect(folder / "data")
    healthy = comparable(folder)
    (folder / "data").write_bytes(DAMAGE["cut"](DATA))
    check_repair_survives(folder, "killed", healthy, force=True)


def test_undo(folder):
    protect(folder / "data")
    first = rot(folder / "data", DAMAGE["cut"])
    archive.repair(folder / "data")
    second = rot(folder / "data", DAMAGE["insertion"])
    archive.repair(folder / "data")
    for _ in interruptions(folder, "killed", "repair", "--undo", folder / "data"):
        seen = []
        while archive.repair(folder / "data", undo=True)[0].ok:
            seen.append((folder / "data").read_bytes())
        assert seen in ([second, first], [first])
        assert sorted(published(folder)) == ["data", "data.eccp"]
        assert archive.verify(folder / "data")[0].status == "clean"


EDITS = {
    "outside the damage": flips(20_000),
    "inside the damage": run_of(72_000, 10),
    "append": lambda data: data + b"one more line\n",
    "last byte": lambda data: flips(len(data) - 1)(data),
    "truncate": lambda data: data[: (len(data) - 1) // 512 * 512],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_an_edit_after_a_killed_repair_is_never_undone(folder, damage):
    protect(folder / "data")
    rot(folder / "data", DAMAGE[damage])
    for _ in interruptions(folder, "killed", "repair", folder / "data"):
        left = (folder / "data").read_bytes()
        for name, edit in EDITS.items():
            (folder / "data").write_bytes(edit(left))
            assert archive.repair(folder / "data")[0].status == "modified", name
            assert (folder / "data").read_bytes() == edit(left), name


def test_a_container_replaced_after_a_killed_repair_is_kept(folder):
    write_old(folder / "data", DAMAGE["rot"](CONTAINER))
    other = eccstream.encode(noise(len(DATA), "other"))
    for _ in interruptions(folder, "killed", "repair", folder / "data"):
        (folder / "data").write_bytes(other)
        assert verdict("repair", folder / "data") == (0, "clean")
        assert contents(folder) == {"data": other}


@pytest.fixture
def half_repaired(folder):
    protect(folder / "data")
    rot(folder / "data", DAMAGE["cut"])
    assert cli("repair", folder / "data", prepare=before_first("pwrite", die)).exit < 0
    return folder / "data"


def test_a_half_repaired_file_gets_no_fresh_parity(half_repaired):
    before = snapshot(half_repaired.parent)
    line = one("protect", "--update", half_repaired)
    assert (line["exit"], "run repair again" in line["message"]) == (1, True)
    assert snapshot(half_repaired.parent) == before


def test_a_half_repaired_file_gets_none_even_if_its_sidecar_is_not_found(half_repaired):
    half_repaired.with_name("data.eccp").unlink()
    before = snapshot(half_repaired.parent)
    assert archive.protect(half_repaired)[0].reason == "half_repaired"
    assert snapshot(half_repaired.parent) == before


@pytest.mark.parametrize("damage", ["rot", "cut"])
def test_the_weekly_line_finishes_the_killed_repair_of_a_moved_file(folder, damage):
    protect(folder / "data")
    path = (folder / "data").rename(folder / "moved")
    rot(path, DAMAGE[damage])
    for _ in interruptions(folder, "torn", "repair", "-r", folder):
        archive.protect(folder, recursive=True, prune=True)
        assert [outcome.ok for outcome in archive.repair(folder, recursive=True)] == [True]
        assert path.read_bytes() == DATA


@pytest.mark.parametrize("name", ["before", "later"])
def test_a_half_repaired_file_gets_no_fresh_parity_under_another_name(folder, name):
    os.link(folder / "data", folder / name)
    protect("-r", folder)
    rot(folder / "data", DAMAGE["rot"])
    assert cli("repair", folder / "data", prepare=before_first("pwrite", die)).exit < 0
    os.utime(folder / "data")  # as the first write does
    found = archive.protect(folder, recursive=True, update=True)
    assert [outcome.reason for outcome in found] == ["half_repaired"] * 2
    assert all(outcome.ok for outcome in archive.repair(folder, recursive=True))
    assert (folder / name).read_bytes() == DATA


def test_a_mode_set_after_a_killed_repair_is_kept(half_repaired):
    half_repaired.chmod(0o600)
    assert verdict("repair", half_repaired) == (0, "repaired")
    assert (half_repaired.read_bytes(), half_repaired.stat().st_mode & 0o777) == (DATA, 0o600)


def test_a_damaged_journal_is_not_followed(half_repaired):
    [journal] = half_repaired.parent.glob(".*")
    rot(journal, flips(5000))
    before = half_repaired.read_bytes()
    assert verdict("repair", half_repaired) == (5, "modified")
    assert half_repaired.read_bytes() == before
    assert verdict("repair", "--force", half_repaired) == (0, "repaired")
    assert (half_repaired.read_bytes(), journal.exists()) == (DATA, False)
