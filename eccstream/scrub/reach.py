"""All that a command is about: files with and without sidecars, sets, and guarded folders."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import NamedTuple

from eccstream.disk.names import sidecar_name
from eccstream.disk.patterns import Patterns
from eccstream.match.terms import Seen
from eccstream.outcome import Outcome
from eccstream.scrub.store import Store
from eccstream.sets.place import Place
from eccstream.sets.selection import Selection


class Target(NamedTuple):
    """A file, and where its sidecar is or would be.

    Attributes:
        stamp: What tells the sidecar that the walk saw from any later one; None without one.
        named: Whether the user named this very file.
        is_changed: Whether it is known to have another size or time than its sidecar records.
    """

    file: Seen
    sidecar: str
    stamp: tuple[int, int] | None = None
    named: bool = False
    is_device: bool = False
    is_changed: bool = False


@dataclass
class FolderTarget:
    """A set, or a guarded folder, whose `place` then has the folder of its parts for a path.

    Attributes:
        only: The paths in the folder that were named; none if all of it is meant.
        excludes: The command's patterns, as they apply from the folder down.
        exists: Whether the set is there yet.
        sure: Whether the user or a store says which folder it is. If not, the set may know better.
        named: Whether the user named the set itself.
        whole: Whether the user named the folder for its set, and not for a walk.
        left_out: The paths in it that are not to become members.
        belongs_at: Where it is to lie in the store, now that its folder has been renamed.
    """

    place: Place
    only: set[str] = field(default_factory=set)
    excludes: Patterns = field(default_factory=Patterns)
    exists: bool = True
    sure: bool = True
    named: bool = False
    whole: bool = False
    belongs_at: str | None = None
    left_out: set[str] = field(default_factory=set)

    @property
    def is_walked(self) -> bool:
        """Whether the run has met all the parity below it."""
        return not (self.whole or self.named or self.only)

    @property
    def selection(self) -> Selection:
        return Selection(frozenset(self.only), self.excludes, frozenset(self.left_out))


@dataclass
class Reach:
    """Attributes:
    orphans: Sidecars whose files are gone.
    undo_files: Each is the `file` of its target.
    errors: By the real path of what could not be walked.
    mirrors: The folders of the `store` that were met.
    left_out: If old checksums were asked, the real paths of the files that they object to.
    """

    store: Store | None = None
    excludes: Patterns = field(default_factory=Patterns)
    files: list[Target] = field(default_factory=list)
    orphans: list[Target] = field(default_factory=list)
    sets: dict[str, FolderTarget] = field(default_factory=dict)
    guards: dict[str, FolderTarget] = field(default_factory=dict)
    undo_files: list[Target] = field(default_factory=list)
    errors: dict[str, Outcome] = field(default_factory=dict)
    mirrors: set[str] = field(default_factory=set)
    left_out: set[str] | None = None

    @property
    def store_folder(self) -> str | None:
        return self.store.folder if self.store else None

    def sidecar_for(self, path: str) -> str:
        folder, name = os.path.split(path)
        return os.path.join(self.store.mirror(folder) if self.store else folder, sidecar_name(name))
