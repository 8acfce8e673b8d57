"""The ways in which a tree can be protected, and the routine that goes with each."""

from typing import NamedTuple

AMPLE = "bch:504,252"
"""A set with this code brings back all of its folder."""


class Layout(NamedTuple):
    """Attributes:
    sets: The folders that have a set.
    doubled: Whether members have sidecars too.
    """

    name: str
    sets: tuple[str, ...] = ()
    doubled: bool = False


LAYOUTS = [
    Layout("sidecars"),
    Layout("one set", ("",)),
    Layout("nested sets", ("p/in", "p", "")),
    Layout("sidecars beside sets", ("p", "q")),
    Layout("sidecars beside nested sets", ("p/in", "p")),
    Layout("sidecars within a set", ("",), doubled=True),
]
