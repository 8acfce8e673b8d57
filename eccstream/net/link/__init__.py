"""Connections over a plain or a resending link, for async code."""
