import pytest

from eccstream.disk.ddrescue import read_mapfile
from eccstream.errors import UsageError


def read(tmp_path, options, blocks, size):
    (tmp_path / "map").write_text(f"# Command line: ddrescue {options} in out map\n0 +\n{blocks}")
    (tmp_path / "image").write_bytes(bytes(size))
    return read_mapfile(str(tmp_path / "map"), str(tmp_path / "image"))


@pytest.mark.parametrize(
    ("options", "blocks", "size", "found"),
    [
        ("-d -r3", "0 10 +\n10 5 -\n15 5 +", 20, ([(10, 15)], 0)),
        ("", "0 10 +\n10 10 -", 10, ([(10, 20)], 0)),
        ("-i10 -o 10 -s5", "0 10 ?\n10 5 +\n15 5 ?", 15, ([(0, 10), (15, 20)], 0)),
        ("", "0 10 +\n10 5 -", 99, ([(10, 15)], 84)),
    ],
    ids=["whole", "unreadable end", "a part at its place", "shorter than the image"],
)
def test_a_map_that_fits(tmp_path, options, blocks, size, found):
    assert read(tmp_path, options, blocks, size) == found


@pytest.mark.parametrize(
    ("options", "blocks", "size", "cause"),
    [
        ("", "0 10 ?\n10 10 +", 10, "rescued bytes up to 20, and the image has 10"),
        ("-i 2 -o0", "0 2 ?\n2 8 +\n10 5 -\n15 1 +\n16 9 -", 16, "another position"),
        ("-fo 30", "0 10 +\n10 5 -\n15 5 +", 50, "another position"),
        ("--output-position=30", "0 10 +\n10 5 -\n15 5 +", 50, "another position"),
    ],
)
def test_a_map_of_other_positions_is_refused(tmp_path, options, blocks, size, cause):
    with pytest.raises(UsageError, match=f"does not fit the image: .*{cause}"):
        read(tmp_path, options, blocks, size)
