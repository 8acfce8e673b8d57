"""Limits on a frame's size, apart from numpy so that the command line can quote them quickly."""

MIN_SPAN = 4 << 10
DEFAULT_SPAN = 16 << 20
MAX_SPAN = 1 << 30
MAX_FRAME = 4 << 30
"""The most that any frame takes on the wire: the longest span under the code of lowest rate."""
MAX_FRAME_DATA = MAX_SPAN + (2 << 20)
"""The longest span, rounded up to whole stripes. A label can claim more, which is refused."""
