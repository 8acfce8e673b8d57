"""File names: which can exist here, and their bytes in what we store."""

import os

encode_name = os.fsencode
decode_name = os.fsdecode
"""Any bytes become text, and that text the same bytes again."""


def name_fault(name: str) -> str | None:
    """Why no file here can have this name, which is one step of a path that a set records."""
    return None


def with_slashes(path: str) -> str:
    """A path of this system with `/` between its steps, as sets record them."""
    return path


def expand_wildcards(paths: list[str] | None) -> list[str] | None:
    """Paths from the command line. Here the shell has done it."""
    return paths
