"""Recognise members that were renamed and damaged too, by a sample of their sectors."""

from __future__ import annotations

from collections import Counter, defaultdict
from contextlib import suppress

from eccstream.disk.reading import no_progress
from eccstream.parity.sectors import blank_crcs, read_sectors, table_crcs
from eccstream.repair.judgement import same_time
from eccstream.sets.census import Census
from eccstream.sets.joined import NOWHERE
from eccstream.sets.stored import StoredSet
from eccstream.stripes.kernels import new_bytes

_SAMPLES = 16
_MOST_SHARERS = 64
"""A sector that more files have in common tells none of them apart, and would cost time."""


def find_damaged_moves(census: Census, stored: StoredSet, eager: bool) -> bool:
    """Adopt each file with the size, the time and most sectors of a member that is gone.

    One that lacks the time is only noted in `Census.lookalikes`. Any other stays new, and the
    member is rebuilt beside it, which does no harm. If the member is about to be forgotten
    instead, be `eager`: then the time alone is enough too.
    """
    manifest, listing = census.manifest, census.listing
    wanted = [m for m in sorted({*census.gone(), *census.differing}) if manifest.sizes[m]]
    sizes = Counter(manifest.sizes[member] for member in wanted)
    new = [entry for entry in census.new() if listing.sizes[entry] in sizes]
    # A file that differs is worth a look only if it has the size of some other member.
    differing = [
        census.places[member]
        for member in census.differing
        if sizes[size := listing.sizes[census.places[member]]] > (size == manifest.sizes[member])
    ]
    alike = _alike(census, stored, wanted, [*new, *differing])

    resembling = {entry for entries in alike.values() for entry in entries}
    taken = {
        member: entry
        for entry in resembling.intersection(differing)
        if entry not in alike.get(member := census.claims[entry], ())
    }
    for member in taken:
        census.displace(member)
    if taken:
        census.find_by_content(no_progress)

    by_size: dict[int, list[int]] = defaultdict(list)
    for entry in new if eager else ():
        by_size[listing.sizes[entry]].append(entry)

    def adopt_one(member: int, entries: list[int]) -> None:
        for entry in entries if census.places[member] == NOWHERE else ():
            on_time = same_time(manifest.mtime_ns(member), listing.mtime_ns(entry))
            if on_time and census.is_new(entry):
                census.adopt(member, entry)
                census.differing.add(member)
                return

    moved = len(census.moved)
    for member, entries in alike.items():
        adopt_one(member, entries)
    for member in wanted if eager else ():
        adopt_one(member, by_size[manifest.sizes[member]][:_MOST_SHARERS])
    census.leave_overwritten(taken)
    free = set(filter(census.is_new, resembling))  # each serves one member, which may mend it
    for member, entries in alike.items():
        lacking = census.places[member] == NOWHERE and member not in census.twins
        if lacking and (usable := [entry for entry in entries if entry in free]):
            census.lookalikes[member] = usable[0]
            free.remove(usable[0])
    return bool(taken) or len(census.moved) > moved


def guess_by_size(census: Census) -> None:
    """Noise may spoil every sector of a moved file. Offer each lost member any file of its size."""
    manifest, used = census.manifest, set(census.lookalikes.values())
    free: dict[int, list[int]] = defaultdict(list)
    for entry in census.new():
        if census.listing.sizes[entry] and entry not in used:
            free[census.listing.sizes[entry]].append(entry)
    for member in census.gone():
        entries = free.get(manifest.sizes[member])
        if entries and member not in census.lookalikes and member not in census.twins:
            census.lookalikes[member] = entries.pop(0)


def _alike(
    census: Census, stored: StoredSet, members: list[int], entries: list[int]
) -> dict[int, list[int]]:
    """For each member, the entries that have its size and most of its sectors, the best first."""
    manifest, listing, sector_size = census.manifest, census.listing, stored.spread.sector_size
    holders: dict[tuple[int, int, int], list[int]] = defaultdict(list)
    for entry in entries:
        size, sector = listing.sizes[entry], new_bytes(1, sector_size)
        with suppress(OSError), listing.open(entry) as file:
            for number in _sample(size, sector_size):
                start = number * sector_size
                read_sectors(file, start, min(sector_size, size - start), sector)
                holders[size, number, int(table_crcs(sector)[0])].append(entry)

    body, sizes, alike = stored.body(), {listing.sizes[entry] for entry in entries}, {}
    for member in members:
        size, first = manifest.sizes[member], stored.offsets[member] // sector_size
        numbers = _sample(size, sector_size) if size in sizes else ()
        crcs = [(n, int(body.crcs(first + n, 1)[0][0])) for n in numbers]
        telling = [
            sharers
            for number, crc in crcs
            if len(sharers := holders.get((size, number, crc), [])) <= _MOST_SHARERS
            and crc not in blank_crcs(sector_size)
        ]
        likeness = Counter(entry for sharers in telling for entry in sharers)
        if best := [entry for entry, count in likeness.most_common() if 2 * count > len(telling)]:
            alike[member] = best
    return alike


def _sample(size: int, sector_size: int) -> range:
    sectors = -(-size // sector_size)
    return range(0, sectors, -(-sectors // _SAMPLES))
