"""What the weekly scrub does with changes that may be damage."""

import os

import pytest

from eccstream import archive
from tests.archive.forked import cli, one, snapshot
from tests.archive.harm import DATA, all_of, cut, flips, insert, noise, run_of, splice, zeros
from tests.support import KIB, MIB, rot, write_old

SECOND = 10**9
TEXT = b"".join(b"line %d of the notes\n" % number for number in range(3000))


def guarded(folder, data):
    archive.protect(write_old(folder / "data", data))
    return folder / "data"


def edit(path, change):
    path.write_bytes(change(path.read_bytes()))
    os.utime(path, ns=(1_700_000_000_000_000_001,) * 2)


def scrub(path):
    outcomes = archive.protect(path, update=True) + archive.repair(path)
    return [(outcome.status, outcome.reason) for outcome in outcomes]


@pytest.mark.parametrize("tick", [100, SECOND, 2 * SECOND])
@pytest.mark.parametrize("shift", [0, 3600 * SECOND])
def test_rot_in_a_copy_with_other_times_is_mended(tmp_path, tick, shift):
    path = guarded(tmp_path, DATA[:9000])
    os.utime(path, ns=(path.stat().st_mtime_ns // tick * tick + shift,) * 2)
    rot(path, run_of(9, 20))
    assert scrub(path) == [("protected", None), ("repaired", "displaced_kept")]
    assert path.read_bytes() == DATA[:9000]


SUSPECTS = {
    "emptied": ("emptied", lambda data: b""),
    "zero-filled": ("zero_filled", lambda data: bytes(len(data))),
    "zero-filled and longer": ("zero_filled", lambda data: bytes(len(data) + 9)),
    "a byte short": ("lost_its_end", lambda data: data[:-1]),
    "mostly cut off": ("lost_its_end", lambda data: data[:5000]),
    "one flip": ("flipped_bits", flips(5)),
    "many flips": ("flipped_bits", flips(7, 8, *range(20, 30_000, 333))),
    "a blank block": ("blank_blocks", zeros(4096, 512)),
    "erased flash": ("blank_blocks", splice(777, 2000, b"\xff" * 2000)),
    "blank and flipped": ("blank_blocks", all_of(zeros(1000, 600), flips(20_000))),
    "blank beyond repair": ("blank_blocks", all_of(zeros(333, 25_000), flips(30_000))),
}


@pytest.mark.parametrize("name", SUSPECTS)
def test_what_looks_like_damage_keeps_its_parity(tmp_path, name):
    reason, change = SUSPECTS[name]
    path = guarded(tmp_path, DATA[:32_000])
    edit(path, change)
    before = snapshot(tmp_path)
    assert scrub(path) == [("modified", reason)] * 2
    assert snapshot(tmp_path) == before
    assert [outcome.status for outcome in archive.protect(path, force=True)] == ["protected"]
    assert scrub(path) == [("protected", None), ("clean", None)]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (flips(9, MIB), "flipped_bits"),
        (zeros(12_345, 600 * KIB), "blank_blocks"),
        (cut(99_999, 2 * MIB), "lost_its_end"),
        (run_of(MIB, 5), None),
        (run_of(0, 600 * KIB), None),
    ],
)
def test_the_same_holds_under_the_long_code(tmp_path, change, reason):
    path = guarded(tmp_path, noise(MIB + 99))
    edit(path, change)
    [outcome] = archive.protect(path, update=True)
    assert (outcome.ok, outcome.reason) == (not reason, reason)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(b"line 77 ", b"line 88 "),
        lambda text: text.replace(b"line 77 ", b"LINE 77 "),
        lambda text: text.replace(b"line 77 of the notes\n", b""),
        lambda text: text + b"\n",
        lambda text: text.upper(),
        lambda text: b"done\n",
        lambda text: text[:-3000] + b"the end",
        all_of(zeros(4096, 4096), splice(10, 2, b"+1")),
    ],
)
def test_an_ordinary_edit_passes_unasked(tmp_path, change):
    path = guarded(tmp_path, TEXT)
    edit(path, change)
    assert scrub(path) == [("protected", None), ("clean", None)]
    assert path.read_bytes() == change(TEXT)


def test_the_command_says_what_it_looks_like_and_who_decides(tmp_path):
    path = guarded(tmp_path, DATA[:9000])
    edit(path, flips(5))
    done = cli("protect", "-q", "--update", path)
    assert (done.exit, done.stdout.decode().partition(": ")[2]) == (
        5,
        "modified: differs only by stray flipped bits, which may be damage; "
        "repair -f PATH mends it, protect --accept PATH takes it as it is\n",
    )
    assert (cli("repair", "-f", path).exit, path.read_bytes()) == (0, DATA[:9000])


def test_growth_past_any_slip_is_no_damage(tmp_path):
    path = guarded(tmp_path, DATA)
    grown = rot(path, insert(len(DATA), 64 * KIB + 1))
    assert [outcome.status for outcome in archive.repair(path)] == ["modified"]
    assert scrub(path) == [("protected", None), ("clean", None)]
    assert path.read_bytes() == grown


def test_growth_with_other_changes_is_left_to_the_user(tmp_path):
    path = guarded(tmp_path, DATA)
    grown = rot(path, all_of(flips(5), insert(len(DATA), 200 * KIB)))
    assert scrub(path) == [("modified", "grown")] * 2
    archive.repair(path, force=True)
    assert path.read_bytes() == DATA
    archive.repair(path, undo=True)
    assert path.read_bytes() == grown


@pytest.mark.parametrize(
    ("old", "new", "how"), [(b"\n", b"\r\n", "LF to CRLF"), (b"\r\n", b"\n", "CRLF to LF")]
)
def test_converted_line_ends_are_named(tmp_path, old, new, how):
    path = guarded(tmp_path, TEXT.replace(b"\n", old))
    rot(path, lambda text: text.replace(old, new))
    line = one("verify", path)
    assert (line["exit"], line["reason"]) == (4, "line_ends_converted")
    assert line["message"] == (
        f"its line ends were converted from {how}, as by a transfer in text mode; "
        "copy it again in binary mode, or convert them back"
    )


def test_an_archive_moves_to_the_long_code_with_its_rot_mended(tmp_path):
    data = noise(MIB)
    archive.protect(path := write_old(tmp_path / "data", data), code="secded:72,64")
    rot(path, flips(9))
    assert archive.protect(path, update=True)[0].report.code == "secded:72,64"
    assert archive.repair(path)[0].ok
    assert archive.protect(path, force=True)[0].report.code == "bch:1023,913"
    assert path.read_bytes() == data
