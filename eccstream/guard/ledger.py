"""The database of a guarded folder. It holds only what is convenient, and may be lost or ruined.

It may also come from a stranger, so nothing in it is believed: a row that breaks a rule raises
`Ruined`, and whatever is written to a file is vouched for by a part.
"""

from __future__ import annotations

import errno
import os
import sqlite3
import stat
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

from eccstream import system
from eccstream.disk.names import is_part_name
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import open_regular, read_bytes
from eccstream.errors import EccError
from eccstream.guard.state import Concern, Event
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason

NO_PART = 0
"""The part of a file whose parity has been lost."""
_MOST_EVENTS = 10_000
"""Years of them in ordinary use, and under a megabyte."""
_LATEST_NS = (1 << 63) - 1
_JOURNAL_MAGIC = bytes.fromhex("d9d505f920a163d7")
_TABLES = {
    "parts": "number INTEGER PRIMARY KEY, name TEXT, stored INTEGER, spread BLOB, "
    "checked REAL, role INTEGER",
    "members": "id INTEGER PRIMARY KEY, part INTEGER, member INTEGER, start INTEGER, path BLOB, "
    "kind INTEGER, mode INTEGER, size INTEGER, mtime_ns INTEGER, digest BLOB, checked REAL, "
    "fresh INTEGER, fate INTEGER, since REAL, lost INTEGER, seal INTEGER",
    "held": "path BLOB PRIMARY KEY, concern TEXT, reason TEXT, message BLOB, "
    "size INTEGER, mtime_ns INTEGER",
    "events": "time REAL, kind TEXT, path BLOB, damaged INTEGER",
    "facts": "name TEXT PRIMARY KEY, value REAL",
}
_SCHEMA = [f"CREATE TABLE {name} ({columns})" for name, columns in _TABLES.items()]
_LONGEST_ROW = 1 << 20
"""A path has at most 4 KiB, and a message names a few."""
_SIZE, _TIME = f"BETWEEN 0 AND {1 << 62}", f"BETWEEN 0 AND {1 << 37}"
"""The sizes that a part can list, and the times up to the year 6325."""
_RULES = {
    "parts": f"number BETWEEN 1 AND {1 << 60} AND is_part_name(name) AND stored {_SIZE} "
    f"AND checked {_TIME}",
    "members": f"id BETWEEN 1 AND {1 << 60} AND (part = 0 OR part IN (SELECT number FROM parts)) "
    f"AND member {_SIZE} AND start {_SIZE} AND size {_SIZE} AND kind BETWEEN 0 AND 2 "
    f"AND fate BETWEEN 0 AND 2 AND checked {_TIME} AND since {_TIME}",
    "held": f"size {_SIZE}",
    "events": f"time {_TIME} AND damaged {_SIZE}",
    "facts": f"value {_TIME} OR (name IN ('credit', 'highest_lost') AND value {_SIZE})",
}
_SEALED = struct.Struct("<qqqqqqqqdq")
_ERRNOS = {
    sqlite3.SQLITE_FULL: errno.ENOSPC,
    sqlite3.SQLITE_READONLY: errno.EROFS,
    sqlite3.SQLITE_BUSY: errno.EBUSY,
    sqlite3.SQLITE_CANTOPEN: errno.EACCES,
    sqlite3.SQLITE_IOERR: errno.EIO,
    sqlite3.SQLITE_PERM: errno.EACCES,
}


class Ruined(Exception):
    """The ledger has to be made anew from the parts."""


class Fate(IntEnum):
    ALIVE = 0
    DELETED = 1
    EDITED = 2


class Role(IntEnum):
    CURRENT = 0
    WEAK = 1
    """It has lost some of itself, or is weaker than the settings ask, and is to be replaced."""
    RETIRED = 2
    """It has been replaced, and stays for the files that nothing else can bring back."""
    KEPT = 3
    """It has only dead members, and parity for all of them."""


class PartRow(NamedTuple):
    number: int
    name: str
    stored: int
    spread: Spread
    checked: float
    role: Role


class Row(NamedTuple):
    """A member of a part, and what has become of it.

    Attributes:
        start: Its offset in the part's data.
        path, mode, mtime_ns: As they are now, which the part may not know.
        digest: Of a file's content, or of a link's target.
        fresh: It is new, and has not been read back from its disk.
        since: When it was found dead.
        lost: It is dead, and cannot come back.
    """

    id: int
    part: int
    member: int
    start: int
    path: str
    kind: int
    mode: int
    size: int
    mtime_ns: int
    digest: bytes
    checked: float
    fresh: int = 0
    fate: int = Fate.ALIVE
    since: float = 0.0
    lost: int = 0


class Held(NamedTuple):
    """A file that needs its owner, as it was when that was found."""

    path: str
    concern: Concern
    reason: Reason | None
    message: str
    size: int
    mtime_ns: int


class Ledger:
    """Changes count from the next `commit`."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, _LONGEST_ROW)
        connection.execute("PRAGMA trusted_schema = OFF")
        schema = connection.execute("SELECT sql FROM sqlite_master WHERE sql IS NOT NULL")
        found = [sql for (sql,) in schema]
        if not found:
            connection.executescript(";".join(["BEGIN", *_SCHEMA, "COMMIT"]))
        elif found != _SCHEMA:
            raise Ruined

    @classmethod
    def at(cls, path: str, *, writing: bool) -> Ledger:
        if os.path.lexists(path):
            _refuse_traps(path)
            if writing:
                _unshare(path)
        elif not writing:
            raise Ruined
        connection = sqlite3.connect(
            f"{_uri(path)}?mode={'rwc' if writing else 'ro'}", uri=True, timeout=30
        )
        try:
            with _believing():
                ledger = cls(connection)
                ledger._refuse_nonsense()
            return ledger
        except BaseException:
            connection.close()
            raise

    @classmethod
    def in_memory(cls, like: Ledger | None = None) -> Ledger:
        connection = sqlite3.connect(":memory:")
        if like:
            like.commit()
            like._db.backup(connection)
        return cls(connection)

    def commit(self) -> None:
        self._db.commit()

    def close(self) -> None:
        self._db.close()

    def shred(self) -> None:
        """Leave no trace of the files that are forgotten."""
        self._db.execute("DELETE FROM events WHERE kind = 'deleted'")
        self.commit()
        self._db.execute("VACUUM")

    def parts(self) -> dict[int, PartRow]:
        with _believing():
            return {
                number: PartRow(number, name, stored, Spread.unpack(spread), checked, Role(role))
                for number, name, stored, spread, checked, role in self._select(
                    "parts", "ORDER BY number"
                )
            }

    def put_part(self, part: PartRow) -> None:
        self._put("parts", [(*part[:3], part.spread.pack(), part.checked, int(part.role))])

    def drop_part(self, number: int) -> None:
        self._db.execute("DELETE FROM parts WHERE number = ?", [number])

    def glance(self) -> Iterator[tuple[int, str, int, int, int, int]]:
        """The id, path, kind, mode, size and time of the living, quickly: no seal is checked."""
        query = "SELECT id, path, kind, mode, size, mtime_ns FROM members WHERE fate = 0"
        with _believing():
            for number, path, kind, mode, size, mtime_ns in self._db.execute(query):
                yield number, system.decode_name(path), kind, mode, size, mtime_ns

    def rows(self, where: str, *values: object) -> Iterator[Row]:
        with _believing():
            for stored in self._select("members", f"WHERE {where}", values):
                if stored[-1] != seal_of(*stored[:-1]):
                    raise Ruined
                row = Row._make((*stored[:4], _inside(stored[4]), *stored[5:-1]))
                yield row if row.mode == row.mode & 0o1777 else row._replace(mode=row.mode & 0o1777)

    def row(self, number: int) -> Row:
        return next(self.rows("id = ?", number))

    def put(self, rows: Iterable[Row]) -> None:
        """One whose id is 0 is added."""
        self._put("members", map(_stored, rows))

    def drop(self, where: str, *values: object) -> None:
        self._db.execute(f"DELETE FROM members WHERE {where}", values)

    def mark_checked(self, ids: Iterable[int], now: float) -> None:
        self._db.executemany(
            "UPDATE members SET checked = ?, fresh = 0 WHERE id = ?", ((now, n) for n in ids)
        )

    def totals(self, columns: str, where: str = "fate = 0 AND kind = 1") -> list[tuple[Any, ...]]:
        return self._db.execute(f"SELECT {columns} FROM members WHERE {where}").fetchall()

    def held(self) -> dict[str, Held]:
        with _believing():
            rows = (
                Held(
                    _inside(path),
                    Concern(concern),
                    Reason(reason) if reason else None,
                    system.decode_name(message),
                    *rest,
                )
                for path, concern, reason, message, *rest in self._select("held", "ORDER BY path")
            )
            return {row.path: row for row in rows}

    def hold(self, held: Held) -> None:
        path, message = system.encode_name(held.path), system.encode_name(held.message)
        self._put(
            "held",
            [
                (
                    path,
                    str(held.concern),
                    str(held.reason or ""),
                    message,
                    held.size,
                    storable(held.mtime_ns),
                )
            ],
        )

    def release(self, path: str) -> None:
        self._db.execute("DELETE FROM held WHERE path = ?", [system.encode_name(path)])

    def note(self, event: Event) -> None:
        self._put(
            "events",
            [(event.time, event.kind, system.encode_name(event.path), event.damaged_bytes)],
        )
        self._db.execute(
            "DELETE FROM events WHERE rowid <= last_insert_rowid() - ?", [_MOST_EVENTS]
        )

    def events(self) -> list[Event]:
        with _believing():
            rows = self._select("events", "ORDER BY rowid DESC")
            return [
                Event(time, kind, system.decode_name(path), size) for time, kind, path, size in rows
            ]

    def facts(self) -> dict[str, float]:
        return dict(self._select("facts", ""))

    def record(self, **facts: float) -> None:
        self._put("facts", ((name, float(value)) for name, value in facts.items()))

    def forget(self, fact: str) -> None:
        self._db.execute("DELETE FROM facts WHERE name = ?", [fact])

    def _refuse_nonsense(self) -> None:
        if self._db.execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]:
            raise Ruined
        self._db.create_function("is_part_name", 1, is_part_name)
        for table, columns in _TABLES.items():
            kinds = (column.lower().split()[:2] for column in columns.split(","))
            typed = " AND ".join(f"typeof({name}) = '{kind}'" for name, kind in kinds)
            if self._select(table, f"WHERE NOT ({typed} AND ({_RULES[table]}))").fetchone():
                raise Ruined

    def _select(self, table: str, clause: str, values: Sequence[object] = ()) -> sqlite3.Cursor:
        return self._db.execute(f"SELECT * FROM {table} {clause}", values)

    def _put(self, table: str, rows: Iterable[Sequence[object]]) -> None:
        marks = ", ".join("?" * len(_TABLES[table].split(",")))
        self._db.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", rows)


def _stored(row: Row) -> tuple[object, ...]:
    path, mtime_ns = system.encode_name(row.path), storable(row.mtime_ns)
    columns = row.id or None, *row[1:4], path, *row[5:8], mtime_ns, *row[9:]
    return *columns, seal_of(*columns)


def seal_of(*columns: Any) -> int:
    """SQLite notices no rot in a row. The id and the checks are left out, as SQL sets those."""
    numbers = _SEALED.pack(*columns[1:4], *columns[5:9], *columns[12:])
    return zlib.crc32(numbers + columns[4] + columns[9])


def storable(mtime_ns: int) -> int:
    """A time beyond the year 2262 is taken for that year."""
    return max(-_LATEST_NS, min(mtime_ns, _LATEST_NS))


@contextmanager
def ledger_errors(path: str) -> Iterator[None]:
    """Tell a disk that refuses, which is an `OSError`, from a ledger that is `Ruined`."""
    try:
        yield
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0)
        if code & 0xFF not in _ERRNOS or code in (
            sqlite3.SQLITE_IOERR_READ,
            sqlite3.SQLITE_IOERR_SHORT_READ,
            sqlite3.SQLITE_IOERR_CORRUPTFS,
        ):
            raise Ruined from error
        raise OSError(_ERRNOS[code & 0xFF], str(error), path) from None


@contextmanager
def _believing() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, EccError, struct.error) as error:
        raise Ruined from error


def _inside(raw: bytes) -> str:
    if b"\0" in raw or not {b"", b".", b".."}.isdisjoint(raw.split(b"/")):
        raise Ruined
    return system.decode_name(raw)


def _uri(path: str) -> str:
    return (
        Path(path)
        .as_uri()
        .replace("file://", "file:////" if path.startswith("\\\\") else "file://", 1)
    )


def _refuse_traps(path: str) -> None:
    """A link would send our writes elsewhere. A journal can name a file for SQLite to delete."""
    if system.kind_of(os.lstat(path)) != stat.S_IFREG:
        raise Ruined
    if os.path.lexists(f"{path}-wal") or os.path.lexists(f"{path}-shm"):
        raise Ruined
    with suppress(FileNotFoundError):
        status = os.lstat(f"{path}-journal")
        if system.kind_of(status) != stat.S_IFREG or status.st_nlink > 1:
            raise Ruined
        with open_regular(f"{path}-journal") as journal:
            length = len(_JOURNAL_MAGIC)
            if (
                journal.size > length
                and read_bytes(journal.descriptor, length, journal.size - length) == _JOURNAL_MAGIC
            ):
                raise Ruined


def _unshare(path: str) -> None:
    """A snapshot made of hard links must not change with the ledger that it was made from."""
    if os.lstat(path).st_nlink > 1:
        with open_regular(path) as shared, AtomicFile(path, overwrite=True) as own:
            for offset in range(0, shared.size, _LONGEST_ROW):
                own.write(read_bytes(shared.descriptor, _LONGEST_ROW, offset))
            own.commit()
