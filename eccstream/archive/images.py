"""Take the sets out of a disc image or a tar, so that a repair can bring back their files."""

from __future__ import annotations

import os

from eccstream.container.joining import parity_files_in
from eccstream.disk.copies import Copies
from eccstream.disk.names import SET_NAME
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import file_chunks
from eccstream.errors import DamageError, FormatError, UsageError, VersionError
from eccstream.sets.stored import StoredSet


def unpack_sets(copies: Copies, output: str) -> list[str]:
    """Return the new folders, each with just its set: `output`, or numbered ones in it."""
    if os.path.lexists(output) and not (os.path.isdir(output) and not os.listdir(output)):
        raise UsageError(f"{output} is not empty; name a new folder for what is found")
    found = []
    for source in parity_files_in(copies):
        try:
            found += [] if StoredSet(source).header.part else [source]
        except VersionError:
            raise
        except (FormatError, DamageError):
            pass  # a sidecar, or too little of a set
    if not found:
        raise FormatError("no set was found there; if you have one elsewhere, name it too")
    folders = (
        [os.path.join(output, str(n + 1)) for n in range(len(found))] if found[1:] else [output]
    )
    for folder, source in zip(folders, found, strict=True):
        os.makedirs(folder, 0o700, exist_ok=True)
        with AtomicFile(os.path.join(folder, SET_NAME), overwrite=False, mode=0o600) as file:
            for chunk in file_chunks(source):
                file.write(chunk)
            file.commit()
    return folders
