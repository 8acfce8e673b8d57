"""The lines that end a run."""

import pytest

from tests.archive.forked import cli
from tests.archive.harm import noise
from tests.support import MIB, write_old


def test_a_second_protect_says_once_what_to_do(tree):
    done = cli("protect", "-r", tree)
    assert (done.exit, done.stdout, done.stderr) == (
        1,
        b"3 files: 3 protected before\n",
        "eccstream: 3 files have sidecars already; --update takes in what is new or edited\n",
    )


def test_errors_are_counted_in_the_plural(tmp_path):
    assert cli("verify", tmp_path / "a", tmp_path / "b").stdout == b"2 files, 0 B: 2 errors\n"


@pytest.mark.parametrize(("large", "hinted"), [(0, True), (2 * MIB, False)])
def test_protect_shows_the_cost_and_points_to_sets_if_it_is_high(tmp_path, large, hinted):
    for number, size in enumerate([*[500] * 10, large]):
        write_old(tmp_path / str(number), noise(size, number))
    said = cli("protect", "-r", tmp_path).stdout.decode()
    stored = sum(path.stat().st_size for path in tmp_path.glob("*.eccp"))
    assert f"({stored / (5000 + large):.1%} of the data), and take about" in said
    assert ("protect --set" in said) == hinted


@pytest.mark.parametrize("flag", ["--quiet", "--json"])
def test_a_run_that_checked_nothing_says_so(bare_tree, tmp_path, flag):
    assert (
        "nothing was checked: no file is protected" in cli("verify", "-r", flag, bare_tree).stderr
    )
    (tmp_path / "empty").mkdir()
    assert (
        "nothing was checked: no file was found"
        in cli("repair", "-r", flag, tmp_path / "empty").stderr
    )
