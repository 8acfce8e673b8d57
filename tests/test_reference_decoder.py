"""The kit's decoder follows docs/format.md, so agreeing with it shows the page is right."""

import shutil
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import pytest

import eccstream
from eccstream.kit import decoder as reference
from eccstream.stream.sector import code_of_number
from tests.archive.harm import flips, noise
from tests.golden.make import FOLDER, payload, sidecar_of
from tests.sets.trees import make_tree, protect, state
from tests.sidecar.pairs import lost_blocks
from tests.support import MIB, overwritten, rot

SCRIPT = Path(reference.__file__)

FULL_LENGTH_SECDED = ["secded:4,1", "secded:8,4", "secded:64,57"]
CODES = ["hamming:3,1", "hamming:7,4", "hamming:38,32", "secded:72,64", "rect:1x1", "rect:3x5"]
CODES += FULL_LENGTH_SECDED
LONG_CODES = ["bch", "bch:4,1", "bch:15,7", "bch:40,22", "bch:1023,513,fit"]


def run_bare(*paths):
    """Run the script with nothing but the standard library in reach."""
    return subprocess.run([sys.executable, "-I", "-S", SCRIPT, *paths], capture_output=True)


def test_it_is_short_and_needs_only_the_standard_library():
    assert len(SCRIPT.read_text().splitlines()) < 500
    done = run_bare(FOLDER / "multiframe.clean.ecc")
    assert (done.returncode, done.stdout) == (0, payload("multiframe"))
    assert run_bare(FOLDER / "rect.clean.bin", FOLDER / "rect.clean.eccp").returncode == 0
    done = run_bare(FOLDER / "rect.repairable.run.ecc")
    assert (done.returncode, done.stdout) == (0, payload("rect"))
    done = run_bare(SCRIPT)
    assert (done.returncode, done.stdout, done.stderr) == (1, b"", b"no sector was found\n")


@pytest.mark.parametrize("size", [0, 1, 912, 913, 150_001])
@pytest.mark.parametrize("code", CODES + LONG_CODES)
def test_containers(code, size):
    data = noise(size)
    assert reference.decode(eccstream.encode(data, code=code, span=4096)) == data


def test_small_sectors_of_every_size_and_a_serial_that_wraps():
    encoder, parts = eccstream.Encoder(), [noise(int(1.6**power)) for power in range(26)]
    frames = [encoder.feed(part) + encoder.flush() for part in parts]
    assert {reference.read_sector(frame, 0)[0].size for frame in frames} == set(range(6))
    assert reference.decode(b"".join(frames) + encoder.finish()) == b"".join(parts)


def test_joined_and_padded_containers():
    first, second = eccstream.encode(b"one"), eccstream.encode(b"two", code="rect:2x2")
    joined = first + second + bytes(77) + first + b"\xec junk"
    assert reference.decode(joined) == eccstream.decode(joined) == b"onetwoone"


@pytest.mark.parametrize("size", [0, 1, 700, 5000, 150_001])
@pytest.mark.parametrize("code", [*CODES, "bch", "bch:15,7"])
def test_sidecars(tmp_path, code, size):
    (path := tmp_path / "data").write_bytes(data := noise(size))
    reference.check_file(path, sidecar := sidecar_of(data, code))
    if size:
        path.write_bytes(flips(size // 2)(data))
        with pytest.raises(ValueError, match="differs from its CRC table"):
            reference.check_file(path, sidecar)
    reference.check_file(path, sidecar, tmp_path / "new")
    assert (tmp_path / "new").read_bytes() == data


def test_a_sidecar_of_several_bands(tmp_path):
    data = noise(17 * MIB + 5)
    (tmp_path / "data").write_bytes(data[: 16 * MIB])
    reference.check_file(tmp_path / "data", sidecar_of(data), tmp_path / "new")
    assert (tmp_path / "new").read_bytes() == data


def test_a_format_2_sidecar_of_several_bands(tmp_path):
    data, sidecar = (FOLDER.joinpath("format2", f"bands.clean.{end}") for end in ("bin", "eccp"))
    (tmp_path / "data").write_bytes(flips(0, 900)(data.read_bytes()))
    assert run_bare(tmp_path / "data", sidecar, tmp_path / "new").returncode == 0
    assert (tmp_path / "new").read_bytes() == data.read_bytes()


@pytest.mark.parametrize("code", ["bch", "secded:72,64"])
@pytest.mark.parametrize(
    "harm",
    [
        flips(0, 5000, 700_000),
        lambda data: data[70_001:],
        lambda data: data[:500_000] + b"slip" + data[530_000:],
        lambda data: overwritten(data, 300 << 10, eccstream.encode(b"a stranger")),
    ],
    ids=["flips", "head", "slip", "stranger"],
)
def test_it_rebuilds_a_container(code, harm):
    data = noise(2 * MIB)
    assert reference.decode(harm(eccstream.encode(data, code=code, span=MIB))) == data


def test_it_gives_nothing_of_a_frame_that_is_lost():
    with pytest.raises(ValueError, match="too much is lost"):
        reference.decode(lost_blocks(0.2)(eccstream.encode(noise(MIB), code="bch")))


def test_it_rebuilds_a_folder_or_names_what_it_cannot(tmp_path):
    protect(top := make_tree(tmp_path / "top"))
    whole = state(top)
    shutil.rmtree(top / "docs")
    rot(top / "big", flips(1, 99_999))
    rot(top / "parity.eccs", flips(20, 30_000))
    assert run_bare(top, top / "parity.eccs", tmp_path / "new").returncode == 0
    new = state(tmp_path / "new")
    assert new.pop("docs/link")[0] == whole.pop("docs/link")[0]
    assert new == whole
    assert b"exists" in run_bare(top, top / "parity.eccs", tmp_path / "new").stderr
    (top / "big").unlink()
    done = run_bare(top, top / "parity.eccs", tmp_path / "less")
    assert (done.returncode, b"less/big" in done.stderr, b"photos" in done.stderr) == (
        1,
        True,
        False,
    )


@pytest.mark.parametrize("family", range(3))
def test_the_check_matrices(family):
    at_each_step = {2**h - h - 2 + above for h in range(2, 11) for above in (-1, 0, 1)} - {-1}
    for m in at_each_step | {1023}:
        _, rows = reference.check_matrix(m << 3 | family)
        columns = [
            sum(bit << i for i, bit in enumerate(column)) for column in zip(*rows, strict=True)
        ]
        assert columns == code_of_number(m << 3 | family).check_columns()[: -len(rows)]


def test_a_frame_of_the_longest_code():
    data = noise(2 * 913 * 1008 - 96)
    container = eccstream.encode(data, code="bch")
    assert eccstream.verify(container).code == "bch:1023,913"
    assert reference.decode(container) == data


@pytest.mark.parametrize("field_bits", range(3, 11))
def test_the_bch_codes_and_their_polynomials(field_bits):
    for errors in range(64):
        spec = code_of_number(3 | 2**field_bits - 1 << 3 | errors << 13)
        if spec is None:
            with pytest.raises(ValueError, match="newer"):
                reference.bch_generator(field_bits, errors)
        elif errors < 20 or errors % 7 == 0:
            assert reference.bch_generator(field_bits, errors) == spec.generator


def test_it_checks_the_parity_behind_a_sound_crc():
    container = eccstream.encode(b"data")
    sector = flips(100)(container[-1024:-4])
    forged = overwritten(
        container, len(container) - 1024, sector + struct.pack("<I", zlib.crc32(sector))
    )
    with pytest.raises(ValueError, match="wrong parity"):
        reference.decode(forged)


def test_it_checks_the_chain():
    encoder = eccstream.Encoder()
    first, second = (encoder.feed(part) + encoder.flush() for part in (b"one", b"two"))
    with pytest.raises(ValueError, match="end is missing"):
        reference.decode(first + second)
    with pytest.raises(ValueError, match="out of sequence"):
        reference.decode(first + encoder.finish())
