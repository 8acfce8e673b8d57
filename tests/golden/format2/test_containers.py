"""Format 2 is frozen: its containers must read the same, and be written the same, forever."""

import json

import pytest

import eccstream
from eccstream.codes.spec import bch_spec
from eccstream.stream.sector import code_number, code_of_number
from tests.archive.harm import noise, run_of
from tests.golden.format2.make_containers import FOLDER, golden_files, payload
from tests.released import released, released_python
from tests.support import MIB
from tests.test_golden import sha256

# corrected_bits, rebuilt_sectors, resyncs and lost_ranges
COUNTS = {
    "fitted.clean.ecc": (0, 0, 0, []),
    "fitted.repairable.run.ecc": (0, 8, 0, []),
    "flushed.clean.ecc": (0, 0, 0, []),
    "flushed.repairable.flips.ecc": (2, 0, 0, []),
    "rotated.beyond_repair.run.ecc": (0, 0, 0, [(1968, 19000)]),
    "rotated.clean.ecc": (0, 0, 0, []),
    "rotated.repairable.comb.ecc": (0, 8, 0, []),
    "rotated.repairable.flips.ecc": (87, 0, 0, []),
    "rotated.repairable.run.ecc": (0, 22, 0, []),
    "rotated.repairable.slip.ecc": (0, 1, 1, []),
}


def test_the_encoder_still_writes_these_very_bytes():
    made = golden_files()
    assert set(made) == set(COUNTS)
    assert [name for name, content in made.items() if content != (FOLDER / name).read_bytes()] == []


@pytest.mark.parametrize("name", COUNTS)
def test_decode(name):
    subject, verdict, *_ = name.split(".")
    container = (FOLDER / name).read_bytes()
    if verdict == "beyond_repair":
        with pytest.raises(eccstream.DamageError) as caught:
            eccstream.decode(container)
        report = caught.value.report
    else:
        assert eccstream.decode(container) == payload(subject)
        report = eccstream.verify(container)
    counts = report.corrected_bits, report.rebuilt_sectors, report.resyncs, report.lost_ranges
    assert counts == COUNTS[name]


def test_the_number_and_polynomial_of_every_bch_code():
    specs = [spec for n in range(1024) for t in range(64) if (spec := bch_spec(n, t))]
    assert [code_of_number(code_number(spec)) for spec in specs] == specs
    listing = "".join(f"{spec} {code_number(spec)} {spec.generator:x}\n" for spec in specs)
    assert sha256(listing.encode()) == "c0a487f1e7e951b6254298a178eaf411"


def test_a_container_of_three_frames():
    container = eccstream.encode(noise(35 * MIB), code="bch")
    assert eccstream.verify(container).frames == 3
    assert sha256(container) == "286ac82d5975d788f3a09f887c8e71b4"


def test_the_release_calls_them_newer_however_damaged_or_joined(tmp_path):
    long = eccstream.encode(noise(2 * MIB), code="bch")
    more = {
        "long": long,
        "headless": run_of(0, 200_000)(long),
        "cut": long[100_001:],
        "joined": eccstream.encode(b"format 1") + long,
        "empty": eccstream.encode(b"", code="bch"),
        "fewest": eccstream.encode(b"", code="bch:4,1"),
    }
    for name, content in more.items():
        (tmp_path / name).write_bytes(content)
    # In one of these no sector passes its CRC, and damage must never pass for a newer format.
    golden = [FOLDER / name for name in COUNTS if name != "rotated.repairable.flips.ecc"]
    paths = [*tmp_path.iterdir(), *golden]
    script = """if True:
        import sys, eccstream
        for path in sys.argv[1:]:
            try:
                eccstream.decode(open(path, "rb").read())
            except eccstream.EccError as error:
                print(type(error).__name__)
    """
    assert released_python("-c", script, *paths).stdout.split() == ["VersionError"] * len(paths)


@pytest.mark.parametrize("command", ["verify", "repair", "info"])
def test_the_releases_commands_ask_for_an_upgrade_and_change_nothing(command, tmp_path):
    path, content = tmp_path / "data.ecc", (FOLDER / "fitted.repairable.run.ecc").read_bytes()
    path.write_bytes(content)
    done = released(command, path, "--json")
    assert done.returncode == 1
    assert "newer format" in json.loads(done.stdout.splitlines()[0])["message"]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == {path: content}
