"""docs/reference_decoder.py follows docs/format.md, so agreeing with it shows the page is right."""

import runpy
import struct
import subprocess
import sys
import zlib
from pathlib import Path
from types import SimpleNamespace

import pytest

import eccstream
from eccstream.stream.sector import code_of_number
from tests.archive.harm import flips, noise
from tests.golden.make import FOLDER, payload, sidecar_of
from tests.support import MIB, overwritten

SCRIPT = Path(__file__).parent.parent / "docs" / "reference_decoder.py"
reference = SimpleNamespace(**runpy.run_path(str(SCRIPT)))

FULL_LENGTH_SECDED = ["secded:4,1", "secded:8,4", "secded:64,57"]
CODES = ["hamming:3,1", "hamming:7,4", "hamming:38,32", "secded:72,64", "rect:1x1", "rect:3x5"]
CODES += FULL_LENGTH_SECDED
LONG_CODES = ["bch", "bch:4,1", "bch:15,7", "bch:40,22", "bch:1023,513,fit"]


def run_bare(*paths):
    """Run the script with nothing but the standard library in reach."""
    return subprocess.run([sys.executable, "-I", "-S", SCRIPT, *paths], capture_output=True)


def test_it_is_short_and_needs_only_the_standard_library():
    assert len(SCRIPT.read_text().splitlines()) < 400
    done = run_bare(FOLDER / "multiframe.clean.ecc")
    assert (done.returncode, done.stdout) == (0, payload("multiframe"))
    assert run_bare(FOLDER / "rect.clean.bin", FOLDER / "rect.clean.eccp").returncode == 0
    done = run_bare(FOLDER / "rect.repairable.run.ecc")
    assert (done.returncode, done.stdout, done.stderr) == (1, b"", b"no sector at byte 0\n")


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
def test_sidecars(code, size):
    data = noise(size)
    assert reference.check_file(data, sidecar_of(data, code)) == (size > 0)


def test_a_sidecar_of_several_bands():
    data = noise(17 * MIB + 5)
    sidecar = sidecar_of(data)
    assert reference.check_file(data, sidecar) == 3
    with pytest.raises(ValueError, match="band 0 differs from its CRC table"):
        reference.check_file(flips(0)(data), sidecar)


def test_a_format_2_sidecar_of_several_bands():
    data, sidecar = (FOLDER.joinpath("format2", f"bands.clean.{end}") for end in ("bin", "eccp"))
    assert reference.check_file(data.read_bytes(), sidecar.read_bytes()) == 3
    with pytest.raises(ValueError, match="differs from its parity"):
        reference.check_file(flips(0)(data.read_bytes()), sidecar.read_bytes())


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
    with pytest.raises(ValueError, match="no sector"):
        reference.decode(first + second)
    with pytest.raises(ValueError, match="out of sequence"):
        reference.decode(first + encoder.finish())
