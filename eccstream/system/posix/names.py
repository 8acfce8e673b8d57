"""File names: their bytes in what we store, and how they are typed."""

import os

encode_name = os.fsencode
decode_name = os.fsdecode
"""Any bytes become text, and that text the same bytes again."""


def with_slashes(path: str) -> str:
    """A path of this system with `/` between its steps, as sets record them."""
    return path


def expand_wildcards(paths: list[str] | None) -> list[str] | None:
    """Paths from the command line. Here the shell has done it."""
    return paths
