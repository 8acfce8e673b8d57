"""Refuse arguments that do not go together, before anything is read."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from eccstream.codes.spec import LONG_CODE
from eccstream.disk.names import GUARD_FOLDER, SET_NAME, SET_SUFFIX, SIDECAR_SUFFIX, has_suffix
from eccstream.disk.output import StrPath
from eccstream.endpoints import STANDARD, is_stream
from eccstream.errors import UsageError
from eccstream.reasons import Reason, because
from eccstream.scrub.commands import Accept, Command, Copy, Protect, Scope, Verify
from eccstream.scrub.set_finder import is_guard_store
from eccstream.sets.place import is_set_file


def name_of(path: StrPath | None) -> str | None:
    """A shell leaves the `~` in `--store=~/x` as it is."""
    name = None if path is None else os.fsdecode(path)
    is_literal = name is None or os.path.lexists(name.partition(os.sep)[0])
    return name if name is None or is_literal else os.path.expanduser(name)


def takes_streams(command: Command) -> bool:
    """A pipe or a device can hold a container."""
    return isinstance(command, Verify | Copy)


def check_arguments(command: Command, scope: Scope, paths: Sequence[str], recursive: bool) -> None:
    """`paths` are those of the scope that are no devices."""
    if scope.set_file is not None:
        _check_set_file(command, scope, scope.set_file, paths)
    if isinstance(command, Protect) and scope.whole:
        for path in paths:
            if not (os.path.isdir(path) or (command.update and has_suffix(path, SET_SUFFIX))):
                raise UsageError(f"a set protects a folder, and {path} is not one")
        if command.spec and command.spec.format != LONG_CODE.format:
            raise UsageError(
                f"a set needs a long code, such as bch or bch:511,448, and not {command.spec}"
            )
    walked = any(os.path.isdir(p) and not _is_taken_whole(command, scope, p) for p in paths)
    if isinstance(command, Copy) and (len(paths) != 1 or walked):
        raise UsageError("an output takes the repair of one file or one set; name just one")
    for path in paths:
        if os.path.isdir(path) and not (recursive or _is_taken_whole(command, scope, path)):
            raise because(Reason.IS_FOLDER, UsageError(f"{path} is a folder"))
        # Among other names a FIFO is one bad file, which does not stop the rest.
        if (path == STANDARD or len(paths) == 1) and is_stream(path) and not takes_streams(command):
            reason = (
                Reason.NOT_A_FILE if isinstance(command, Protect | Accept) else Reason.NEEDS_OUTPUT
            )
            raise because(reason, UsageError(f"{path} is not a regular file"))


def _is_taken_whole(command: Command, scope: Scope, folder: str) -> bool:
    """Whether it needs no walk, and so no -r."""
    if isinstance(command, Protect | Accept):
        return scope.whole or isinstance(command, Accept)
    in_store = scope.store is not None and (
        isinstance(command, Copy) or is_guard_store(scope.store)
    )
    has_set = scope.set_file or os.path.isfile(os.path.join(folder, SET_NAME))
    around = Path(os.path.realpath(folder), GUARD_FOLDER).parents
    return bool(has_set or in_store) or any(is_guard_store(str(up / GUARD_FOLDER)) for up in around)


def _check_set_file(command: Command, scope: Scope, set_file: str, paths: Sequence[str]) -> None:
    if isinstance(command, Protect) and not scope.whole:
        raise UsageError("only a set can be given a name; sidecars go into a store")
    if scope.store is not None:
        raise UsageError("a set is either named or in a store; give one of the two")
    if has_suffix(set_file, SIDECAR_SUFFIX):
        raise UsageError(
            "only a block device's sidecar can be named; a file's lies beside it, or in a store"
        )
    has_folder = isinstance(command, Protect) or any(map(os.path.isdir, paths))
    if has_folder and (len(paths) != 1 or os.path.isfile(paths[0])):
        raise UsageError("a set belongs to one folder; name just that one")
    if not (has_suffix(set_file, SET_SUFFIX) or is_set_file(set_file)):
        raise UsageError(f"the name of a set ends in {SET_SUFFIX}, and {set_file} does not")
