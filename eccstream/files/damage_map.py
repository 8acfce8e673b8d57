"""Where in a file the damage lies, as a row of marks."""

from __future__ import annotations

from eccstream.lazy import np
from eccstream.stream.mending import Health
from eccstream.stripes.kernels import Bytes

_CELLS = 256
_MARKS = ".bRX"


class DamageMap:
    """Cells double in size as the file turns out longer. Each shows the worst `Health` in it."""

    def __init__(self) -> None:
        self.cell_bytes = 1024
        self._cells = np.zeros(_CELLS, np.uint8)
        self._size = 0

    def extend(self, size: int) -> None:
        self._size = max(self._size, size)
        while self._size > _CELLS * self.cell_bytes:
            self._cells = np.pad(self._cells.reshape(-1, 2).max(axis=1), (0, _CELLS // 2))
            self.cell_bytes *= 2

    def mark(self, start: int, stop: int, health: Health) -> None:
        self.extend(stop)
        cells = self._cells[max(0, start) // self.cell_bytes : -(-max(0, stop) // self.cell_bytes)]
        np.maximum(cells, np.uint8(health), out=cells)

    def mark_sectors(self, start: int, sector_size: int, health: Bytes) -> None:
        self.extend(start + (len(health) - 1) * sector_size + 1)
        damaged = np.flatnonzero(health)
        cells = np.maximum(start + damaged * sector_size, 0) // self.cell_bytes
        np.maximum.at(self._cells, cells, health[damaged])

    def as_extras(self) -> dict[str, object]:
        cells = self._cells[: -(-self._size // self.cell_bytes)]
        return {"map": "".join(_MARKS[cell] for cell in cells), "map_cell_bytes": self.cell_bytes}
