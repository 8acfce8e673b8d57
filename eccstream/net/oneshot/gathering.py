"""Put sectors that came as datagrams back in order, by their labels. There is no I/O here.

Each frame's sectors go on a pile. The pile that is due leaves once no more of it can be expected,
with zeros for what is missing. This only arranges bytes: the decoder mends and verifies them, so
a wrong choice here ends in an error, never in wrong output.
"""

from __future__ import annotations

from collections.abc import Iterator

from eccstream.stream.descriptor import Descriptor, capacity
from eccstream.stream.frame import stored_descriptor
from eccstream.stream.sector import (
    FULL_SECTOR,
    LABEL_SIZE,
    PLACE_BIT,
    FrameId,
    is_sealed,
)
from eccstream.stream.sequence import Expected

DISORDER = 4096
"""A sector is given up once this many others have come since the latest of its frame."""
QUIET_SECONDS = 1.0
"""Or once its time on the link is this long past: a busy sender stalls for less."""
MOST_FRAME_SECTORS = 1 << 17
MOST_SECTORS = 2 * MOST_FRAME_SECTORS  # 256 MiB: one frame that waits, and the next
MOST_PILES = 256  # enough for the shortest frames in the greatest disorder

_LOSSES_IN_A_ROW = 32  # at a slow rate, a pause of this many sectors is not yet the end
SECTORS_OF_A_START = 8  # fewer, with nothing after them, are strays and no transfer
IDENTITY = (1 << PLACE_BIT) - 1


def split_sectors(data: bytes) -> list[bytes]:
    return [data[at : at + FULL_SECTOR] for at in range(0, len(data), FULL_SECTOR)]


class Pile:
    """The sectors of one frame that have come so far."""

    def __init__(self, frame_id: FrameId, count: int, now: float) -> None:
        self.id, self.geometry = frame_id, frame_id.geometry
        self.sectors: dict[int, bytes] = {}
        self.descriptor: Descriptor | None = None
        self.began = self.fed = now
        self.began_at_count = self.fed_at_count = count
        self.highest = 0
        self.ends = 0, self.geometry.data_sectors - 1

    @property
    def has_enough(self) -> bool:
        """No code mends a frame from fewer sectors than hold its data."""
        return len(self.sectors) >= self.geometry.data_sectors

    @property
    def is_a_start(self) -> bool:
        return len(self.sectors) >= min(SECTORS_OF_A_START, self.geometry.data_sectors)

    def add(self, place: int, sector: bytes, count: int, now: float) -> bool:
        """Whether it fills a gap. A sound copy replaces an earlier one, and a damaged never."""
        earlier = self.sectors.get(place)
        if earlier is None:
            self.fed, self.fed_at_count = now, count + 1
            self.highest = max(self.highest, place)
        elif earlier == sector or not is_sealed(sector):
            return False
        self.sectors[place] = sector
        if place in self.ends and not self.descriptor:
            self.descriptor = stored_descriptor(self.id, place, sector)
        return earlier is None

    def is_over(self, count: int, now: float) -> bool:
        """Whether no more of it can be expected, when `count` sectors have come in all."""
        if len(self.sectors) == self.geometry.sectors or count - self.fed_at_count > DISORDER:
            return True
        # An outage may hide the rest, so allow twice the time that the rest would take.
        pace = (self.fed - self.began) / len(self.sectors)
        to_come = 2 * (self.geometry.sectors - self.highest) + _LOSSES_IN_A_ROW
        return now - self.fed > QUIET_SECONDS + to_come * pace

    def joined(self) -> bytes:
        blank = bytes(FULL_SECTOR)
        return b"".join([self.sectors.get(place, blank) for place in range(self.geometry.sectors)])


class Gatherer:
    """Takes datagrams and the time, and gives the frames of the first container, in order."""

    def __init__(self) -> None:
        self._piles: dict[int, Pile] = {}
        self._gone: dict[int, int] = {}  # the latest frames that left, and at what count
        self._previous: Pile | None = None
        self._expected = Expected()
        self._count = self._held = 0

    @property
    def ended(self) -> bool:
        """Whether a frame has left that says it is the last. If none says so, the decoder must."""
        return bool(self._previous and self._previous.descriptor and self._previous.descriptor.last)

    def feed(self, datagram: bytes, now: float) -> None:
        """Take one datagram. What is not a sector, or has come before, is ignored."""
        if len(datagram) != FULL_SECTOR:
            return
        label = int.from_bytes(datagram[:LABEL_SIZE], "little")
        pile = self._piles.get(label & IDENTITY) or self._new_pile(label, datagram, now)
        if pile is None or (place := label >> PLACE_BIT) >= pile.geometry.sectors:
            return
        if pile.add(place, datagram, self._count, now):
            self._count += 1
            self._held += 1
        if self._held > MOST_SECTORS:
            self._drop_stalest()

    def frames(self, now: float) -> Iterator[bytes]:
        """The frames that are ready."""
        while not self.ended and (pile := self._ready(now)):
            yield self._release(pile)

    def rest(self) -> Iterator[bytes]:
        """Whatever is left of the container, when nothing more will come."""
        while not self.ended and (pile := self._best_left()):
            yield self._release(pile)

    def heard_at(self) -> float | None:
        """When the latest sector came that may be the container's; None before it has begun."""
        piles = [
            pile
            for pile in self._piles.values()
            if pile.is_a_start and (not pile.descriptor or self._lies_ahead(pile.descriptor))
        ]
        return max((pile.fed for pile in (*piles, self._previous) if pile), default=None)

    def _ready(self, now: float) -> Pile | None:
        hopeful = [p for p in self._due() if p.has_enough or not p.is_over(self._count, now)]
        if hopeful:
            best = max(hopeful, key=_claim) if self._previous else self._first_of(hopeful)
            return best if best.is_over(self._count, now) else None
        # The frame that is due is lost once a later one is in, and stragglers have had their time.
        passed = any(
            pile.has_enough
            and (self._count - pile.fed_at_count > DISORDER or now - pile.fed > QUIET_SECONDS)
            for pile in self._further_on()
        )
        return self._best_left() if passed else None

    def _first_of(self, starts: list[Pile]) -> Pile:
        """The one that began first, or what is left of a container that was sent before it.

        That must fail: to pass on to the next would give a wrong file for the one that is awaited.
        """
        first = min(starts, key=lambda pile: pile.began_at_count)
        for pile in self._piles.values():
            came_before = pile.is_a_start and pile.fed_at_count <= first.began_at_count
            if came_before and not _may_follow(pile, first):
                return pile
        return first

    def _best_left(self) -> Pile | None:
        if not self._previous and (whole := [pile for pile in self._due() if pile.has_enough]):
            return self._first_of(whole)
        offsets = self._further_on()
        earliest = min(offsets, key=offsets.__getitem__, default=None)
        return max(self._due(), key=_claim, default=earliest)

    def _due(self) -> Iterator[Pile]:
        """The piles that may be the next frame."""
        expected = self._expected
        return (
            pile
            for pile in self._piles.values()
            if pile.id.serial == expected.serial
            and (not pile.descriptor or expected.is_met_by(pile.descriptor))
        )

    def _further_on(self) -> dict[Pile, int]:
        """The piles that their descriptors put later in this container, and at what offset."""
        return {
            pile: pile.descriptor.offset
            for pile in self._piles.values()
            if pile.descriptor and not pile.descriptor.first and self._lies_ahead(pile.descriptor)
        }

    def _lies_ahead(self, descriptor: Descriptor) -> bool:
        expected = self._expected
        ours = expected.shares_container(descriptor) and descriptor.offset >= expected.offset
        return ours or not self._previous

    def _new_pile(self, label: int, datagram: bytes, now: float) -> Pile | None:
        frame_id = FrameId.parse(label)
        if frame_id is None or not is_sealed(datagram):
            return None
        geometry, place = frame_id.geometry, label >> PLACE_BIT
        fits = place < geometry.sectors <= MOST_FRAME_SECTORS
        if (
            not fits
            or geometry.sector_size != FULL_SECTOR
            or self._is_late(frame_id, place, datagram)
        ):
            return None
        if len(self._piles) >= MOST_PILES:
            self._drop_stalest()
        pile = self._piles[frame_id.bits] = Pile(frame_id, self._count, now)
        return pile

    def _is_late(self, frame_id: FrameId, place: int, datagram: bytes) -> bool:
        """Whether it is of a frame that has left. A later frame may have the same labels."""
        left_at = self._gone.get(frame_id.bits)
        if left_at is None or self._count - left_at > DISORDER:
            return False
        descriptor = None if place else stored_descriptor(frame_id, place, datagram)
        return not (descriptor and self._lies_ahead(descriptor))

    def _drop_stalest(self) -> None:
        self._remove(min(self._piles.values(), key=lambda p: (p.has_enough, p.fed_at_count)))

    def _remove(self, pile: Pile) -> None:
        self._held -= len(self._piles.pop(pile.id.bits).sectors)

    def _release(self, pile: Pile) -> bytes:
        frame = pile.joined()
        self._remove(pile)
        self._gone.pop(pile.id.bits, None)
        self._gone[pile.id.bits] = self._count
        if len(self._gone) > MOST_PILES:
            del self._gone[next(iter(self._gone))]
        if pile.descriptor:
            self._expected = Expected.after(pile.descriptor)
        else:
            length, first = capacity(pile.geometry), not self._previous
            self._expected = self._expected.after_labels(pile.id, length, first=first)
        self._previous, pile.sectors = pile, {}
        return frame


def _may_follow(pile: Pile, first: Pile) -> bool:
    """Whether it can be a later frame of the same container, which only arrived early."""
    if pile.descriptor:
        return pile.descriptor.container.startswith(first.id.tag_bytes)
    return bool(pile.id.serial) and not (first.descriptor and first.descriptor.last)


def _claim(pile: Pile) -> tuple[bool, int]:
    """A link to the frame before is proof. Without one, the larger pile is the likelier."""
    return bool(pile.descriptor and not pile.descriptor.first), len(pile.sectors)
