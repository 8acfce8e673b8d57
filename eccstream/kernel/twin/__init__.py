"""The kernel in numpy: a module for each C file, with the same functions and the same refusals."""

from eccstream.kernel.twin.crc import crc_rows, crc_windows
from eccstream.kernel.twin.matrix import multiply

__all__ = [
    "crc_rows",
    "crc_windows",
    "multiply",
]
