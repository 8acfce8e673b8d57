"""What people and monitors are told about a set."""

import pytest

from tests.archive.forked import cli, one
from tests.archive.harm import flips
from tests.sets.trees import FILES, plant, protect, repair
from tests.support import rot, write_old

TOTAL = sum(map(len, FILES.values()))


@pytest.fixture(autouse=True)
def _beside_the_folder(top, monkeypatch):
    monkeypatch.chdir(top.parent)


def lines(*words):
    done = cli(*words)
    return done.exit, done.stdout.decode().splitlines()


def test_protect_shows_the_cost(bare):
    status, [line] = lines("protect", "--set", "top")
    cost = (bare / "parity.eccs").stat().st_size / TOTAL
    assert (status, line.startswith("top/parity.eccs: protected: 27 files")) == (0, True)
    assert f"({cost:.1%})" in line


def test_verify_names_all_that_is_not_as_it_was(top):
    rot(top / "big", flips(0))
    (top / "one").unlink()
    (top / "docs/a").rename(top / "a\x1b[2J")
    (top / "docs/b").write_bytes(FILES["docs/b"] + b"more")
    write_old(top / "new", b"new")
    status, printed = lines("verify", "top/parity.eccs")
    assert status == 3
    assert [line.split(": ")[:2] for line in printed[:-1]] == [
        ["top/a\\x1b[2J", "clean"],
        ["top/big", "repairable"],
        ["top/docs/b", "modified"],
        ["top/one", "repairable"],
        ["top/new", "unprotected"],
        ["top/parity.eccs", "clean"],
    ]
    assert "protect --set --update accepts the edit" in printed[2]
    assert "it can still bring back" in printed[5]


def test_a_named_member_is_shown_and_quiet_is_quiet():
    assert lines("verify", "top/one") == (0, ["top/one: clean"])
    assert lines("verify", "-q", "top") == (0, [])


def test_a_map_of_a_damaged_member(top):
    rot(top / "big", flips(0))
    assert one("verify", "--map", "top/big")["map"].rstrip(".") == "b"


@pytest.mark.parametrize("path", ["top", "top/parity.eccs", "top/docs/a"])
def test_info(top, path):
    facts = one("info", path)
    assert (facts["kind"], facts["format"], facts["members"]) == ("set", 2, len(FILES))
    assert facts["overhead"] == (top / "parity.eccs").stat().st_size / TOTAL
    assert 0.1 * TOTAL < facts["longest_run_bytes"] < 0.125 * TOTAL


def test_metrics(top):
    protect(plant(top.parent / "small", {"a": b"12345"}))
    (top / "one").unlink()
    assert cli("verify", "-r", ".", "--metrics-file", "m.prom").exit == 3
    text = (top.parent / "m.prom").read_text().replace(f'tree="{top.parent}"', "")
    assert {
        "eccstream_scrub_sets{} 2.0",
        "eccstream_scrub_set_spare_bytes{} 5.0",
        'eccstream_scrub_files{status="repairable",} 1.0',
    } <= set(text.splitlines())


def test_sets_on_a_cluster(top):
    distributed = pytest.importorskip("distributed")
    other = plant(top.parent / "other", {"a": b"12345"})
    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options, protocol="tcp") as cluster:
        protect(top, other, force=True, scheduler=cluster.scheduler_address)
        (other / "a").unlink()
        found = repair(top.parent, scheduler=cluster.scheduler_address)
    assert found == {"other/a": "repaired member_rebuilt"}
