"""Work out in memory what the members of a set should hold, from what is left of them."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import cached_property

from eccstream.disk.copies import Copies
from eccstream.disk.reading import KnownBadError, RandomAccess, is_unreadable
from eccstream.match.terms import Seen, Source
from eccstream.parity.borrowing import Search
from eccstream.parity.faults import FaultMap
from eccstream.parity.lone_flips import guess_lone_flips
from eccstream.parity.rebuild import Mended, rebuild
from eccstream.parity.sectors import Part, read_sectors
from eccstream.parity.spread import Spread
from eccstream.sets.files import Files
from eccstream.sets.joined import JoinedFiles
from eccstream.sets.manifest import Manifest
from eccstream.sets.stored import StoredSet
from eccstream.stripes.code import stripe_code
from eccstream.stripes.kernels import new_bytes, new_digest
from eccstream.stripes.load import stripe_load
from eccstream.stripes.repair import Health

_SPARE_CHECKS = 40
"""With this many checks to spare, a stripe's losses cannot be solved once in 2**40 times."""
_STEP = 1 << 20


class Recovery(ExitStack):
    """Nothing is written. Close it when done.

    Attributes:
        sources: For each member that is not intact at its recorded path.
        lacking: Those of which no file holds the content.
        resyncs: For those that have a file, the slips in it.
    """

    def __init__(
        self,
        stored: StoredSet,
        files: Files,
        sources: Mapping[int, Source],
        copies: Copies | None = None,
    ) -> None:
        super().__init__()
        self._search = Search(copies, stored.offsets, stored.manifest.sizes) if copies else None
        self.stored, self.manifest, self.files = stored, stored.manifest, files
        self.sources = dict(sources)
        self._twins = _twins(self.manifest, sources)
        sizes = self.manifest.sizes
        inexact = (member for member, source in sources.items() if not source.exact)
        self.lacking = {m for m in inexact if sizes[m] and m not in self._twins}
        self.resyncs: dict[int, int] = {}
        self._mended: Mended | None = None

    def reads_from(self, member: int, file: Seen) -> bool:
        """Whether the member's `parts` say how this very file differs."""
        return member in self.lacking and self.sources[member].file == file

    def take_as_mended(self, member: int, file: Seen) -> None:
        """What was worked out for the member no longer fits its file."""
        if member in self.lacking:
            self.sources[member] = Source(file, exact=True)
            self.lacking.remove(member)

    def parts(self, member: int) -> Iterator[Part]:
        """What it should hold. Only its digest can vouch for that."""
        size, step = self.manifest.sizes[member], _STEP - _STEP % self.stored.spread.sector_size
        return (self._part(member, at, min(step, size - at)) for at in range(0, size, step))

    def _part(self, member: int, start: int, length: int) -> Part:
        offset, sector_size = self.stored.offsets[member] + start, self.stored.spread.sector_size
        if member not in self.lacking:
            sectors = new_bytes(-(-length // sector_size), sector_size)
            missing = read_sectors(self._as_found, offset, length, sectors)
            part = Part.intact(start, sectors.reshape(-1)[:length], sector_size)
            part.health[missing] = Health.LOST
        elif ((part := self.mend().read(offset, length)).health == Health.LOST).any():
            faults = self._faults.faults(offset // sector_size, len(part.health))
            part = guess_lone_flips(part, *faults)
        return part._replace(offset=start)

    def is_whole(self, member: int) -> bool:
        state = new_digest()
        for part in self.parts(member):
            state.update(part.data.data)
        return state.digest() == self.manifest.digest(member)

    def read(self, member: int, buffer: memoryview, into: int) -> int:
        """Some of what `parts` gives."""
        if member not in self.lacking:
            return self._as_found.read_some(buffer, self.stored.offsets[member] + into)
        sector_size = self.stored.spread.sector_size
        start, stop = into - into % sector_size, into + min(len(buffer), _STEP)
        stop = min(stop + -stop % sector_size, self.manifest.sizes[member])
        data = self._part(member, start, stop - start).data[into - start :][: len(buffer)]
        buffer[: len(data)] = data.data
        return len(data)

    @property
    def data(self) -> RandomAccess:
        """All members end to end, as they should be."""
        if self.lacking:
            self.mend()  # once, before any thread reads
        return JoinedFiles(self.manifest.sizes, self.stored.offsets, self.read)

    def mend(self) -> Mended:
        """The first call reads the bands that hold damage once more, and solves them."""
        if self._mended is None:
            self._note_faults()
            mended = rebuild(self._as_found, self._faults, self.stored.body(), search=self._search)
            self._mended = self.enter_context(mended)
        return self._mended

    @property
    def capacity_used(self) -> float:
        return self._mended.capacity_used if self._mended else 0.0

    @cached_property
    def sure_load(self) -> float | None:
        """The share of the parity that it takes to do without all that is lacking, if it can."""
        spread = self.stored.spread
        worst = worst_stripe(spread, self.stored.offsets, self.lacking)
        sure = worst <= sure_losses(spread) and not self.stored.check().loss
        return load_of(spread, worst) if sure else None

    @cached_property
    def _faults(self) -> FaultMap:
        return self.enter_context(FaultMap(self.stored.spread))

    @cached_property
    def _as_found(self) -> JoinedFiles:
        return JoinedFiles(self.manifest.sizes, self.stored.offsets, self._read_source)

    def _note_faults(self) -> None:
        body = self.stored.body()
        for member in sorted(self.lacking):
            extent = self.stored.offsets[member], self.manifest.sizes[member]
            seen = self.sources[member].file
            with ExitStack() as stack:
                file = None
                with suppress(OSError):  # its own outcome says why it cannot be had any more
                    file = seen and stack.enter_context(self.files.open(seen))
                if file:
                    self.resyncs[member] = self._faults.inspect(file, *extent, body).resyncs
                else:
                    self._faults.gone(*extent)

    def _read_source(self, member: int, buffer: memoryview, into: int) -> int:
        """What cannot be had reads as bad blocks, so that it does not stop the others."""
        member = self._twins.get(member, member)
        source, size = self.sources.get(member), self.manifest.sizes[member]
        try:
            if source is None:
                return self.files.read(self.manifest.path(member), size, None, buffer, into)
            if source.file is None or not (source.exact or member in self.resyncs):
                raise KnownBadError(len(buffer), "is gone")
            with self.files.open(source.file) as file:
                if source.exact:
                    return file.read_some(buffer, into)
                aligned = self._faults.aligned(file, self.stored.offsets[member], size)
                return aligned.read_some(buffer, into)
        except OSError as error:
            if is_unreadable(error):
                raise
            raise KnownBadError(len(buffer), str(error.strerror)) from None


def worst_stripe(spread: Spread, offsets: array[int], lost: Iterable[int]) -> int:
    """The most sectors that one stripe loses with these members."""
    return spread.worst_stripe((offsets[member], offsets[member + 1]) for member in lost)


def sure_losses(spread: Spread) -> int:
    """The most sectors that a stripe may lose, wherever they lie in it."""
    code = stripe_code(spread.spec)
    return max(code.sure_erasures, code.redundancy - _SPARE_CHECKS)


def load_of(spread: Spread, lost_sectors: int) -> float:
    return stripe_load(stripe_code(spread.spec), lost_sectors, 0, spread.sector_size)


def _twins(manifest: Manifest, sources: Mapping[int, Source]) -> dict[int, int]:
    """For members that lack an intact file, another member with the same content that has one."""
    wanted = {member for member, source in sources.items() if not source.exact}
    sizes = {manifest.sizes[member] for member in wanted} - {0}
    holders = {
        manifest.digest(member): member
        for member, size in enumerate(manifest.sizes if sizes else ())
        if size in sizes and member not in wanted
    }
    return {m: holders[manifest.digest(m)] for m in wanted if manifest.digest(m) in holders}
