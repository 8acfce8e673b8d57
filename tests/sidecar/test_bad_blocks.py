"""--bad-blocks: what ddrescue could not rescue is lost, whatever the copy holds there."""

import pytest

from eccstream.disk.ddrescue import parse_mapfile
from eccstream.errors import UsageError
from tests.archive.forked import cli, one, verdict
from tests.archive.harm import DATA, cut, flips, run_of, zeros
from tests.support import KIB, rot

HEAD = """\
# Mapfile. Created by GNU ddrescue version 1.27
# current_pos  current_status  current_pass
0x00001000     +               1
#      pos        size  status
"""


def write_map(file, start, stop, encoding="ascii"):
    blocks = [(0, start, "+"), (start, stop - start, "-"), (stop, len(DATA) - stop, "+")]
    lines = [f"0x{at:08X}  0x{size:08X}  {state}\n" for at, size, state in blocks if size]
    file.with_name("map").write_text(HEAD + "".join(lines), encoding)
    return ["--bad-blocks", file.with_name("map")]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_rescued_copy_is_mended_though_its_time_is_new(file, encoding):
    file.write_bytes(zeros(512, 20 * KIB)(DATA))
    flags, time = write_map(file, 512, 512 + 20 * KIB, encoding), file.stat().st_mtime_ns
    assert verdict("verify", file) == (5, "modified")
    assert verdict("verify", file, *flags) == (3, "repairable")
    line = one("repair", file, *flags)
    assert (line["exit"], line["rebuilt_sectors"]) == (0, 21)
    assert (file.read_bytes(), file.stat().st_mtime_ns) == (DATA, time)


def test_a_copy_left_short_by_an_unreadable_end(file):
    file.write_bytes(DATA[: 280 * KIB])
    flags = write_map(file, 280 * KIB, len(DATA))
    assert cli("repair", file, *flags, "-o", "-").stdout == DATA
    assert verdict("repair", file, *flags) == (0, "repaired")
    assert file.read_bytes() == DATA


def test_a_map_excuses_no_edit_elsewhere(file):
    file.write_bytes(flips(99_999)(zeros(0, 4096)(DATA)))
    assert verdict("repair", file, *write_map(file, 0, 4096)) == (5, "modified")


def test_a_map_and_a_ruined_sidecar(file):
    rot(file, zeros(0, 1024))
    rot(file.with_name("data.eccp"), run_of(30 * KIB, 8 * KIB))
    assert verdict("repair", file, *write_map(file, 0, 1024)) == (0, "repaired")
    assert verdict("verify", file) == (0, "clean")


def test_a_map_of_a_container(file):
    assert cli("encode", file).exit == 0
    container = file.with_name("data.ecc")
    line = one("verify", container, *write_map(file, 4096, 8192))
    assert (line["exit"], line["rebuilt_sectors"]) == (3, 4)


def test_a_map_goes_with_one_file(file):
    rot(file, cut(0, 1))
    flags = write_map(file, 0, 512)
    assert cli("repair", "-r", file.parent, *flags).exit == 2
    assert cli("repair", file, "--bad-blocks", file).exit == 2
    assert cli("repair", file, "--bad-blocks", file.with_name("absent")).exit == 1


def test_every_state_but_rescued_is_bad_and_numbers_are_as_in_c():
    text = "0 ?\n0 010 ?\n8 0x8 *\r\n16 4 + # fine\n20 1 /\n21 0 +\n21 1 -\n"
    assert parse_mapfile(text) == [(0, 16), (20, 22)]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (HEAD, "lists no block"),
        (HEAD + "0 512", "line 5 .* expected a position"),
        (HEAD + "0 512 x", "line 5 .* expected a position"),
        (HEAD + "0 -512 -", "line 5 .* '-512' is not a number"),
        (HEAD + "0 512 +\n256 512 -", "line 6 .* begins before"),
    ],
)
def test_a_bad_map_is_named_by_its_line(text, complaint):
    with pytest.raises(UsageError, match=complaint):
        parse_mapfile(text)
