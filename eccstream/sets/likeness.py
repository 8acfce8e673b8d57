"""Recognise members that were renamed and damaged too, by a sample of their sectors."""

from __future__ import annotations

from collections import Counter, defaultdict
from contextlib import suppress

from eccstream.files.judgement import same_time
from eccstream.sets.census import Census
from eccstream.sets.stored import StoredSet
from eccstream.sidecar.sectors import blank_crcs, read_sectors, table_crcs
from eccstream.stripes.kernels import new_bytes

_SAMPLES = 16
_MOST_SHARERS = 64
"""A sector that more files have in common tells none of them apart, and would cost time."""


def find_damaged_moves(census: Census, stored: StoredSet, eager: bool) -> bool:
    """Adopt each new file with the size, the time and most sectors of a member that is gone.

    Any other stays new, and the member is rebuilt beside it, which does no harm. If the member
    is about to be forgotten instead, be `eager`: then the time or the sectors are enough.
    """
    manifest, listing, sector_size = census.manifest, census.listing, stored.spread.sector_size
    gone = [member for member in census.gone() if manifest.sizes[member]]
    sizes = {manifest.sizes[member] for member in gone}
    holders: dict[tuple[int, int, int], list[int]] = defaultdict(list)
    by_size: dict[int, list[int]] = defaultdict(list)
    sector = new_bytes(1, sector_size)
    for entry in census.new():
        if (size := listing.sizes[entry]) in sizes:
            by_size[size].append(entry)
            with suppress(OSError), listing.open(entry) as file:
                for number in _sample(size, sector_size):
                    start = number * sector_size
                    read_sectors(file, start, min(sector_size, size - start), sector)
                    holders[size, number, int(table_crcs(sector)[0])].append(entry)

    body, found = stored.body(), False
    for member in gone if holders else ():
        size, first = manifest.sizes[member], stored.offsets[member] // sector_size
        crcs = [(n, int(body.crcs(first + n, 1)[0][0])) for n in _sample(size, sector_size)]
        telling = [
            entries
            for number, crc in crcs
            if len(entries := holders.get((size, number, crc), [])) <= _MOST_SHARERS
            and crc not in blank_crcs(sector_size)
        ]
        likeness = Counter(entry for entries in telling for entry in entries)
        if eager:
            likeness.update(dict.fromkeys(by_size[size][:_MOST_SHARERS], 0))
        for entry, alike in likeness.most_common():
            on_time = same_time(manifest.mtime_ns(member), listing.mtime_ns(entry))
            signs = on_time + (2 * alike > len(telling))
            if signs >= (1 if eager else 2) and census.is_new(entry):
                census.adopt(member, entry)
                census.differing.add(member)
                found = True
                break
    return found


def _sample(size: int, sector_size: int) -> range:
    sectors = -(-size // sector_size)
    return range(0, sectors, -(-sectors // _SAMPLES))
