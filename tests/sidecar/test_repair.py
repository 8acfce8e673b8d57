"""What a repair keeps, what it needs, and where else it can write."""

import errno
import os
import resource
import stat

import pytest

import eccstream
from tests.archive.forked import (
    NOBODY,
    cli,
    drop_root,
    give_away,
    guarded,
    names_in,
    one,
    public_folder,
    snapshot,
    verdict,
)
from tests.archive.harm import DATA, cut, flips, noise, run_of
from tests.support import KIB, MIB, rot, run, write_old

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


@pytest.fixture
def owned():
    """A protected file, in a folder that is to be the unprivileged user's."""
    with public_folder() as folder:
        yield guarded(folder / "archive" / "data", DATA)


@pytest.mark.parametrize("damage", [run_of(5, 9000), cut(5, 9000)], ids=["run", "slip"])
@pytest.mark.parametrize("form", ["sidecar", "container"])
def test_mode_owner_times_and_hard_links_are_kept(tmp_path, form, damage):
    path = tmp_path / "data"
    if form == "sidecar":
        guarded(path, DATA)
    else:
        write_old(path, eccstream.encode(DATA))
    healthy = path.read_bytes()
    os.link(path, tmp_path / "link")
    rot(path, damage)
    give_away(tmp_path)
    path.chmod(0o4750)
    os.utime(path, ns=(1_500_000_000_000_000_007, path.stat().st_mtime_ns))
    keys = "st_ino st_nlink st_mode st_uid st_gid st_atime_ns st_mtime_ns".split()  # noqa: SIM905
    before, names = path.stat(), names_in(tmp_path)
    assert verdict("repair", path) == (0, "repaired")
    assert [getattr(path.stat(), key) for key in keys] == [getattr(before, key) for key in keys]
    assert ((tmp_path / "link").read_bytes(), names_in(tmp_path)) == (healthy, names)


def test_it_writes_the_damage_and_no_second_copy(tmp_path):
    path = guarded(tmp_path / "data", noise(4 * MIB))
    rot(path, run_of(0, 20 * KIB))

    def no_room_past_the_damage():
        resource.setrlimit(resource.RLIMIT_FSIZE, (32 * KIB,) * 2)

    assert verdict("repair", path, prepare=no_room_past_the_damage) == (0, "repaired")
    assert path.read_bytes() == noise(4 * MIB)


def test_a_clean_file_on_read_only_media_costs_no_write(file):
    def read_only():
        def refuse(*arguments, **options):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))

        os.unlink = os.link = os.write = os.pwrite = os.utime = refuse

    assert verdict("repair", file, prepare=read_only) == (0, "clean")


def test_its_owner_mends_read_only_files(owned):
    for path in owned.parent.iterdir():
        rot(path, flips(9))
        path.chmod(0o444)
    give_away(owned.parent)
    assert verdict("repair", owned, prepare=drop_root) == (0, "repaired")
    assert verdict("verify", owned) == (0, "clean")
    assert [stat.S_IMODE(path.stat().st_mode) for path in owned.parent.iterdir()] == [0o444] * 3


def test_from_a_read_only_folder_it_takes_an_output(owned):
    rot(owned, cut(0, 9000))
    outside = owned.parent.parent
    give_away(outside)
    owned.parent.chmod(0o555)
    before = snapshot(owned.parent)
    line = one("repair", owned, prepare=drop_root)
    assert (line["exit"], line["message"].endswith("its folder; or use -o")) == (1, True)
    assert verdict("repair", owned, "-o", outside / "out", prepare=drop_root) == (0, "repaired")
    assert snapshot(outside)["out"] == (DATA, *before["data"][1:])
    assert snapshot(owned.parent) == before


@needs_root
def test_a_stranger_may_not_mend_what_it_cannot_date(owned):
    rot(owned, flips(9))
    for path in (owned, owned.parent):
        path.chmod(0o777)
    before = snapshot(owned.parent)
    line = one("repair", owned, prepare=drop_root)
    assert (line["exit"], line["message"].startswith("only its owner")) == (1, True)
    assert snapshot(owned.parent) == before


@needs_root
def test_a_file_is_mended_even_if_its_sidecar_cannot_be(owned):
    for path in owned.parent.iterdir():
        rot(path, flips(9))
    for path in (owned, owned.parent):
        os.chown(path, NOBODY, NOBODY)
    line = one("repair", owned, prepare=drop_root)
    assert (line["exit"], line["message"].startswith("is repaired, but its sidecar")) == (1, True)
    assert owned.read_bytes() == DATA


def test_a_sidecar_is_as_private_as_its_file(tmp_path):
    write_old(tmp_path / "data", DATA).chmod(0o750)
    assert verdict("protect", tmp_path / "data") == (0, "protected")
    assert stat.S_IMODE((tmp_path / "data.eccp").stat().st_mode) == 0o640


def test_output_to_a_pipe(tmp_path):
    data = noise(9 * MIB + 1)
    path = guarded(tmp_path / "data", data)
    rot(path, cut(MIB, 99_999))
    before = snapshot(tmp_path)
    done = run("repair", path, "-o", "-", "--json")
    assert (done.returncode, done.stdout == data, b'"repaired"' in done.stderr) == (0, True, True)
    assert snapshot(tmp_path) == before


def test_a_container_is_mended_from_pipe_to_pipe():
    container = eccstream.encode(DATA)
    done = run("repair", "-", stdin=cut(5000, 77)(container))
    assert (done.returncode, done.stdout) == (0, container)


@pytest.mark.parametrize("output", ["out", "-"])
def test_no_output_beyond_repair_or_after_an_edit(file, output, monkeypatch):
    monkeypatch.chdir(file.parent)
    rot(file, run_of(0, 99_999))
    assert cli("repair", file, "-o", output).exit == 4
    file.write_bytes(flips(9)(DATA))
    done = cli("repair", file, "-o", output)
    assert (done.exit, DATA[10:99] in done.stdout) == (5, False)
    assert sorted(os.listdir()) == ["data", "data.eccp"]


def test_an_output_replaces_nothing_unasked_and_never_its_inputs(file):
    output = write_old(file.with_name("out"), b"precious")
    before = snapshot(file.parent)
    assert cli("repair", file, "-o", output).exit == 1
    assert cli("repair", file, "-f", "-o", file).exit == 2
    assert cli("repair", file, "-f", "-o", f"{file}.eccp").exit == 2
    assert cli("repair", file, output, "-o", "-").exit == 2
    assert snapshot(file.parent) == before
    assert verdict("repair", file, "-f", "-o", output) == (0, "clean")
    assert output.read_bytes() == DATA
