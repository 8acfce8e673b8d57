"""How much a set could still bring back."""

from __future__ import annotations

import os
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate
from operator import sub

from eccstream.outcome import Outcome, Status
from eccstream.parity.sizing import sure_run
from eccstream.parity.spread import Spread
from eccstream.sets.listing import Listing
from eccstream.sets.manifest import Manifest
from eccstream.sets.recovery import load_of, sure_losses, worst_stripe
from eccstream.text import count_of, format_size

_SCATTER = 2
"""Damage to a file with several names lies in several places, and may meet itself in a stripe."""


def spare_bytes(
    manifest: Manifest, spread: Spread, names: Mapping[int, int], used: float = 0.0
) -> int:
    """The files' bytes that may be lost in any one place, with a share of the parity `used` up.

    Args:
        names: For each member that is a hard link of others, how many of them there are.
    """
    run, sector_size = sure_run(spread), spread.sector_size
    if run == spread.size and not used:
        return sum(manifest.sizes)
    if names:
        run = min(run, sure_losses(spread) * spread.stripes * sector_size)
    run = int(run * (1 - used))
    costs = [size + -size % sector_size for size in manifest.sizes]
    for member, count in names.items():
        costs[member] *= _SCATTER * count
    starts = list(accumulate(costs, initial=0))
    # A run may begin in the last byte of a file, and then takes all its padding along.
    waste = list(accumulate(map(sub, costs, manifest.sizes), initial=0))
    ends = (bisect_left(starts, start + run, hi=len(costs)) for start in starts[1:])
    most = max(map(sub, map(waste.__getitem__, ends), waste), default=0)
    # Or else no byte in it costs more than those of the dearest file.
    dearest = max((c / s for s, c in zip(manifest.sizes, costs, strict=True) if s), default=1)
    return min(sum(manifest.sizes), max(run - most, int(run / dearest) - sector_size, 0))


def linked_members(listing: Listing, claims: Sequence[int]) -> dict[int, int]:
    """As `spare_bytes` takes them. `claims` has each entry's member, or less than 0."""
    links = {claims[entry]: link for entry, link in listing.links.items() if claims[entry] >= 0}
    return _counted(links)


def linked_members_in(folder: str, manifest: Manifest) -> dict[int, int]:
    """The same without a listing. A set records no links, so it looks at the members it fits."""
    alike = defaultdict(list)
    for member in manifest.files():
        alike[manifest.digest(member), manifest.mtime_ns(member)].append(member)
    inodes: dict[int, Hashable] = {}
    for likeness, members in alike.items():
        for member in members if len(members) > 1 and manifest.sizes[members[0]] else ():
            inodes[member] = likeness
            with suppress(OSError):
                status = os.lstat(os.path.join(folder, manifest.path(member)))
                inodes[member] = status.st_dev, status.st_ino
    return _counted(inodes)


def _counted(inodes: Mapping[int, Hashable]) -> dict[int, int]:
    counts = Counter(inodes.values())
    return {member: counts[inode] for member, inode in inodes.items() if counts[inode] > 1}


def describe_spare(
    own: Outcome,
    manifest: Manifest,
    spread: Spread,
    names: Mapping[int, int],
    *,
    lost: set[int],
    edited: set[int],
    used: float,
) -> None:
    """Add to a set's own outcome what it can do without the `lost` and the share `used`."""
    if lost:
        offsets = manifest.offsets(spread.sector_size)
        used = max(used, load_of(spread, worst_stripe(spread, offsets, lost)))
    files, total = manifest.count_files(), sum(manifest.sizes)
    edited_bytes = sum(manifest.sizes[member] for member in edited)
    spare = spare_bytes(
        manifest, spread, names, 1.0 if own.status == Status.BEYOND_REPAIR else used
    )
    own.report.capacity_used = max(own.report.capacity_used, used)
    own.extras.update(
        {
            "members": files,
            "member_bytes": total,
            "spare_bytes": spare,
            "edited_bytes": edited_bytes,
        }
    )
    words = [own.message] if own.message else []
    if edited_bytes:
        words.append(
            f"{format_size(edited_bytes)} in {count_of(len(edited), 'edited file')} counts as lost"
        )
    whole = f"{format_size(total)} in {count_of(files, 'file')}"
    if spare or not total:
        amount = "all" if spare == total else format_size(spare)
        words.append(f"it can still bring back {amount} of {whole}")
    else:
        words.append(f"its parity is used up, so it can bring back no more of {whole}")
    own.message = "; ".join(words)
    warn_if_empty(own, manifest)


def warn_if_empty(own: Outcome, manifest: Manifest) -> None:
    if manifest.targets and not manifest.count_files():
        links = count_of(len(manifest.targets), "symbolic link")
        own.warn([f"{own.path} protects no file: its folder holds {links}, and none is followed"])
