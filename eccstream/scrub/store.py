"""A store: a folder that mirrors a tree, with a sidecar in place of each file.

It remembers the top of its tree, so that a command on any part of the tree finds the right
sidecars, and so that a second tree cannot overwrite them.
"""

from __future__ import annotations

import errno
import os
from contextlib import suppress

from eccstream.errors import EccError
from eccstream.files.names import STORE_MARKER
from eccstream.files.output import AtomicFile
from eccstream.files.reading import open_regular

_LONGEST_PATH = 1 << 16


class Store:
    def __init__(self, folder: str, tops: list[str], *, writing: bool, force: bool) -> None:
        """`tops` are the real paths of the folders to work in."""
        self.folder = os.path.realpath(folder)
        if not (writing or os.path.isdir(self.folder)):
            raise NotADirectoryError(
                errno.ENOTDIR, "no store is there; is its disk mounted?", folder
            )
        recorded, self.top = self._recorded_top(), os.path.commonpath(tops)
        if recorded and os.path.commonpath([recorded, self.top]) == recorded:
            self.top = recorded
        elif writing:
            if recorded and not force and os.path.exists(recorded):
                raise EccError(
                    f"{folder} is the store of {recorded}; give each tree a store of its own, "
                    "or use -f if that tree has moved here"
                )
            os.makedirs(self.folder, exist_ok=True)
            with AtomicFile(os.path.join(self.folder, STORE_MARKER), overwrite=True) as marker:
                marker.write(os.fsencode(self.top))
                marker.commit()

    def mirror(self, folder: str) -> str:
        """Where the sidecars of a folder's files are."""
        return os.path.normpath(os.path.join(self.folder, os.path.relpath(folder, self.top)))

    def _recorded_top(self) -> str | None:
        try:
            with open_regular(os.path.join(self.folder, STORE_MARKER)) as marker:
                top = os.fsdecode(os.read(marker.descriptor, _LONGEST_PATH))
        except FileNotFoundError:
            return None
        return top if os.path.isabs(top) and "\0" not in top else None


def check_folders(store: str, sidecar: str, *, create: bool) -> None:
    """Refuse a symbolic link on the way from a store to a sidecar: it could lead anywhere."""
    folder = store
    for name in os.path.dirname(sidecar)[len(store) :].split(os.sep):
        folder = os.path.join(folder, name)
        if create:
            with suppress(FileExistsError):
                os.mkdir(folder)
        if os.path.islink(folder):
            raise OSError(errno.ELOOP, "is a symbolic link inside the store; remove it", folder)
