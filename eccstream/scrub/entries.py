"""Sort what a folder holds into the user's files and ours, which a name alone may not tell."""

from __future__ import annotations

import os
import stat

from eccstream import system
from eccstream.container.check import survey
from eccstream.disk.names import (
    CONTAINER_SUFFIX,
    SET_NAME,
    SET_SUFFIX,
    SIDECAR_SUFFIX,
    UNDO_SUFFIX,
    has_suffix,
    is_apple_double,
    is_ours,
    match_names,
    sidecar_name,
    strip_suffix,
)
from eccstream.disk.reading import DiskFile, open_regular, read_around
from eccstream.errors import EccError
from eccstream.repair.differences import is_blank
from eccstream.repair.undo.stored import is_undo_file
from eccstream.stream.losses import NotOursError
from eccstream.stream.sector import LABEL_SIZE, FrameId, could_begin_stream, read_label

Entries = dict[str, os.DirEntry[str]]


def list_entries(folder: str, *, may_be_absent: bool = False) -> Entries:
    if may_be_absent and (os.path.islink(folder) or not os.path.lexists(folder)):
        return {}
    with os.scandir(folder) as entries:
        return {entry.name: entry for entry in sorted(entries, key=lambda entry: entry.name)}


def folders_in(entries: Entries) -> set[str]:
    folders = (entry for entry in entries.values() if entry.is_dir(follow_symlinks=False))
    return {
        e.name for e in folders if system.kind_of(e.stat(follow_symlinks=False)) == stat.S_IFDIR
    }


def users_files(entries: Entries) -> list[str]:
    return [
        name
        for name, entry in entries.items()
        if entry.is_file(follow_symlinks=False)
        and (not is_undo_entry(entry) if has_suffix(name, UNDO_SUFFIX) else not is_ours(name))
    ]


def sidecars_in(stored: Entries) -> Entries:
    return {
        name: entry
        for name, entry in stored.items()
        if has_suffix(name, SIDECAR_SUFFIX)
        and not (entry.is_dir(follow_symlinks=False) or is_apple_double(entry.path))
    }


def match_sidecars(files: list[str], sidecars: Entries) -> dict[str, str]:
    """A copy to another disk may have changed the case of a name, or the form of its accents."""
    owners = {sidecar_name(name): name for name in files} if sidecars else {}
    return {owners[own]: found for own, found in match_names(owners, sidecars).items()}


def is_undo_entry(entry: os.DirEntry[str]) -> bool:
    """A file of the user's may have such a name too, and may have had its sidecar for years."""
    return has_suffix(entry.name, UNDO_SUFFIX) and is_undo_file(entry.path)


def is_set_link(entry: os.DirEntry[str]) -> bool:
    return entry.name == SET_NAME and entry.is_symlink()


def was_ours(name: str, entries: Entries, stored: Entries) -> bool:
    """An older release takes our sets and undo files for the user's, and gives them sidecars."""
    if not is_ours(name):
        return False
    if has_suffix(name, UNDO_SUFFIX) and name not in entries:
        served = strip_suffix(name, UNDO_SUFFIX)
        return served in entries or served + SET_SUFFIX in stored
    return name in entries or name.lower() == SET_NAME


def is_foreign(path: str) -> bool:
    """Whether a file holds something, and none of it is a sector of ours."""
    try:
        with open_regular(path) as file:
            if not (looks_like_container(file) or is_blank(file) or is_apple_double(path)):
                survey(file)
    except NotOursError:
        return True
    except (EccError, OSError):
        pass
    return False


def is_container(path: str) -> bool:
    try:
        with open_regular(path) as file:
            return looks_like_container(file)
    except OSError:
        return False


def looks_like_container(file: DiskFile) -> bool:
    """A walk cannot search every file for sectors, so it goes by the name and the first label."""
    label = bytearray(LABEL_SIZE)
    read_around(file, memoryview(label), 0, [])
    labelled = could_begin_stream(label) and FrameId.parse(read_label(label)) is not None
    return labelled or (has_suffix(file.path, CONTAINER_SUFFIX) and not is_apple_double(file.path))
