"""Where in a file the damage lies, as a row of marks."""

from __future__ import annotations

from eccstream.lazy import np
from eccstream.stream.mending import Frame, Health
from eccstream.stripes.kernels import Bytes, Indices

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
        self._mark_places(start, sector_size, np.flatnonzero(health), health[health != 0])

    def mark_frame(self, frame: Frame) -> None:
        geometry = frame.id.geometry
        if frame.health is not None:
            self.mark_sectors(frame.start, geometry.sector_size, frame.health)
        elif frame.spared is not None:
            # A label can claim millions of sectors, so go by those that are there.
            places, health = frame.spared
            self.extend(frame.end)
            self._mark_places(frame.start, geometry.sector_size, places, health)
            firsts, stops = np.append(0, places + 1), np.append(places, geometry.sectors)
            gaps = np.stack((firsts, stops))[:, firsts < stops] * geometry.sector_size + frame.start
            lows, highs = np.clip(gaps, 0, self._size)
            cells = np.stack((lows // self.cell_bytes, -(-highs // self.cell_bytes)))
            for low, high in np.unique(cells, axis=1).T:
                self._cells[low:high] = Health.LOST
        elif frame.payload is None:
            self.mark(frame.start, frame.end, Health.LOST)

    def _mark_places(self, start: int, sector_size: int, places: Indices, health: Bytes) -> None:
        offsets = np.clip(start + places * sector_size, 0, max(0, self._size - 1))
        np.maximum.at(self._cells, offsets // self.cell_bytes, health)

    def drawn(self) -> str:
        return "".join(_MARKS[cell] for cell in self._cells[: -(-self._size // self.cell_bytes)])
