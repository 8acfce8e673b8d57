"""Parity for one packet: short BCH codes, decoded by table.

A container's smallest frame is 384 bytes, which is 0.4 s at 9600 baud for each key and each
confirmation. These codes cost a few bytes, and mend flipped bits only: lost bytes are sent again.
"""

from __future__ import annotations

from functools import cached_property

from eccstream import kernel
from eccstream.codes.spec import parse_spec


class Parity:
    """Lays bytes in a grid of one row for each bit of a codeword. Each bit column is a codeword."""

    def __init__(self, name: str) -> None:
        spec = parse_spec(name)
        self.name = name
        self.rows, self.checks, self._errors = spec.dimension, spec.redundancy, spec.errors
        self._columns = spec.check_columns()
        self._matrix = kernel.pack_columns(self._columns[: self.rows], self.checks)

    def size_for(self, length: int) -> int:
        return -(-length // self.rows) * self.checks

    def of(self, body: bytes) -> bytearray:
        width = -(-len(body) // self.rows)
        grid, parity = body.rjust(self.rows * width, b"\0"), bytearray(self.checks * width)
        kernel.multiply(
            self._matrix,
            memoryview(grid).cast("B", (self.rows, width)),
            memoryview(parity).cast("B", (self.checks, width)),
        )
        return parity

    def mend(self, body: bytes, parity: bytes) -> tuple[bytes, int] | None:
        """The likeliest body and how many bits were wrong. Only a checksum can vouch for it."""
        width = len(parity) // self.checks
        wrong = int.from_bytes(self.of(body), "little") ^ int.from_bytes(parity, "little")
        bits, columns = f"{wrong:0{8 * len(parity)}b}", 8 * width
        grid, flips = bytearray(body.rjust(self.rows * width, b"\0") + parity), 0
        for column in range(columns):
            if syndrome := int(bits[columns - 1 - column :: columns], 2):
                if (rows := self._wrong_rows.get(syndrome)) is None:
                    return None
                for row in rows:
                    grid[row * width + (column >> 3)] ^= 1 << (column & 7)
                flips += len(rows)
        return bytes(grid[self.rows * width - len(body) : self.rows * width]), flips

    def codeword(self, message: int) -> int:
        """One codeword as a number, whose bit i is row i."""
        return message | self._syndrome(message) << self.rows

    def message(self, word: int) -> tuple[int, int] | None:
        """The message of the nearest codeword, and how many bits were wrong."""
        syndrome = self._syndrome(word)
        rows = self._wrong_rows.get(syndrome) if syndrome else b""
        if rows is None:
            return None
        for row in rows:
            word ^= 1 << row
        return word & (1 << self.rows) - 1, len(rows)

    def _syndrome(self, word: int) -> int:
        syndrome = 0
        for table in self._byte_syndromes:
            syndrome ^= table[word & 0xFF]
            word >>= 8
        return syndrome

    @cached_property
    def _byte_syndromes(self) -> list[list[int]]:
        tables, columns = [], self._columns + [0] * (-len(self._columns) % 8)
        for first in range(0, len(columns), 8):
            table = [0]
            for column in columns[first : first + 8]:
                table += [syndrome ^ column for syndrome in table]
            tables.append(table)
        return tables

    @cached_property
    def _wrong_rows(self) -> dict[int, bytes]:
        """The rows to flip, for each syndrome that the code is sure of."""
        table = latest = {0: b""}
        for _ in range(self._errors):
            latest = {
                syndrome ^ self._columns[row]: rows + bytes([row])
                for syndrome, rows in latest.items()
                for row in range(rows[-1] + 1 if rows else 0, len(self._columns))
            }
            table = table | latest
        return table


LIGHT, MEDIUM, HEAVY = range(3)
STRENGTHS = (Parity("bch:127,113"), Parity("bch:63,45"), Parity("bch:31,16"))
