"""Make a manifest of chosen entries of other manifests. No I/O."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from eccstream import system
from eccstream.sets.manifest import TOP, Kind, Manifest


class Entry(NamedTuple):
    manifest: Manifest
    number: int


def compose(
    chosen: Mapping[str, Entry], excludes: Sequence[str], home: str
) -> tuple[Manifest, list[Entry]]:
    """The entries under these paths, and where each member of the result came from.

    A folder on the way that is not chosen as one is taken from above the entry that needs it.
    """
    entries = dict(chosen)
    for path, (source, number) in chosen.items():
        while path and not _is_folder(entries.get(path := path.rpartition("/")[0])):
            entries[path] = Entry(source, number := source.parents[number])
    manifest, origins, numbers = Manifest(excludes, home), [], {"": TOP}
    for path in sorted(entries, key=lambda path: system.encode_name(path).split(b"/")):
        (source, number), (above, _, name) = entries[path], path.rpartition("/")
        numbers[path] = manifest.add_like(numbers[above], name, source, number)
        origins.append(entries[path])
    return manifest, origins


def _is_folder(entry: Entry | None) -> bool:
    return entry is not None and entry.manifest.kinds[entry.number] == Kind.FOLDER
