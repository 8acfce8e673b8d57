"""Defaults that the library and the daemon share."""

LINK_SPAN = 1 << 20
LINK_MAX_FRAME = 32 << 20  # room for the frames of a container with the default span
STALL_SECONDS = 30.0
DEFAULT_BAUD = 115_200
