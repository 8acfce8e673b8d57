"""Parity and repair of stripes. Nothing here knows a file format."""
