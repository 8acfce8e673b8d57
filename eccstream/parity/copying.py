"""Write the mended file somewhere else, front to back."""

from __future__ import annotations

from array import array

import xxhash

from eccstream.disk.output import Sink
from eccstream.disk.reading import changed_while_read
from eccstream.lazy import np
from eccstream.parity.sectors import Part, read_gaps
from eccstream.repair.journal import Journal
from eccstream.stripes.kernels import new_bytes
from eccstream.stripes.repair import Health


class MendedCopy:
    """Give `keep` to a check, and call `write` once that is over.

    After a check that found losses, the copy is a salvage: all that could be mended is, and the
    lost ranges hold what the file holds there, or zeros where it cannot be read.
    """

    def __init__(self, journal: Journal) -> None:
        """`journal` is an empty one for the file, which is only read through."""
        self._journal, self._extents = journal, array("Q")

    def keep(self, part: Part) -> None:
        # A lost sector is kept too, since a failing disk may not give the same bytes twice.
        fixed = part.wrong | (part.health == Health.LOST)
        self._journal.add_sectors(part.offset, part.data, fixed, part.sector_size, part.old)
        self._extents.extend(
            (part.offset, len(part.data), xxhash.xxh3_64_intdigest(part.data.data))
        )

    def write(self, size: int, sink: Sink) -> None:
        """Failing media may read differently now, so each part is checked once more."""
        self._journal.seal(size)
        rows = np.array(self._extents, np.uint64).reshape(-1, 3)
        for index in rows[:, 0].argsort():
            offset, length, check = rows[index].tolist()
            buffer = new_bytes(length).data
            read_gaps(self._journal, buffer, offset)
            if xxhash.xxh3_64_intdigest(buffer) != check:
                raise changed_while_read()
            sink.write(buffer)
