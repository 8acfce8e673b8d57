"""Sidecars of format 2, for the long codes. The body is that of a set: see `parity`."""
