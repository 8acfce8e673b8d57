"""Take the sets out of a disc image or a tar, so that a repair can bring back their files."""

from __future__ import annotations

import os
from collections.abc import Iterator

from eccstream.container.joining import parity_files_in
from eccstream.disk.copies import Copies
from eccstream.disk.names import GUARD_FOLDER, SET_NAME
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import file_chunks
from eccstream.errors import DamageError, FormatError, UsageError, VersionError
from eccstream.sets.stored import StoredSet


def unpack_sets(copies: Copies, output: str) -> list[str]:
    """Return the new folders, each with just its parity: `output`, or numbered ones in it.

    All parts are taken for those of one guarded folder.
    """
    if os.path.lexists(output) and not (os.path.isdir(output) and not os.listdir(output)):
        raise UsageError(f"{output} is not empty; name a new folder for what is found")
    found = list(_sets_in(copies))
    groups = [{SET_NAME: stored} for stored in found if not stored.header.part]
    if parts := [stored for stored in found if stored.header.part]:
        groups.append(dict(_named(parts)))
    if not groups:
        raise FormatError("no set was found there; if you have one elsewhere, name it too")
    numbered = [os.path.join(output, str(number + 1)) for number in range(len(groups))]
    folders = numbered if len(groups) > 1 else [output]
    for folder, group in zip(folders, groups, strict=True):
        os.makedirs(folder, 0o700, exist_ok=True)
        for name, stored in group.items():
            os.makedirs(os.path.dirname(path := os.path.join(folder, name)), 0o700, exist_ok=True)
            with AtomicFile(path, overwrite=False, mode=0o600) as file:
                for chunk in file_chunks(stored.source):
                    file.write(chunk)
                file.commit()
    return folders


def _sets_in(copies: Copies) -> Iterator[StoredSet]:
    for source in parity_files_in(copies):
        try:
            yield StoredSet(source)
        except VersionError:
            raise
        except (FormatError, DamageError):
            pass  # a sidecar, or too little of a set


def _named(parts: list[StoredSet]) -> Iterator[tuple[str, StoredSet]]:
    """An image has lost their numbers, but each part lists those of the older ones beside it."""
    from eccstream.guard.parts import Label  # slow to import, and seldom needed

    older = {part: Label.of(part.manifest).others for part in parts}
    parts, number = sorted(parts, key=lambda part: max(older[part], default=0)), 0
    for part in parts:
        least = max([number, *older[part]]) + 1
        number = min((n for n in older[parts[-1]] if n >= least), default=least)
        name = f"part-{number:06}-{part.header.list_digest[:4].hex()}.eccs"
        yield os.path.join(GUARD_FOLDER, name), part
