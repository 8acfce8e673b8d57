"""What a container, sidecar or set is, and is sure to survive, without reading all of it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from eccstream import system
from eccstream.container.check import survey
from eccstream.container.seeking import measure
from eccstream.container.transfer import Source
from eccstream.disk.reading import DiskFile, open_regular
from eccstream.parity.spread import Spread
from eccstream.sets.manifest import TOP, Kind, Manifest
from eccstream.sets.spare import linked_members_in, spare_bytes
from eccstream.sets.stored import StoredSet
from eccstream.sidecar.layout import Layout
from eccstream.sidecar.reader import SidecarReader
from eccstream.stream.sector import Geometry, stripe_code
from eccstream.stream.strength import longest_run


@dataclass
class Facts:
    """Of a container whose frames differ, the code and what follows from it are the weakest's.

    Attributes:
        stripe_sectors: The sectors of one stripe, of which any `sure_sectors` may be lost.
        longest_run_bytes: One run of damage this long is mended wherever it lies.
        format: The oldest format whose readers can read all of it.
    """

    kind: Literal["container", "sidecar", "set", "guard"]
    code: str
    payload_bytes: int
    stored_bytes: int
    overhead: float | None
    sector_bytes: int
    stripe_sectors: int
    sure_sectors: int
    longest_run_bytes: int
    format: int = 1


@dataclass(kw_only=True)
class SetFacts(Facts):
    """The payload is all its files, of which there are `members`."""

    members: int


@dataclass(kw_only=True)
class SidecarFacts(Facts):
    """`name` is what its file was called when it was protected."""

    name: str


class Listed(NamedTuple):
    """A member. `xxh128` is a file's digest as ``xxhsum -H2`` prints it."""

    member: str
    kind: str
    size: int
    mtime_ns: int
    xxh128: str | None
    target: str | None

    @classmethod
    def of(cls, manifest: Manifest, entry: int) -> Listed:
        kind = Kind(manifest.kinds[entry])
        digest = manifest.digest(entry).hex() if kind == Kind.FILE else None
        found = manifest.path(entry), kind.name.lower(), manifest.sizes[entry]
        return cls(*found, manifest.mtime_ns(entry), digest, manifest.targets.get(entry))


def list_set(path: str) -> Iterator[Listed]:
    with open_regular(os.path.realpath(path)) as file:
        manifest = StoredSet(file).manifest
    return (Listed.of(manifest, entry) for entry in range(TOP + 1, len(manifest)))


def describe_container(source: Source) -> Facts:
    if isinstance(source, DiskFile):
        (payload, geometries), stored = measure(source), source.size
    else:
        geometries = set()
        found = survey(source, restore=lambda frame, _: geometries.add(frame.id.geometry))
        if found.end.loss:
            raise found.end.loss.error(found.end.report)
        payload, stored = found.end.report.payload_bytes, found.size
    weakest = _weakest(geometries)
    code = stripe_code(weakest.spec)
    return Facts(
        "container",
        weakest.name,
        payload,
        stored,
        stored / payload - 1 if payload else None,
        weakest.sector_size,
        code.length,
        code.sure_erasures,
        _run_of(weakest),
        max(geometry.spec.format for geometry in geometries),
    )


def _run_of(geometry: Geometry) -> int:
    return longest_run(geometry.spec, geometry.stripes, geometry.sector_size)


def _weakest(geometries: Iterable[Geometry]) -> Geometry:
    return min(geometries, key=lambda geometry: (_run_of(geometry), geometry.name))


def describe_sidecar(path: str) -> SidecarFacts:
    with open_regular(os.path.realpath(path)) as stored:
        header = SidecarReader(stored, head_only=True).header
    facts = describe_parity(header.layout, stored.size)
    return SidecarFacts(**vars(facts), name=system.decode_name(header.name))


def describe_set(path: str, folder: str) -> SetFacts:
    with open_regular(path) as file:
        stored = StoredSet(file)
    facts, total = describe_parity(stored.spread, file.size), sum(stored.manifest.sizes)
    facts.kind, facts.payload_bytes = "set", total
    facts.overhead = file.size / total if total else None
    facts.longest_run_bytes = spare_bytes(
        stored.manifest, stored.spread, linked_members_in(folder, stored.manifest)
    )
    return SetFacts(**vars(facts), members=stored.manifest.count_files())


def describe_parity(layout: Layout | Spread, stored: int) -> Facts:
    code = stripe_code(layout.spec)
    whole_file = layout.sectors <= code.longest_run * layout.stripes
    return Facts(
        "sidecar",
        str(layout.spec),
        layout.size,
        stored,
        stored / layout.size if layout.size else None,
        layout.sector_size,
        code.length,
        code.sure_erasures,
        layout.size if whole_file else longest_run(layout.spec, layout.stripes, layout.sector_size),
        layout.spec.format,
    )
