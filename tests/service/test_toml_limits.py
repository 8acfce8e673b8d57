"""Configuration files that would cost the parser dearly are refused before it sees them."""

import pytest

from eccstream import UsageError
from eccstream_service.toml_file import read_toml
from tests.service.daemons import eccstreamd


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a." * 30_000 + "a = 1", "a key of more than 8 parts"),
        ("[[ " + '"a.b" . ' * 8 + "a ]]", "a key of more than 8 parts"),
        ("x = {" + "a." * 30_000 + "a = 1}", "a name of more than 128 parts"),
        ("max_connections = " + "9" * 5000, "a number of more than 500 digits"),
        ("max_connections = 0x" + "f" * 5000, "a number of more than 500 digits"),
    ],
    ids=lambda text: text[:24],
)
def test_excesses_name_their_line(tmp_path, line, cause):
    path = tmp_path / "d.toml"
    path.write_text(f"# settings\n{line}\n")
    with pytest.raises(UsageError, match=f"line 2 has {cause}"):
        read_toml(path)


def test_a_long_host_name_is_no_excess(tmp_path):
    path = tmp_path / "d.toml"
    path.write_text(f'a.b.c.d.e.f.g.h = {"9" * 500}\nconnect = "{"a." * 126}a:1"\n')
    assert read_toml(path)["connect"] == "a." * 126 + "a:1"


def test_check_says_so_in_one_line(tmp_path):
    path = tmp_path / "d.toml"
    path.write_text("a." * 30_000 + "a = 1")
    done = eccstreamd("check", path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "more than 8 parts" in done.stderr
