"""A container that is beyond repair, and the copies that hold the rest of it."""

from contextlib import suppress

import pytest

import eccstream
from eccstream.container.joining import parity_files_in
from eccstream.disk.copies import Copies
from eccstream.disk.locks import open_locked
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.driver import repair_file
from eccstream.sets.stored import StoredSet
from tests.sets.trees import make_tree, protect
from tests.sidecar.pairs import lost_blocks
from tests.support import overwritten, random_bytes

MIB = 1 << 20


@pytest.fixture(scope="module", params=[("bch", 16 * MIB), ("secded:72,64", 64 << 10)], ids=str)
def whole(request):
    return eccstream.encode(random_bytes(3 * MIB), *request.param)


def repaired(tmp_path, own, *copies):
    (tmp_path / "own.ecc").write_bytes(own)
    (tmp_path / "copies").mkdir()
    for number, copy in enumerate(copies):
        (tmp_path / f"copies/{number}").write_bytes(copy)
    examiner = ContainerExaminer(copies=Copies([str(tmp_path / "copies")]))
    with open_locked(str(tmp_path / "own.ecc"), exclusive=True) as file:
        status = repair_file(file, examiner).outcome.status
    return status, (tmp_path / "own.ecc").read_bytes()


CASES = {
    "holes": lambda c: (overwritten(c, 0, bytes(MIB)), overwritten(c, 2 * MIB, bytes(MIB))),
    "cut": lambda c: (c[:MIB], b"x" + c[MIB - 2000 : 2 * MIB], c[2 * MIB - 2000 :]),
    "head gone": lambda c: (c[MIB + 5 :], c[: MIB + 2000]),
    "end overwritten": lambda c: (c[:-MIB] + random_bytes(MIB, 1), c[MIB:]),
    "blocks": lambda c: [lost_blocks(0.2, seed, None)(c) for seed in range(6)],
    "among others": lambda c: (c[:MIB], eccstream.encode(b"a") + b"?" + c + eccstream.encode(b"")),
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_made_whole(tmp_path, whole, case):
    assert repaired(tmp_path, *CASES[case](whole)) == ("repaired", whole)


def test_another_container_does_not_help(tmp_path, whole):
    other = eccstream.encode(random_bytes(3 * MIB, 1), "bch")
    assert repaired(tmp_path, whole[:MIB], other) == ("beyond_repair", whole[:MIB])


@pytest.mark.parametrize("again", [False, True])
def test_a_second_container_in_the_file_is_never_dropped(tmp_path, whole, again):
    own = overwritten(whole, MIB, bytes(MIB)) + (whole if again else eccstream.encode(b"more"))
    with suppress(eccstream.FormatError):  # it is refused as one that lies among other data
        assert repaired(tmp_path, own, whole)[0] == "beyond_repair"
    assert (tmp_path / "own.ecc").read_bytes() == own


def test_a_set_is_found_in_pieces_among_other_data(tmp_path):
    protect(make_tree(tmp_path / "top"))
    stored = (tmp_path / "top/parity.eccs").read_bytes()
    image = eccstream.encode(b"a") + stored[65536:] + random_bytes(MIB + 1) + stored[:65536]
    (tmp_path / "image").write_bytes(image)
    (found,) = parity_files_in(Copies([str(tmp_path / "image")]))
    assert not StoredSet(found).check().report.damaged
