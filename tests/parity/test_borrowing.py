"""Sectors from other copies, where the parity alone is not enough."""

import io
import random
import tarfile

import pytest

from eccstream.disk.copies import Copies
from eccstream.disk.reading import no_progress
from eccstream.parity import borrowing
from eccstream.parity.borrowing import Search
from eccstream.parity.faults import FaultMap
from eccstream.parity.rebuild import rebuild
from eccstream.parity.sizing import spread_for
from eccstream.sets.stored import StoredSet
from eccstream.sets.writer import make_set
from tests.parity.test_one_pass import Counted, listed
from tests.sidecar.pairs import Pair, bit_errors, lost_blocks
from tests.support import overwritten, random_bytes, rot

SIZE = 3_000_001
FIFTH = SIZE // 5


@pytest.fixture(params=["bch", "secded:72,64"])
def pair(request, tmp_path):
    return Pair(tmp_path / "here", random_bytes(SIZE), code=request.param)


def mended(pair, *copies):
    """What the patches make of the file, and the ranges that stay lost."""
    data = bytearray(pair.path.read_bytes()[:SIZE].ljust(SIZE, b"\0"))

    class Patches:
        def add_sectors(self, offset, new, wrong, size, old=None):
            for row in wrong.nonzero()[0].tolist():
                part = new[row * size :][:size].tobytes()
                data[offset + row * size : offset + row * size + len(part)] = part

    check = pair.survey(patches=Patches(), copies=Copies(map(str, copies)))
    return bytes(data), check.report.lost_ranges


def hole(at):
    return lambda data: overwritten(data, at, random_bytes(FIFTH, at))


CASES = {
    "holes": (hole(0), hole(3 * FIFTH)),
    "holes that overlap a little": (hole(FIFTH), hole(2 * FIFTH - 50_000)),
    "cut short": (lambda data: data[:FIFTH], lambda data: data[FIFTH - 77 :]),
    "blocks": (lost_blocks(0.2, 1), lambda data: b"odd" + lost_blocks(0.02, 2, None)(data)),
    "slips": (lambda data: hole(0)(data[:-FIFTH] + data[-FIFTH + 5 :]), bit_errors(1e-6)),
}


@pytest.mark.parametrize("case", CASES)
def test_two_ruined_copies_make_a_whole(pair, tmp_path, case):
    here, there = CASES[case]
    rot(pair.path, here)
    assert pair.survey(impatient=True).report.lost_ranges
    (tmp_path / "there/deep").mkdir(parents=True)
    (tmp_path / "there/data").write_bytes(random_bytes(SIZE, 9))  # like it only by name and size
    (tmp_path / "there/deep/renamed").write_bytes(there(pair.data))
    assert mended(pair, tmp_path / "there") == (pair.data, [])


def test_what_all_copies_lack_stays_lost(pair, tmp_path):
    (tmp_path / "copy").write_bytes(rot(pair.path, hole(FIFTH)))
    data, lost = mended(pair, tmp_path / "copy")
    assert data == pair.path.read_bytes()
    assert lost


def test_copies_are_not_read_if_the_parity_is_enough(pair, tmp_path, monkeypatch):
    rot(pair.path, lambda data: overwritten(data, 5, bytes(9000)))
    monkeypatch.delattr(Copies, "rounds")
    assert mended(pair, tmp_path) == (pair.data, [])


def as_tar(contents):
    with tarfile.open(fileobj=(image := io.BytesIO()), mode="w") as tar:
        for number, content in enumerate(contents):
            (entry := tarfile.TarInfo(str(number))).size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    return image.getvalue()


def in_fragments(contents):
    whole = as_tar(contents)
    parts = [whole[at : at + 65536] for at in range(0, len(whole), 65536)]
    random.Random(5).shuffle(parts)
    return b"".join(parts)


@pytest.mark.parametrize("anchors", [1 << 19, 200])
@pytest.mark.parametrize("image", [as_tar, in_fragments, b"xyz".join], ids=["tar", "pieces", "cat"])
def test_all_members_come_from_an_image(tmp_path, monkeypatch, image, anchors):
    monkeypatch.setattr(borrowing, "_MOST_ANCHORS", anchors)
    rng = random.Random(6)
    contents = [
        rng.randbytes(rng.choice([0, 30, 600, 1024, 1500, 9000, 70_000])) for _ in range(200)
    ]
    contents += [bytes(50_000), contents[-1], b"0123456" * 40_000, rng.randbytes(900_000)]
    manifest = listed(map(len, contents))
    spread = spread_for(manifest.sizes)
    data = b"".join(content + bytes(-len(content) % spread.sector_size) for content in contents)
    make_set(str(tmp_path / "set"), manifest, spread, Counted(data), no_progress, id)
    stored = StoredSet(Counted((tmp_path / "set").read_bytes()))
    (tmp_path / "image").write_bytes(image(contents[::-1]))
    search = Search(Copies([str(tmp_path / "image")]), stored.offsets, manifest.sizes)
    with FaultMap(spread) as faults:
        faults.gone(0, len(data))
        with rebuild(Counted(bytes(len(data))), faults, stored.body(), search=search) as whole:
            assert whole.read(0, len(data)).data.tobytes() == data
