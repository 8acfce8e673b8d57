"""Containers on disk: writing, reading, seeking and checking them."""
