"""Which folder a set belongs to, if it was written somewhere else."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath

from eccstream import system
from eccstream.repair.judgement import same_time
from eccstream.sets.manifest import TOP, Manifest
from eccstream.sets.place import Place

_SAMPLE = 8
"""Every folder of a tree may be asked, so each gets few calls."""


def home_for(place: Place) -> str:
    """What to record: nothing, a path down from the set's own folder, or else an absolute one."""
    folder, beside = PurePath(place.folder), os.path.dirname(place.path)
    if place.folder == beside:
        return ""
    home = folder.relative_to(beside) if folder.is_relative_to(beside) else folder
    return system.with_slashes(str(home))


def find_home(place: Place, manifest: Manifest) -> tuple[Place, bool]:
    """Given the folder that the set lies in, return the right one.

    The second result says whether that is the same or below it, by way of no link.
    """
    if not manifest.home:
        return place, True
    folder = os.path.realpath(os.path.join(place.folder, manifest.home))
    if _count_there(place.folder, manifest) >= max(1, _count_there(folder, manifest)):
        return place, True  # the set has been put in with its files, or with a copy of them
    near = folder == place.full(manifest.home)
    return replace(place, folder=folder, shown=place.show(manifest.home) if near else folder), near


def has_moved_to(folder: str, manifest: Manifest) -> bool:
    """Whether most of a sample of the files lie below this folder, with their sizes and times."""
    files = manifest.files()
    sample, found = files[:: max(1, len(files) // _SAMPLE)], 0
    for member in sample:
        with suppress(OSError):
            status = os.lstat(os.path.join(folder, manifest.path(member)))
            same_size = status.st_size == manifest.sizes[member]
            found += same_size and same_time(manifest.mtime_ns(member), status.st_mtime_ns)
    return 2 * found > len(sample)


def _count_there(folder: str, manifest: Manifest) -> int:
    """How many of the set's topmost names a folder holds, if that is most of them; else 0."""
    names = [manifest.names[n] for n in range(1, len(manifest)) if manifest.parents[n] == TOP]
    count = sum(os.path.lexists(os.path.join(folder, name)) for name in names)
    return count if 2 * count > len(names) else 0
