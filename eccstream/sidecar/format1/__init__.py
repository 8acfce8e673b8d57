"""Sidecars of format 1, for the short codes: a record for each band of stripes."""
