"""Block devices, as loop devices over files of the test's own. These need root."""

import os
import subprocess
from pathlib import Path

import pytest

import eccstream
from eccstream import archive
from tests.archive.forked import cli
from tests.support import KIB, overwritten, random_bytes, run

DATA = random_bytes(256 * KIB)
ROTTEN = overwritten(DATA, 9000, b"rot")


@pytest.fixture
def device(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("image").write_bytes(DATA)
    try:
        name = subprocess.check_output(["losetup", "--find", "--show", "image"], text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("cannot make a loop device")
    try:
        yield name
    finally:
        subprocess.run(["losetup", "--detach", name], check=True)


@pytest.mark.parametrize(
    ("put", "find"),
    [
        ("--store parity", "{} --store parity"),
        ("-o parity/disk.eccp", "{} --sidecar parity/disk.eccp"),
        ("-o parity/disk.eccp", "parity/disk.eccp"),
    ],
)
def test_a_device_is_protected_and_written_only_on_request(device, put, find):
    os.mkdir("parity")
    find = find.format(device).split()
    assert cli("protect", device, *put.split()).exit == 0
    archive.protect("parity", recursive=True, prune=True)
    assert cli("verify", *find).exit == 0
    Path(device).write_bytes(ROTTEN)
    done = cli("repair", *find)
    assert (done.exit, b"repair -f mends it in place" in done.stdout) == (3, True)
    assert cli("repair", *find, "-o", "copy").exit == 0
    assert (Path("copy").read_bytes(), Path(device).read_bytes()) == (DATA, ROTTEN)
    assert (cli("repair", "-f", *find).exit, Path("image").read_bytes()) == (0, DATA)


def test_verify_sees_damage_beneath_the_cache(device):
    assert archive.protect(device, store="parity")[0].ok
    with open(device, "rb") as held:  # a device's cache goes when the last user closes it
        assert held.read() == DATA
        with open("image", "r+b") as beneath:
            beneath.write(ROTTEN)
        found = [archive.verify(device, store="parity", cached=on)[0] for on in (False, True)]
    assert [outcome.status for outcome in found] == ["repairable", "clean"]


def test_protect_says_where_the_sidecar_can_go(device):
    done = cli("protect", device)
    assert (done.exit, "use --store DIR or -o NAME.eccp" in done.stderr) == (2, True)


def test_decode_overwrites_a_device_only_with_force(device):
    Path("f.ecc").write_bytes(eccstream.encode(ROTTEN))
    done = cli("decode", "f.ecc", "-o", device)
    assert (done.exit, "use -f" in done.stderr, Path(device).read_bytes()) == (1, True, DATA)
    assert (cli("decode", "f.ecc", "-fo", device).exit, Path("image").read_bytes()) == (0, ROTTEN)


def test_the_sidecar_of_a_file_cannot_be_named(tmp_path):
    (tmp_path / "f").write_bytes(b"data")
    done = run("verify", "f", "--sidecar", "f.eccp", cwd=tmp_path)
    assert (done.returncode, b"a file's lies beside it" in done.stderr) == (2, True)
