"""The parity for what a user says must survive, or for the room that there is. No I/O."""

from __future__ import annotations

from bisect import bisect_left
from functools import partial
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple

from eccstream.codes.spec import parse_spec
from eccstream.errors import UsageError
from eccstream.parity.envelope import container_size
from eccstream.parity.sizing import padded, spread_for, spread_surviving, spread_within
from eccstream.parity.spread import Spread
from eccstream.sets.manifest import TOP, Kind, Manifest
from eccstream.sets.stored import Header
from eccstream.stripes.kernels import digest
from eccstream.text import format_size, parse_size, printable

EVERYTHING = parse_spec("bch:504,252")
"""As many checks as data, so it brings back all of any data, however much that grows."""


class Survive(NamedTuple):
    """Any one file, any one folder directly below the top, all, or so many bytes in one place."""

    loss: Literal["file", "folder", "all"] | int

    @classmethod
    def parse(cls, text: str | int) -> Survive:
        match str(text).lower():
            case "file" | "folder" | "all" as word:
                return cls(word)
        try:
            return cls(parse_size(str(text)))
        except UsageError:
            choices = "file, folder, all, or a size such as 4GiB"
            raise UsageError(
                f"what must survive is {choices}; not '{printable(str(text))}'"
            ) from None

    def spread(self, manifest: Manifest) -> Spread:
        if self.loss == "all":
            return spread_for(manifest.sizes, EVERYTHING)
        return spread_surviving(manifest.sizes, partial(self._run, manifest))

    def _run(self, manifest: Manifest, sector_size: int) -> int:
        """The most bytes of whole sectors that the loss can take."""
        sizes = manifest.sizes
        if isinstance(self.loss, int):
            ends, offsets = list(accumulate(sizes, initial=0)), manifest.offsets(sector_size)
            lasts = (bisect_left(ends, end + self.loss) - 1 for end in ends)
            padding = max(offsets[j] - ends[j] - offsets[i] + ends[i] for i, j in enumerate(lasts))
            return padded([self.loss + padding], sector_size) + 2 * sector_size  # for its two ends
        if self.loss != "folder":
            return padded([max(sizes)], sector_size)
        below = [entry for entry in range(1, len(manifest)) if manifest.parents[entry] == TOP]
        folders = [
            run
            for run in pairwise([*below, len(manifest)])
            if manifest.kinds[run[0]] == Kind.FOLDER
        ]
        if not folders:
            raise UsageError(
                "has no folder in it that could be lost; ask for a file, all or a size"
            )
        return max(padded(sizes[start:stop], sector_size) for start, stop in folders)


class Room(NamedTuple):
    """The set's file may have this size at most."""

    size: int

    def spread(self, manifest: Manifest) -> Spread:
        trial = Manifest.unpack(manifest.pack())
        for member in trial.files():  # digests that are not known yet, and will not compress
            trial.set_digest(member, digest(member.to_bytes(4)))
        list_size = len(trial.pack()) * 101 // 100 + 64

        def stored(spread: Spread) -> int:
            return container_size(Header(spread, list_size, b"").payload_size)

        if found := spread_within(manifest.sizes, lambda spread: stored(spread) <= self.size):
            return found
        least = format_size(1.01 * stored(spread_surviving(manifest.sizes, 1)))
        raise UsageError(f"no set of it fits in {format_size(self.size)}; it needs {least} or more")


Need = Survive | Room
