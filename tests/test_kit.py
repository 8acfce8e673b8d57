"""What is written for a disc works by itself."""

import shutil
import subprocess
import sys

import pytest

import eccstream
from eccstream.kit import write_kit
from tests.archive.harm import flips, noise
from tests.golden.make import FOLDER


def test_its_decoder_runs_bare(tmp_path):
    write_kit(str(tmp_path))
    assert "## Sectors" in (tmp_path / "format.md").read_text()
    (tmp_path / "a.ecc").write_bytes(flips(9)(eccstream.encode(b"data")))
    command = [sys.executable, "-I", "-S", "decoder.py", "a.ecc"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).stdout == b"data"


@pytest.mark.skipif(not shutil.which("file"), reason="needs file")
def test_file_knows_our_files(tmp_path):
    write_kit(str(tmp_path))
    (tmp_path / "noise").write_bytes(b"\xec" + noise(999))
    paths = [tmp_path / "noise", *FOLDER.rglob("*.clean.ecc*")]
    command = ["file", "-b", "-m", tmp_path / "magic.txt", *paths]
    said = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    kinds = {"": "data", ".ecc": "eccstream container", ".eccu": "eccstream container"}
    assert said == [kinds.get(p.suffix, "eccstream parity (a sidecar or a set)") for p in paths]
    assert len(set(said)) == 3


def test_it_replaces_nothing(tmp_path):
    (tmp_path / "format.md").write_text("mine")
    with pytest.raises(FileExistsError):
        write_kit(str(tmp_path))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert write_kit(str(tmp_path / "kit")) == write_kit(str(tmp_path / "kit"))
