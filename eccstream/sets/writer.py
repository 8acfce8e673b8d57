"""Write the file of a set."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager

from eccstream.container.check import refuse_to_replace
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import DiskFile, Progress, RandomAccess, no_progress
from eccstream.errors import EccError
from eccstream.parity.digesting import Digesting
from eccstream.parity.envelope import enveloped, write_container
from eccstream.parity.making import finished_body, spread_body
from eccstream.parity.spread import Spread
from eccstream.repair.journal import remove_journal
from eccstream.sets.manifest import Manifest
from eccstream.sets.stored import Header, StoredSet
from eccstream.stripes.kernels import Buffer, digest

Finish = Callable[[AtomicFile], object]


class MembersDiffer(EccError):
    """These `members` were not as their digests in the manifest say, so no set was written."""

    def __init__(self, members: list[int]) -> None:
        super().__init__("changed while it was being read; try again when it is at rest")
        self.members = members


def make_set(
    path: str,
    manifest: Manifest,
    spread: Spread,
    data: RandomAccess,
    progress: Progress,
    finish: Finish,
    *,
    part: bool = False,
) -> int:
    """Return its size. The one pass fills in the manifest's digests, and checks any that it has."""
    differing = []

    def take(member: int, found: bytes) -> None:
        if not manifest.known_digest(member):
            manifest.set_digest(member, found)
        elif manifest.digest(member) != found:
            differing.append(member)

    for member in manifest.files():
        if not manifest.sizes[member]:
            take(member, digest(b""))
    members = Digesting(data, manifest.offsets(spread.sector_size), manifest.sizes, take)
    with (
        _replacing(path, finish) as output,
        finished_body(members, spread, progress, os.path.dirname(path) or ".") as body,
    ):
        members.finish()
        if differing:
            raise MembersDiffer(sorted(differing))
        return _write(output, manifest.pack(), spread, body, part)


def write_set(path: str, old: StoredSet, data: RandomAccess, like: DiskFile) -> None:
    """Make a set anew as it was. The old one stays until the new one is whole."""
    body = spread_body(data, old.spread, no_progress, scratch_folder=os.path.dirname(path))
    with (
        _replacing(path, lambda new: new.copy_metadata(like, times=False)) as output,
        closing(body),
    ):
        _write(output, old.packed_list, old.spread, body, old.header.part)


@contextmanager
def _replacing(path: str, finish: Finish) -> Iterator[AtomicFile]:
    refuse_to_replace(path)
    with AtomicFile(path, overwrite=True, mode=0o600) as output:
        yield output
        finish(output)
        output.commit()
    remove_journal(path)


def _write(
    output: AtomicFile, packed_list: bytes, spread: Spread, body: Iterable[Buffer], part: bool
) -> int:
    header = Header(spread, len(packed_list), digest(packed_list), part)
    payload = enveloped(header.pack(), packed_list, body)
    return write_container(payload, header.payload_size, output.write)
