"""What belongs on a disc beside our files, for whoever has to read them without eccstream."""

from __future__ import annotations

import os
from pathlib import Path

from eccstream.disk.output import AtomicFile, already_exists

_NAMES = "README.txt", "format.md", "magic.txt", "decoder.py"


def write_kit(folder: str) -> list[str]:
    """Return the paths. A file that is there with other content stops it before any write."""
    contents = {os.path.join(folder, name): _source(name).read_bytes() for name in _NAMES}
    wanted = {path: data for path, data in contents.items() if not _holds(path, data)}
    for path in filter(os.path.lexists, wanted):
        raise already_exists(path)
    os.makedirs(folder, exist_ok=True)
    for path, data in wanted.items():
        with AtomicFile(path, overwrite=False) as output:
            output.write(memoryview(data))
            output.commit()
    return list(contents)


def _holds(path: str, data: bytes) -> bool:
    alike = os.path.isfile(path) and os.path.getsize(path) == len(data)
    return alike and Path(path).read_bytes() == data


def _source(name: str) -> Path:
    """In a checkout, the format page is still among the docs."""
    installed = Path(__file__).with_name(name)
    return installed if installed.exists() else installed.parents[2] / "docs" / name
