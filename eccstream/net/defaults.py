"""Defaults that the library and the daemon share."""

LINK_SPAN = 1 << 20
LINK_MAX_FRAME = 32 << 20
"""Room for the frames of a container that was written with the default span."""
STALL_SECONDS = 30.0
