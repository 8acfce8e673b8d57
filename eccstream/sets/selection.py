"""The part of a folder that a command is about."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

from eccstream.disk.patterns import Patterns
from eccstream.sets.manifest import TOP, Manifest


@dataclass(frozen=True)
class Selection:
    """Attributes:
    only: Paths from the top, each with all that lies below it. None of them means everything.
    left_out: Paths that are not to be listed unless they are members already.
    """

    only: frozenset[str] = frozenset()
    excludes: Patterns = field(default_factory=Patterns)
    left_out: frozenset[str] = frozenset()

    @cached_property
    def on_the_way(self) -> set[str]:
        """The folders above what was named."""
        above = (accumulate(path.split("/")[:-1], "{}/{}".format) for path in self.only)
        return {"", *(folder for folders in above for folder in folders)} if self.only else set()

    def marks(self, manifest: Manifest) -> bytearray:
        """For each entry, whether it is selected."""
        marks = bytearray([not self.only]) * len(manifest)
        for entry in range(TOP + 1, len(manifest)) if self.only or self.excludes else ():
            name, marked = manifest.names[entry], marks[manifest.parents[entry]]
            if self.only and not marked and name in self._last_names:
                marked = manifest.path(entry) in self.only
            if marked and self.excludes:
                marked = not self.excludes.match(name, manifest.path(entry))
            marks[entry] = marked
        return marks

    def covers(self, inside: str) -> bool:
        """As `marks`, for a path."""
        paths = list(accumulate(inside.split("/"), "{}/{}".format))
        if any(self.excludes.match(path.rpartition("/")[2], path) for path in paths):
            return False
        return not (self.only and self.only.isdisjoint(paths))

    @cached_property
    def _last_names(self) -> set[str]:
        return {path.rpartition("/")[2] for path in self.only}
