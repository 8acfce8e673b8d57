"""A spinning disk must get by with one seek for each MiB. A hint counts as a read."""

import os

import pytest

from eccstream import archive, kernel
from eccstream.disk.reading import DiskFile
from eccstream.parity.slabs import BAND_MEMORY, add_parity
from eccstream.parity.spread import Spread
from tests.archive.harm import all_of, flips, run_of, zeros
from tests.sidecar.pairs import lost_blocks
from tests.support import MIB, random_bytes, rot, write_old

BLOCK = 4096


class Head:
    """Counts the reads that do not go on where the last one ended, give or take its last block."""

    def __init__(self):
        self.seeks = self.bytes = 0
        self._at = None

    def read(self, offset, length):
        self.seeks += self._at is None or not self._at - BLOCK <= offset <= self._at
        self.bytes += length
        self._at = offset + length


@pytest.fixture
def watch(monkeypatch):
    """Gives a function that counts the reads of one file from then on, as if from a disk."""
    heads, preadv, fadvise = {}, os.preadv, getattr(os, "posix_fadvise", None)

    def note(descriptor, offset, length):
        if head := heads.get(os.fstat(descriptor).st_ino):
            head.read(offset, length)

    def counted_read(descriptor, buffers, offset, *flags):
        count = preadv(descriptor, buffers, offset, *flags)
        note(descriptor, offset, count)
        return count

    def counted_hint(descriptor, offset, length, advice):
        if advice == os.POSIX_FADV_WILLNEED:
            note(descriptor, offset, length)
        fadvise(descriptor, offset, length, advice)

    def start(path):
        heads[path.stat().st_ino] = Head()
        return heads[path.stat().st_ino]

    monkeypatch.setattr(DiskFile, "is_at_hand", lambda file, offset: False)
    monkeypatch.setattr(os, "preadv", counted_read)
    monkeypatch.setattr(os, "posix_fadvise", counted_hint, raising=False)
    return start


SCATTERED = all_of(*(zeros(at, BLOCK) for at in range(0, 2 * MIB, 16 * BLOCK)), flips(20 * MIB))


@pytest.mark.parametrize(
    ("code", "damage"),
    [("bch", lost_blocks(0.06)), ("bch", run_of(MIB, 2 * MIB)), ("bch:15,11", SCATTERED)],
    ids=["blocks", "a run", "three bands"],
)
def test_the_commands(tmp_path, watch, code, damage):
    path = write_old(tmp_path / "data", random_bytes(28 * MIB))
    head = watch(path)
    assert archive.protect(path, code=code)[0].status == "protected"
    assert 0 < head.seeks <= 28
    head = watch(path)
    assert archive.verify(path)[0].status == "clean"
    assert head.seeks == 1
    assert 28 * MIB <= head.bytes < 29 * MIB  # direct reads take whole blocks
    rot(path, damage)
    head = watch(path)
    assert archive.repair(path)[0].status == "repaired"
    assert head.seeks <= (28 if code == "bch" else 32)  # three passes, which each seek to start


def test_the_undo_file_costs_no_pass_over_the_file(tmp_path, watch):
    path = write_old(tmp_path / "data", random_bytes(28 * MIB))
    archive.protect(path)
    rot(path, run_of(9 * MIB, 5000))
    head = watch(path)
    assert archive.repair(path)[0].reason == "displaced_kept"
    assert 2 * 28 * MIB < head.bytes < 2.3 * 28 * MIB


def test_healing_the_sidecar(tmp_path, watch):
    path = write_old(tmp_path / "data", random_bytes(40 * MIB))
    archive.protect(path)
    size = len(rot(tmp_path / "data.eccp", lost_blocks(0.06)))
    head = watch(tmp_path / "data.eccp")
    assert archive.repair(path)[0].status == "repaired"
    assert head.seeks <= size / MIB


@pytest.mark.parametrize("mebibytes", [980, 1024, 1400, 2000, 3000, 5000, 10 << 10])
def test_the_passes_over_a_long_file(mebibytes, monkeypatch):
    """Only the reads are real: the file gives nothing, and no parity is worked out."""

    class Void:
        size = mebibytes * MIB

        def read_some(self, buffer, offset):
            head.read(offset, len(buffer))
            return len(buffer)

    def multiply(matrix, shards, *_):
        assert shards.nbytes + spread.parity_size <= BAND_MEMORY + spread.slab_size

    spread, head, looked = Spread.choose(None, Void.size), Head(), []
    sums = kernel.allocate(spread.parity_size)
    monkeypatch.setattr(kernel, "multiply", multiply)
    for band in range(spread.bands):
        add_parity(Void(), spread, band, sums, lambda stretch: looked.append(stretch.length))
    assert sum(looked) == Void.size
    assert head.seeks <= mebibytes
    assert head.bytes <= 1.3 * Void.size
