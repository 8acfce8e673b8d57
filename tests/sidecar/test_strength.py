"""What a file with a sidecar survives."""

import os
import random
import subprocess
import sys

import pytest

from tests.archive.forked import failing_disk, guarded, one, protect, snapshot, verdict
from tests.archive.harm import DATA, all_of, cut, flips, insert, noise, run_of, splice, zeros
from tests.support import ECCSTREAM, KIB, MIB, rot

pytestmark = pytest.mark.slow

TWO_BANDS = 8 * MIB + 70_001


def mended(path, change, prepare=None):
    """Rot a file, see that verify foretells its repair and writes nothing; return the report."""
    healthy = snapshot(path.parent)
    rot(path, change)
    damaged = snapshot(path.parent)
    foretold = one("verify", path, prepare=prepare)
    assert snapshot(path.parent) == damaged
    assert (foretold["exit"], foretold["status"]) == (3, "repairable")
    line = one("repair", path, "--no-undo", prepare=prepare)
    assert line == {**foretold, "exit": 0, "status": "repaired"}
    assert snapshot(path.parent) == healthy
    return line


@pytest.mark.parametrize(
    ("size", "most_overhead"),
    [(MIB, 0.17), (MIB + 1, 0.17), (2 * MIB + 1, 0.17), (4 * MIB, 0.15), (TWO_BANDS, 0.15)],
)
def test_any_run_of_a_tenth(tmp_path, size, most_overhead):
    path, tenth = guarded(tmp_path / "data", noise(size)), -(-size // 10)
    assert (tmp_path / "data.eccp").stat().st_size <= most_overhead * size
    for offset in (0, size // 3 | 1023, size - tenth):
        mended(path, run_of(offset, tenth))
        mended(path, cut(offset, tenth))


@pytest.mark.parametrize("code", ["secded:72,64", "secded:8,4", "hamming:15,11", "rect:4x6"])
def test_the_run_that_info_promises(tmp_path, code):
    path = guarded(tmp_path / "data", DATA, "--code", code)
    longest = one("info", path)["longest_run_bytes"]
    for offset in (0, 1023, len(DATA) - longest):
        assert mended(path, run_of(offset, longest))["code"] == code


def test_scattered_flips_are_counted(file):
    line = mended(file, flips(*random.Random(1).sample(range(len(DATA)), 240)))
    assert (line["corrected_bits"], line["rebuilt_sectors"], line["resyncs"]) == (240, 0, 0)


def test_lost_blocks_are_counted(file):
    line = mended(file, all_of(zeros(0, 4096), zeros(20 * 4096, 4096), zeros(70 * 4096, 4096)))
    assert (line["corrected_bits"], line["rebuilt_sectors"]) == (0, 12)


def test_beyond_repair_nothing_is_written(file):
    rot(file, all_of(flips(299_000), run_of(10 * KIB, 100 * KIB)))
    before = snapshot(file.parent)
    for command in (["verify"], ["repair"], ["repair", "--force"]):
        line = one(*command, file)
        assert (line["exit"], line["status"]) == (4, "beyond_repair")
        assert line["lost_ranges"][0] == [10 * KIB, 110 * KIB]
    assert snapshot(file.parent) == before


def repetitive(kind, size):
    if kind == "blocks":
        choices, rng = [bytes(4096), *(noise(4096, n) for n in range(3))], random.Random(0)
        return b"".join(rng.choices(choices, k=size // 4096 + 1))[:size]
    unit = {"zeros": b"\0", "short": b"abc", "sector": noise(1024), "log": b"GET / 200 ok\n"}[kind]
    return (unit * (size // len(unit) + 1))[:size]


def slips(size):
    lengths = (64 * KIB, -1, 7, -64 * KIB, -5000)
    places = (size * fifth // 6 + 333 for fifth in range(5, 0, -1))
    steps = zip(places, lengths, strict=True)
    return all_of(*(insert(at, n) if n > 0 else cut(at, -n) for at, n in steps))


@pytest.mark.parametrize("size", [MIB, TWO_BANDS])
def test_a_handful_of_slips(tmp_path, size):
    assert mended(guarded(tmp_path / "data", noise(size)), slips(size))["resyncs"] == 5


@pytest.mark.parametrize("size", [MIB, TWO_BANDS])
def test_slips_that_keep_the_size(tmp_path, size):
    change = all_of(cut(size - 5000, 3), insert(100, 3))
    assert mended(guarded(tmp_path / "data", noise(size)), change)["resyncs"] == 1


def test_the_longest_cut_with_one_sector_left_behind_it(tmp_path):
    path = guarded(tmp_path / "data", noise(128 * KIB))
    assert mended(path, cut(111 * KIB, 16 * KIB))["rebuilt_sectors"] == 16


def test_bytes_added_at_either_end(file):
    assert mended(file, insert(0, 999))["resyncs"] == 1
    assert mended(file, insert(len(DATA), 999))["resyncs"] == 1


@pytest.mark.parametrize("kind", ["zeros", "short", "sector", "log", "blocks"])
def test_repetitive_content(tmp_path, kind):
    path = guarded(tmp_path / "data", repetitive(kind, 2 * MIB))
    mended(path, run_of(777, 2 * MIB // 10))
    mended(path, cut(0, 2 * MIB // 10))
    mended(path, slips(2 * MIB))
    mended(path, all_of(cut(1_800_000, 12_933), insert(100_000, 12_933)))


@pytest.mark.parametrize("size", [1, 7, 8, 9, 63, 64, 65, 1000, 4095, 4096])
def test_a_file_of_one_disk_block_survives_the_loss_of_every_byte(tmp_path, size):
    path = guarded(tmp_path / "data", noise(size))
    assert (tmp_path / "data.eccp").stat().st_size < 1024 + 1.5 * size
    mended(path, run_of(0, size))
    mended(path, cut(0, size))


@pytest.mark.parametrize("size", [4097, 32 * KIB, 32 * KIB + 1, 64 * KIB + 1])
def test_a_small_file_survives_any_one_lost_block(tmp_path, size):
    path = guarded(tmp_path / "data", noise(size))
    for block in {0, size // 8192, (size - 1) // 4096}:
        mended(path, run_of(4096 * block, min(4096, size - 4096 * block)))


def test_an_empty_file(tmp_path):
    path = guarded(tmp_path / "data", b"")
    assert verdict("verify", path) == (0, "clean")
    mended(path, splice(0, 0, b"junk"))


@pytest.mark.parametrize(("code", "sectors"), [("secded:72,64", 4 + 160 + 1), ("bch", 5 + 177 + 1)])
def test_unreadable_blocks_are_rewritten_whole(tmp_path, code, sectors):
    path = guarded(tmp_path / "data", noise(TWO_BANDS), "--code", code)
    # In format 1 the run crosses from one band to the other, in the middle of a block. In format
    # 2 the sectors have 928 bytes, and so begin and end in the middle of one.
    disk = failing_disk(path, [0, *range(100, 140), TWO_BANDS // 4096])
    line = mended(path, zeros(100 * 4096, 40 * 4096), disk)
    assert (line["corrected_bits"], line["rebuilt_sectors"]) == (0, sectors)


def test_an_unreadable_file_gets_no_sidecar(tmp_path):
    (tmp_path / "data").write_bytes(DATA)
    line = one("protect", tmp_path / "data", prepare=failing_disk(tmp_path / "data", [3]))
    assert (line["exit"], line["message"]) == (1, "Input/output error")
    assert os.listdir(tmp_path) == ["data"]


_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def peak_memory(*words):
    """Through a small process, since a child starts with its parent's peak."""
    peak = int(subprocess.check_output([sys.executable, "-c", _PEAK, ECCSTREAM, *words, "-q"]))
    return peak if sys.platform == "darwin" else peak * KIB


def test_a_large_sparse_file_in_flat_memory(tmp_path):
    """Set ECCSTREAM_TEST_HUGE to run it past 4 GiB, which takes 700 MB of disk."""
    size = (4100 if os.environ.get("ECCSTREAM_TEST_HUGE") else 256) * MIB + 1
    path, end = tmp_path / "data", noise(MIB)

    def end_with(data):
        with open(path, "r+b") as file:
            file.seek(size - MIB)
            file.write(data)
        os.utime(path, (1_600_000_000,) * 2)

    path.touch()
    end_with(end)
    assert peak_memory("protect", path) < 200 * MIB
    end_with(bytes(MIB))
    blocks = path.stat().st_blocks
    assert peak_memory("repair", path) < 200 * MIB
    with open(path, "rb") as file:
        file.seek(size - MIB)
        assert file.read() == end
    assert path.stat().st_blocks <= blocks + 2048
    (tmp_path / "data.eccp").unlink()


def test_redundancy_bounds_the_sidecar(tmp_path):
    (tmp_path / "data").write_bytes(noise(TWO_BANDS))
    protect(tmp_path / "data", "--redundancy", "5")
    assert 0.04 < (tmp_path / "data.eccp").stat().st_size / TWO_BANDS < 0.053
