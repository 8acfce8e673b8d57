"""A guard folder that somebody else made must write nothing outside itself, and run nothing."""

import os
import sqlite3
import struct
from contextlib import closing, suppress

import pytest

from eccstream import archive
from eccstream.guard.ledger import seal_of
from tests.archive.forked import cli, snapshot
from tests.archive.harm import run_of
from tests.guard.library import FILES, ONE, OTHER, comes_back, guard, make_library, parts
from tests.support import rot, write_old

MENDED = {ONE: ("repaired", "displaced_kept")}


@pytest.fixture
def top(tmp_path):
    return make_library(tmp_path / "top")


@pytest.fixture
def outside(tmp_path):
    """It must be left as it is. An empty file is a sound database, and a sound undo file."""
    folder = write_old(tmp_path / "outside" / "empty", b"").parent
    write_old(folder / "precious", b"not to be touched")
    before = snapshot(folder)
    yield folder
    assert (snapshot(folder), sorted(os.listdir(tmp_path))) == (before, ["outside", "top"])


def change_ledger(top, script):
    with closing(sqlite3.connect(top / ".eccstream" / "ledger.db")) as ledger:
        ledger.create_function("seal_of", -1, seal_of)
        columns = [name for _, name, *_ in ledger.execute("PRAGMA table_info(members)")]
        ledger.executescript(script)
        with suppress(sqlite3.Error):  # nonsense may leave nothing to seal
            ledger.executescript(f"UPDATE members SET seal = seal_of({', '.join(columns[:-1])})")


TRAPS = {
    "link": lambda path, outside: path.symlink_to(outside / "empty"),
    "dangling link": lambda path, outside: path.symlink_to(outside / "new"),
    "hard link": lambda path, outside: path.hardlink_to(outside / "empty"),
    "link to a folder": lambda path, outside: path.symlink_to(outside),
    "folder": lambda path, _: path.mkdir(),
    "fifo": lambda path, _: os.mkfifo(path),
}
NAMES = ["ledger.db", "ledger.db-journal", "ledger.db-wal", "lock", "guard.toml", "README.txt"]
NAMES += ["progress.json", "repairs.eccu", ".ecc-store", "part-000009-00000000.eccs", "the part"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "trap", [pytest.param(trap, marks=[pytest.mark.slow] * (trap != "link")) for trap in TRAPS]
)
def test_something_else_in_place_of_a_file(top, outside, name, trap):
    path = parts(top)[0] if name == "the part" else top / ".eccstream" / name
    path.unlink(missing_ok=True)
    TRAPS[trap](path, outside)
    rot(top / ONE, run_of(10, 100))
    cli("status", top)
    done = cli("guard", top, "--check", "100", "--prune")
    if done.exit:
        assert path.name in done.stdout.decode() + done.stderr
    else:
        assert (top / ONE).read_bytes() == FILES[ONE]


def test_a_link_in_place_of_the_folder_is_refused(top, outside):
    (top / ".eccstream").rename(top / "aside")
    (top / ".eccstream").symlink_to(outside)
    done = cli("guard", top)
    assert (done.exit, "is a link or another user's" in done.stderr) == (1, True)


def blob(text):
    return f"CAST('{text}' AS BLOB)"


HUGE = 2**63 - 1
LIES = [
    f"UPDATE members SET path = {blob('../outside/precious')} WHERE id = 5",
    f"UPDATE members SET path = {blob('../outside/new')}, fate = 1, since = 4e9 WHERE id = 5",
    f"UPDATE members SET path = {blob('OUTSIDE/new')}, fate = 1, since = 4e9 WHERE id = 5",
    "UPDATE members SET path = zeroblob(3000000) WHERE id = 5",
    f"UPDATE members SET size = {HUGE}",
    f"UPDATE members SET start = {HUGE}",
    f"UPDATE members SET member = {HUGE}",
    f"UPDATE members SET id = {HUGE} WHERE id = 5",
    "UPDATE members SET part = 7",
    "UPDATE members SET size = 'large', checked = NULL",
    "UPDATE members SET checked = -9e999",
    "UPDATE members SET fate = 1, since = 9e999 WHERE id = 5",
    "UPDATE members SET digest = x''",
    "UPDATE parts SET name = '../../outside/precious', role = 2",
    f"UPDATE parts SET number = {HUGE}",
    f"UPDATE parts SET stored = -{HUGE}",
    "UPDATE parts SET spread = zeroblob(16)",
    "UPDATE parts SET role = 3",
    "UPDATE facts SET value = 9e999",
    "UPDATE facts SET value = 1e300",
    "INSERT INTO facts VALUES ('ruined ../../outside/precious', 0)",
    "INSERT INTO facts SELECT 'ruined ' || name, 0 FROM parts",
    f"INSERT INTO held VALUES ({blob('../outside/precious')}, 'damaged', '', x'', 0, 0)",
    f"INSERT INTO events VALUES (9e999, 'mended', x'1b', {HUGE})",
    "CREATE TRIGGER t AFTER INSERT ON facts BEGIN DELETE FROM members; END",
    "DROP TABLE facts; CREATE VIEW facts AS WITH RECURSIVE n(name, value) AS "
    "(SELECT 'a', 1.0 UNION ALL SELECT name, value FROM n) SELECT * FROM n",
    "DROP TABLE facts; DROP TABLE events; DROP TABLE held; DROP TABLE members",
    "PRAGMA journal_mode = WAL",
]


@pytest.mark.parametrize("lie", LIES)
def test_a_ledger_that_lies_is_made_anew(top, outside, lie):
    change_ledger(top, lie.replace("OUTSIDE", str(outside)))
    rot(top / ONE, run_of(10, 100))
    assert cli("status", top).exit == 0
    archive.repair(top, restore=True, dry_run=True)
    assert guard(top, check=100) == MENDED
    assert ((top / ONE).read_bytes(), comes_back(top, OTHER)) == (FILES[ONE], True)


def test_a_ledger_cannot_lead_through_a_link(top, outside):
    (top / "way").symlink_to(outside)
    change_ledger(top, f"UPDATE members SET path = {blob('way/new')}, fate = 1 WHERE id = 5")
    cli("repair", top, "--restore")
    assert not (outside / "new").exists()


def test_a_journal_cannot_name_a_file_for_sqlite_to_delete(top, outside):
    magic, name = bytes.fromhex("d9d505f920a163d7"), os.fsencode(outside / "precious")
    header = (magic + struct.pack(">5I", 0, 0, 100, 512, 4096)).ljust(512, b"\0")
    named = bytes(4) + name + struct.pack(">II", len(name), sum(name)) + magic
    (top / ".eccstream" / "ledger.db-journal").write_bytes(header + named)
    assert guard(top) == {}


@pytest.mark.parametrize("key", ["notify", "webhook", "scheduler", "metrics_file", "store"])
def test_settings_name_no_command_address_or_path(top, outside, key):
    value = f"touch {outside}/ran" if key == "notify" else outside / "new"
    (top / ".eccstream" / "guard.toml").write_text(f"{key} = '{value}'\n")
    done = cli("guard", top)
    assert (done.exit, f"'{key}' is no setting" in done.stderr) == (1, True)


@pytest.mark.parametrize("when", ["from the start", "later", "later, and accepted"])
@pytest.mark.parametrize("closed", [ONE, "2020"])
def test_one_private_file_makes_the_store_private(tmp_path, when, closed):
    top = tmp_path / "top"
    for name, data in FILES.items():
        write_old(top / name, data)
    if when != "from the start":
        assert (guard(top), (top / ".eccstream").stat().st_mode & 0o777) == ({}, 0o755)
    (top / closed).chmod(0o600 if closed == ONE else 0o700)
    if when == "later, and accepted":
        (top / ONE).write_bytes(b"a secret")
        archive.protect(top / ONE, accept=True)
        assert parts(top)[-1].stat().st_mode & 0o777 == 0o600
    else:
        assert (guard(top), (top / ".eccstream").stat().st_mode & 0o777) == ({}, 0o700)
