"""The sidecar rots too."""

import os
import shutil

import pytest

import eccstream
from tests.archive.forked import cli, failing_disk, guarded, names_in, one, snapshot, verdict
from tests.archive.harm import DATA, all_of, cut, flips, insert, noise, run_of, zeros
from tests.support import KIB, rot, write_old

SURVIVED = {
    "flips": flips(0, 1023, 20_000),
    "head wiped": zeros(0, 4 * KIB),
    "head cut": cut(0, 4 * KIB),
    "tail cut": lambda data: data[: -4 * KIB],
    "slip": insert(9999, 5),
}
BEYOND_ITS_OWN_PARITY = {
    "head": zeros(0, 16 * KIB),
    "middle": run_of(10 * KIB, 16 * KIB),
    "tail": lambda data: data[: -20 * KIB],
}


@pytest.fixture
def sidecar(file):
    return file.with_name("data.eccp")


def check_healed(file, sidecar, healthy, prepare=None):
    line = one("verify", file, prepare=prepare)
    assert (line["exit"], line["status"], line["sidecar_damaged"]) == (3, "repairable", True)
    assert verdict("repair", file, prepare=prepare) == (0, "repaired")
    assert (file.read_bytes(), sidecar.read_bytes()) == (DATA, healthy)
    assert names_in(file.parent) == ["data", "data.eccp"]


@pytest.mark.parametrize("damage", SURVIVED)
def test_both_are_mended_at_once(file, sidecar, damage):
    healthy = sidecar.read_bytes()
    rot(sidecar, SURVIVED[damage])
    rot(file, run_of(1234, len(DATA) // 10))
    check_healed(file, sidecar, healthy)


def test_a_flip_in_the_parity_alone_is_found(file, sidecar):
    healthy = sidecar.read_bytes()
    rot(sidecar, flips(30_000))
    assert one("verify", file)["corrected_bits"] == 1
    assert cli("verify", file).stdout.endswith(b"in its sidecar\n")
    check_healed(file, sidecar, healthy)


def test_an_unreadable_block_in_the_sidecar(file, sidecar):
    check_healed(file, sidecar, sidecar.read_bytes(), failing_disk(sidecar, [0]))


@pytest.mark.parametrize(
    ("damage", "in_file"),
    [*((name, flips()) for name in BEYOND_ITS_OWN_PARITY), ("tail", flips(100_000))],
)
def test_a_ruined_sidecar_is_made_anew_if_a_digest_is_left(file, sidecar, damage, in_file):
    healthy = sidecar.read_bytes()
    rot(sidecar, BEYOND_ITS_OWN_PARITY[damage])
    rot(file, in_file)
    check_healed(file, sidecar, healthy)


def test_a_ruined_sidecar_is_not_made_anew_from_a_ruined_file(file, sidecar):
    rot(sidecar, BEYOND_ITS_OWN_PARITY["middle"])
    rot(file, run_of(0, 35 * KIB))
    before = snapshot(file.parent)
    assert verdict("verify", file) == verdict("repair", file) == (4, "beyond_repair")
    assert snapshot(file.parent) == before


@pytest.mark.parametrize(
    ("damage", "exit"),
    [
        (all_of(zeros(0, 16 * KIB), lambda data: data[: -16 * KIB]), 4),
        (lambda data: b"", 1),
        (lambda data: noise(len(data)), 1),
        (lambda data: eccstream.encode(DATA), 1),
    ],
    ids=["both ends", "emptied", "noise", "a container"],
)
def test_a_useless_sidecar_is_replaced_only_by_force(file, sidecar, damage, exit):
    rot(sidecar, damage)
    before = snapshot(file.parent)
    for command in (["verify"], ["repair"], ["protect", "--update"]):
        line = one(*command, file)
        assert (line["exit"], "protect --accept" in line["message"]) == (exit, True)
    assert snapshot(file.parent) == before
    assert verdict("protect", "-f", file) == (0, "protected")
    assert verdict("verify", file) == (0, "clean")


@pytest.mark.parametrize("size", [100, len(DATA)])
@pytest.mark.parametrize("touched", [False, True])
def test_the_sidecar_of_another_file_is_refused(tmp_path, size, touched):
    guarded(tmp_path / "other", noise(size, "other"))
    path = write_old(tmp_path / "mine", noise(size, "mine"))
    if touched:
        os.utime(path)
    shutil.copy(tmp_path / "other.eccp", tmp_path / "mine.eccp")
    before = snapshot(tmp_path)
    for command in (["verify"], ["repair"], ["repair", "--force"]):
        line = one(*command, path)
        assert (line["exit"], "another file, 'other'" in line["message"]) == (1, True)
    assert snapshot(tmp_path) == before


def test_a_file_renamed_with_its_sidecar_is_still_guarded(file, sidecar):
    renamed = file.rename(file.with_name("new"))
    sidecar.rename(file.with_name("new.eccp"))
    rot(renamed, run_of(0, 9000))
    assert verdict("repair", renamed) == (0, "repaired")
    renamed.write_bytes(flips(5)(DATA))
    assert verdict("repair", renamed) == (5, "modified")
