"""Format 1 is frozen: its files must read the same, and be written the same, forever."""

import hashlib

import pytest

import eccstream
from eccstream.stream.sector import code_of_number
from tests.archive.forked import cli, one
from tests.archive.harm import noise
from tests.golden.make import FOLDER, golden_files, payload, sidecar_of
from tests.support import MIB, write_old

# corrected_bits, rebuilt_sectors, resyncs and lost_ranges
COUNTS = {
    "hamming.beyond_repair.run.bin": (0, 0, 0, [[0, 6000]]),
    "hamming.beyond_repair.run.ecc": (0, 0, 0, [[960, 2900]]),
    "hamming.clean.bin": (0, 0, 0, []),
    "hamming.clean.ecc": (0, 0, 0, []),
    "hamming.clean.eccp": (0, 0, 0, []),
    "hamming.repairable.flips.bin": (3, 0, 0, []),
    "hamming.repairable.flips.ecc": (4, 0, 0, []),
    "hamming.repairable.run.bin": (189, 1, 0, []),
    "hamming.repairable.run.ecc": (0, 2, 0, []),
    "hamming.repairable.run.eccp": (0, 1, 0, []),
    "hamming.repairable.slip.bin": (0, 1, 1, []),
    "hamming.repairable.slip.ecc": (0, 1, 1, []),
    "multiframe.beyond_repair.cut.ecc": (0, 0, 0, [[4944, None]]),
    "multiframe.clean.ecc": (0, 0, 0, []),
    "multiframe.repairable.run.ecc": (0, 2, 0, []),
    "rect.beyond_repair.run.bin": (0, 0, 0, [[0, 6000]]),
    "rect.beyond_repair.run.ecc": (0, 0, 0, [[960, 2900]]),
    "rect.clean.bin": (0, 0, 0, []),
    "rect.clean.ecc": (0, 0, 0, []),
    "rect.clean.eccp": (0, 0, 0, []),
    "rect.repairable.flips.bin": (3, 0, 0, []),
    "rect.repairable.flips.ecc": (4, 0, 0, []),
    "rect.repairable.run.bin": (179, 1, 0, []),
    "rect.repairable.run.ecc": (0, 2, 0, []),
    "rect.repairable.run.eccp": (0, 1, 0, []),
    "rect.repairable.slip.bin": (0, 1, 1, []),
    "rect.repairable.slip.ecc": (0, 1, 1, []),
    "secded.beyond_repair.run.bin": (0, 0, 0, [[0, 6000]]),
    "secded.beyond_repair.run.ecc": (0, 0, 0, [[960, 2900]]),
    "secded.clean.bin": (0, 0, 0, []),
    "secded.clean.ecc": (0, 0, 0, []),
    "secded.clean.eccp": (0, 0, 0, []),
    "secded.repairable.flips.bin": (3, 0, 0, []),
    "secded.repairable.flips.ecc": (4, 0, 0, []),
    "secded.repairable.run.bin": (0, 3, 0, []),
    "secded.repairable.run.ecc": (0, 2, 0, []),
    "secded.repairable.run.eccp": (0, 8, 0, []),
    "secded.repairable.slip.bin": (0, 1, 1, []),
    "secded.repairable.slip.ecc": (0, 1, 1, []),
    "small.clean.bin": (0, 0, 0, []),
    "small.clean.ecc": (0, 0, 0, []),
    "small.clean.eccp": (0, 0, 0, []),
    "small.repairable.cut.bin": (0, 7, 0, []),
    "small.repairable.flips.ecc": (2, 0, 0, []),
    "small.repairable.flips.eccp": (2, 0, 0, []),
}
EXITS = {"clean": 0, "repairable": 3, "beyond_repair": 4}


def golden(name):
    return (FOLDER / name).read_bytes()


def counts(line):
    return tuple(
        line[key] for key in ("corrected_bits", "rebuilt_sectors", "resyncs", "lost_ranges")
    )


def lay_out(name, folder):
    """Put a golden file in a folder, with the clean partner it needs; map paths to clean bytes."""
    subject, *_, kind = name.split(".")
    clean = {}
    for suffix in ["ecc"] if kind == "ecc" else ["bin", "eccp"]:
        path = folder / ("data.eccp" if suffix == "eccp" else "data")
        clean[path] = golden(f"{subject}.clean.{suffix}")
        write_old(path, golden(name) if suffix == kind else clean[path])
    return clean


def sha256(data):
    return hashlib.sha256(data).hexdigest()[:32]


def test_the_encoder_still_writes_these_very_bytes():
    made = golden_files()
    assert set(made) == set(COUNTS) == {path.name for path in FOLDER.glob("*.*.*")}
    assert [name for name, content in made.items() if content != golden(name)] == []


@pytest.mark.parametrize("name", COUNTS)
def test_verify_and_repair(name, tmp_path):
    clean, status = lay_out(name, tmp_path), name.split(".")[1]
    before = {path: path.read_bytes() for path in clean}
    line = one("verify", tmp_path / "data")
    assert (line["exit"], line["status"], counts(line)) == (EXITS[status], status, COUNTS[name])

    line = one("repair", tmp_path / "data")
    expected = (0, "repaired") if status == "repairable" else (EXITS[status], status)
    assert (line["exit"], line["status"], counts(line)) == (*expected, COUNTS[name])
    after = {path: path.read_bytes() for path in tmp_path.iterdir() if path.suffix != ".eccu"}
    assert after == (before if status == "beyond_repair" else clean)


@pytest.mark.parametrize("name", [name for name in COUNTS if name.endswith(".ecc")])
def test_decode(name, tmp_path):
    subject, status, *_ = name.split(".")
    done = cli("decode", FOLDER / name, "-o", tmp_path / "out", "--json")
    assert counts(done.lines[0]) == COUNTS[name]
    if status == "beyond_repair":
        assert (done.exit, list(tmp_path.iterdir())) == (4, [])
    else:
        assert (done.exit, (tmp_path / "out").read_bytes()) == (0, payload(subject))


def test_the_check_columns_of_every_stream_code():
    specs = [code_of_number(m << 3 | family) for family in range(3) for m in range(1024)]
    listing = "".join(f"{spec} {spec.check_columns()}\n" for spec in specs)
    assert sha256(listing.encode()) == "3ef36180964c3b165ccad1666acd0f84"


def test_a_default_container_of_three_frames():
    container = eccstream.encode(noise(33 * MIB))
    assert eccstream.verify(container).frames == 3
    assert sha256(container) == "29d1ef72c31a4c4b512d0d397e88e1e2"


def test_a_default_sidecar_of_three_bands():
    assert sha256(sidecar_of(noise(17 * MIB + 5))) == "54bb4a9c6dbb21ed598956e89624b6fc"
