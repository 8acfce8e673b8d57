"""The kernel in numpy: a module for each C file, with the same functions and the same refusals."""

from eccstream.kernel.twin.bch import find_pairs, locate_errors, sum_columns
from eccstream.kernel.twin.crc import crc_rows, crc_windows
from eccstream.kernel.twin.matrix import multiply
from eccstream.kernel.twin.memory import allocate, copy
from eccstream.kernel.twin.sectors import open_sectors, seal_frame
from eccstream.kernel.twin.sighting import sight_sectors

__all__ = [
    "allocate",
    "copy",
    "crc_rows",
    "crc_windows",
    "find_pairs",
    "locate_errors",
    "multiply",
    "open_sectors",
    "seal_frame",
    "sight_sectors",
    "sum_columns",
]
