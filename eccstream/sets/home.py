"""Which folder a set belongs to, if it was written somewhere else."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import PurePath

from eccstream.sets.manifest import TOP, Manifest
from eccstream.sets.request import Request


def home_for(request: Request) -> str:
    """What to record: nothing, a path down from the set's own folder, or else an absolute one."""
    folder, beside = PurePath(request.folder), os.path.dirname(request.path)
    if request.folder == beside:
        return ""
    return str(folder.relative_to(beside) if folder.is_relative_to(beside) else folder)


def find_home(request: Request, manifest: Manifest) -> tuple[Request, bool]:
    """Given a request for the folder that the set lies in, return the right one.

    The second result says whether that folder is the same or below it, by way of no link.
    """
    if not manifest.home:
        return request, True
    folder = os.path.realpath(os.path.join(request.folder, manifest.home))
    if _count_there(request.folder, manifest) > _count_there(folder, manifest):
        return request, True  # the set has been put in with its files
    near = folder == f"{request.folder.rstrip('/')}/{manifest.home}"
    shown = os.path.join(request.shown, manifest.home) if near else folder
    return replace(request, folder=folder, shown=shown), near


def _count_there(folder: str, manifest: Manifest) -> int:
    """How many of the set's topmost names a folder holds, if that is most of them; else 0."""
    names = [manifest.names[n] for n in range(1, len(manifest)) if manifest.parents[n] == TOP]
    count = sum(os.path.lexists(os.path.join(folder, name)) for name in names)
    return count if 2 * count > len(names) else 0
