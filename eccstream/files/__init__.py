"""Containers, sidecars and trees on disk, and writes that are safe to interrupt."""
