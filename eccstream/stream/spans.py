"""Sizes and limits that several layers share."""

DISK_BLOCK = 4096
MIN_SPAN = DISK_BLOCK
DEFAULT_SPAN = 16 << 20
MAX_SPAN = 1 << 30
MAX_FRAME = 4 << 30
"""The most that any frame takes on the wire: the longest span under the code of lowest rate."""
MAX_FRAME_DATA = MAX_SPAN + (2 << 20)
"""The longest span, rounded up to whole stripes. A label can claim more, which is refused."""
