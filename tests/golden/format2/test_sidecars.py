"""Format 2 is frozen: its sidecars must read the same, and be written the same, forever."""

import json
import os

import pytest

from eccstream import archive
from tests.archive.harm import flips, noise, zeros
from tests.golden.format2.make_sidecars import FOLDER, golden_files
from tests.released import released
from tests.sidecar.pairs import Pair
from tests.support import MIB, rot, write_old
from tests.test_golden import sha256

# corrected_bits, rebuilt_sectors, resyncs and lost_ranges
COUNTS = {
    "bands.beyond_repair.run.bin": (0, 0, 0, [(640, 16640)]),
    "bands.clean.bin": (0, 0, 0, []),
    "bands.clean.eccp": (0, 0, 0, []),
    "bands.repairable.comb.bin": (0, 21, 0, []),
    "bands.repairable.flips.bin": (203, 0, 0, []),
    "bands.repairable.ruined.eccp": (0, 0, 0, []),
    "bands.repairable.run.bin": (0, 126, 0, []),
    "bands.repairable.run.eccp": (0, 4, 0, []),
    "bands.repairable.slip.bin": (0, 1, 1, []),
    "pieces.clean.bin": (0, 0, 0, []),
    "pieces.clean.eccp": (0, 0, 0, []),
    "pieces.repairable.cut.bin": (0, 20, 0, []),
    "tiny.clean.bin": (0, 0, 0, []),
    "tiny.clean.eccp": (0, 0, 0, []),
    "tiny.repairable.cut.bin": (0, 19, 0, []),
}


def test_the_writer_still_writes_these_very_bytes():
    made = golden_files()
    assert set(made) == set(COUNTS)
    assert [name for name, content in made.items() if content != (FOLDER / name).read_bytes()] == []


@pytest.mark.parametrize("name", COUNTS)
def test_verify_and_repair(name, tmp_path):
    subject, verdict, *_, kind = name.split(".")
    paths = {"bin": tmp_path / "data", "eccp": tmp_path / "data.eccp"}
    clean = {end: (FOLDER / f"{subject}.clean.{end}").read_bytes() for end in paths}
    before = clean | {kind: (FOLDER / name).read_bytes()}
    for end, path in paths.items():
        write_old(path, before[end])

    for command in (archive.verify, archive.repair):
        (outcome,) = command(paths["bin"])
        repaired = command is archive.repair and verdict == "repairable"
        assert outcome.status == ("repaired" if repaired else verdict)
        report = outcome.report
        counts = report.corrected_bits, report.rebuilt_sectors, report.resyncs, report.lost_ranges
        assert counts == COUNTS[name]
    after = {end: path.read_bytes() for end, path in paths.items()}
    assert after == (before if verdict == "beyond_repair" else clean)


def test_a_default_sidecar(tmp_path):
    assert sha256(Pair(tmp_path, noise(5 * MIB + 5)).healthy) == "11ca06d2c5126178b62de0331ee60e78"


def test_the_release_calls_them_newer_and_its_cron_line_does_no_harm(tmp_path):
    pairs = {
        name: Pair(tmp_path / name, noise(MIB, name))
        for name in ("clean", "rotten", "edited", "gone", "moved", "headless")
    }
    pairs["tiny"] = Pair(tmp_path / "tiny", b"x", code="bch:4,1")
    rot(pairs["rotten"].path, flips(5))
    pairs["edited"].path.write_bytes(b"new")
    pairs["gone"].path.unlink()
    os.rename(pairs["moved"].path, tmp_path / "elsewhere")
    rot(pairs["headless"].sidecar, zeros(0, 10_000))
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    for command in (["protect", "--update"], ["protect", "--prune"], ["repair"], ["verify"]):
        done = released(*command, "-r", tmp_path, "--json")
        lines = {line.get("path"): line for line in map(json.loads, done.stdout.splitlines())}
        assert done.returncode == 1
        for pair in pairs.values():
            line = lines[str(pair.path)]
            assert line["status"] == "error"
            assert "newer format" in line["message"] or not pair.path.exists()
        assert {path: path.read_bytes() for path in before} == before
