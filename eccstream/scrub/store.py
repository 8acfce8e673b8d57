"""A store: a folder that mirrors a tree, with a sidecar in place of each file.

It remembers the top of its tree, so that a command on any part of the tree finds the right
sidecars, and so that a second tree cannot overwrite them.
"""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from eccstream import system
from eccstream.disk.marker import record_top, recorded_top
from eccstream.disk.names import SIDECAR_SUFFIX, STORE_MARKER, is_working_file
from eccstream.errors import EccError, UsageError
from eccstream.reasons import Reason, because


class Store:
    """Nothing is written before `begin`."""

    def __init__(self, folder: str, paths: Sequence[str], *, writing: bool) -> None:
        """`paths` are the files and folders to work on."""
        self.folder = os.path.realpath(folder)
        if not os.path.isdir(self.folder) and (not writing or os.path.lexists(self.folder)):
            cause = "no store is there; is its disk mounted?"
            raise because(Reason.NO_STORE, NotADirectoryError(errno.ENOTDIR, cause, folder))
        self.is_new = not os.path.lexists(os.path.join(self.folder, STORE_MARKER))
        if self.is_new and not writing:
            cause = f"is no store, since it has no {STORE_MARKER}; is its disk mounted?"
            raise because(Reason.NO_STORE, FileNotFoundError(errno.ENOENT, cause, folder))
        self.is_new &= any(map(os.path.exists, paths))
        recorded = recorded_top(self.folder)
        try:
            self.top = os.path.commonpath([_folder_of(path) for path in paths])
        except ValueError:
            raise UsageError("one store serves one drive; give each a run and a store") from None
        self._has_new_top = False
        if recorded and _holds(recorded, self.top):
            self.top = recorded
        elif self.folder != self.top and _holds(self.folder, self.top):
            raise UsageError(f"the tree lies inside the store {folder}; name a store of its own")
        elif writing and recorded and (os.path.exists(recorded) or not self._fits()):
            raise EccError(
                f"{folder} is the store of {recorded}; give each tree a store of its own, or if "
                f"that tree is now {self.top}, remove {os.path.join(folder, STORE_MARKER)}"
            )
        else:
            self._has_new_top = writing and any(map(os.path.exists, paths))

    def begin(self) -> None:
        """Make the store if it is new, and record its tree."""
        if self._has_new_top:
            os.makedirs(self.folder, _mode_like(self.top), exist_ok=True)
            record_top(self.folder, self.top)

    def mirror(self, folder: str) -> str:
        """Where the sidecars of a folder's files are."""
        return os.path.normpath(os.path.join(self.folder, os.path.relpath(folder, self.top)))

    def covers(self, folder: str) -> bool:
        return _holds(self.top, folder)

    def remove_empty(self, mirrors: Iterable[str]) -> None:
        """Remove those of these folders that hold nothing, and the ones above that this empties."""
        for mirror in sorted(mirrors, reverse=True) if self.folder != self.top else ():
            inside = os.path.join(mirror, "")
            with suppress(OSError):
                check_folders(self.folder, inside)
                for folder, _ in _folders_below(self.folder, inside, None):
                    if os.path.basename(folder) != "lost+found":
                        os.rmdir(folder)

    def _fits(self) -> bool:
        """Whether the store looks like a mirror of `top`, and so its tree has moved there."""
        names = [name for name in os.listdir(self.folder) if not is_working_file(name)]
        paths = (os.path.join(self.top, name.removesuffix(SIDECAR_SUFFIX)) for name in names)
        return 2 * sum(map(os.path.lexists, paths)) > len(names) or not names


def check_folders(store: str, sidecar: str, *, create_like: str | None = None) -> None:
    """Refuse a symbolic link on the way from a store to a sidecar: it could lead anywhere.

    With `create_like`, the path of the sidecar's file, make the folders that are not there.
    """
    for folder, like in reversed(list(_folders_below(store, sidecar, create_like))):
        if like:
            with suppress(FileExistsError):
                os.mkdir(folder, _mode_like(like))
        if os.path.islink(folder):
            raise OSError(errno.ELOOP, "is a symbolic link inside the store; remove it", folder)


def _folders_below(store: str, path: str, original: str | None) -> Iterator[tuple[str, str | None]]:
    while len(path := os.path.dirname(path)) > len(store):
        original = original and os.path.dirname(original)
        yield path, original


def _mode_like(folder: str) -> int:
    """Parity gives away what files hold, so a private folder gets a private mirror."""
    return system.mode_without_acl(folder) & 0o777 | stat.S_IRWXU


def _folder_of(path: str) -> str:
    """The real folder that a command on `path` works in."""
    real = os.path.realpath(path)
    return real if os.path.isdir(real) else os.path.dirname(real)


def _holds(folder: str, path: str) -> bool:
    return os.path.join(path, "").startswith(os.path.join(folder, ""))
