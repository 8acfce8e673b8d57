"""From sectors to frames, in any order. There is no I/O here but the shelf's.

A frame's sectors go on a pile, which is mended once no more of it can be expected. If that fails,
they wait on the shelf for those of the next round.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import Protocol

from eccstream.lazy import np
from eccstream.net.oneshot.gathering import IDENTITY, MOST_PILES, Pile, split_sectors
from eccstream.net.oneway.parcels import MOST_WIRE
from eccstream.stream.mending import NEAR_LABEL, Frame, read_damaged, read_sound
from eccstream.stream.sector import (
    FULL_SECTOR,
    LABEL_SIZE,
    MARK,
    PLACE_BIT,
    FrameId,
    is_sealed,
    read_label,
)

MOST_SECTORS = 2 * MOST_WIRE // FULL_SECTOR  # one frame that waits, and the next
_NEXT_PLACE = 1 << PLACE_BIT


class Shelf(Protocol):
    """Keeps sectors by their frame's labels, for as long as it has room."""

    def put(self, identity: int, sectors: bytes, /) -> None: ...

    def take(self, identity: int, /) -> bytes: ...


class Collector:
    """Takes sectors and the time. Ask for `frames` every few hundred, which bounds the memory."""

    def __init__(self, shelf: Shelf) -> None:
        self._shelf = shelf
        self._piles: dict[int, Pile] = {}
        self._displaced: list[Pile] = []
        self._mended = deque[int](maxlen=MOST_PILES)
        self._count = 0

    def feed(self, sector: bytes, now: float) -> None:
        label = read_label(sector)
        identity, place = label & IDENTITY, label >> PLACE_BIT
        pile = self._piles.get(identity)
        if pile and _contradicts(pile, place, sector):
            self._displaced.append(self._piles.pop(identity))
            pile = None
        if not pile and (frame_id := _frame_of(label)):
            pile = self._piles[identity] = Pile(frame_id, self._count, now)
        if pile and place < pile.geometry.sectors:
            self._count += pile.add(place, sector, self._count, now)

    def frames(self, now: float, is_over: Callable[[Pile], bool] | None = None) -> Iterator[Frame]:
        """Those that are over, by their own signs or by `is_over`. A lost one has no payload."""
        over, self._displaced, held = self._displaced, [], 0
        latest_first = sorted(self._piles.values(), key=lambda pile: -pile.fed_at_count)
        for rank, pile in enumerate(latest_first):
            held += len(pile.sectors)
            is_crowded_out = held > MOST_SECTORS or rank >= MOST_PILES
            if is_crowded_out or pile.is_over(self._count, now) or (is_over and is_over(pile)):
                over.append(self._piles.pop(pile.id.bits))
        for pile in sorted(over, key=lambda pile: pile.began_at_count):
            if frame := self._mend(pile):
                yield frame

    def _mend(self, pile: Pile) -> Frame | None:
        identity, earlier = pile.id.bits, split_sectors(self._shelf.take(pile.id.bits))
        places = {read_label(sector) >> PLACE_BIT: sector for sector in earlier}
        if not any(_contradicts(pile, *placed) for placed in places.items()):
            for place, sector in places.items():
                pile.add(place, sector, self._count, pile.fed)
        frame = _read(pile) if pile.has_enough else Frame(pile.id)
        if frame.payload is not None:
            self._mended.append(identity)
        elif pile.is_a_start and identity not in self._mended:
            self._shelf.put(identity, b"".join(pile.sectors.values()))
        else:
            return None  # strays, or late doubles
        return frame


def _read(pile: Pile) -> Frame:
    wire = pile.joined()
    if frame := read_sound(pile.id, memoryview(wire)):
        return frame
    sectors = np.frombuffer(wire, np.uint8).reshape(-1, FULL_SECTOR)
    return read_damaged(pile.id, np.arange(len(sectors)), sectors)


def _contradicts(pile: Pile, place: int, sector: bytes) -> bool:
    """Whether it is of another frame, which has the same labels by chance."""
    other = pile.sectors.get(place, sector)
    return other != sector and is_sealed(other) and is_sealed(sector)


def _frame_of(label: int) -> FrameId | None:
    """The frame that a label names, if that can be a parcel."""
    frame_id = FrameId.parse(label)
    if not frame_id or frame_id.geometry.sector_size != FULL_SECTOR:
        return None
    fits = 0 <= label >> PLACE_BIT < frame_id.geometry.sectors <= MOST_WIRE // FULL_SECTOR
    return frame_id if fits else None


class Slicer:
    """Finds the sectors in the bytes of a serial line, which may flip, lose or add some."""

    def __init__(self) -> None:
        self._rest = b""
        self._expected = self._due = 0  # the label that should come next, and where

    def sectors(self, data: bytes) -> list[bytes]:
        data, at, found = self._rest + data, 0, []
        while at + FULL_SECTOR <= len(data):
            sector, end = data[at : at + FULL_SECTOR], at + FULL_SECTOR
            label = read_label(sector)
            if not (is_sound := _frame_of(label) and is_sealed(sector)):
                if end + LABEL_SIZE > len(data):
                    break
                label = self._true_label(label, read_label(data, end) - _NEXT_PLACE)
            if label:
                found.append(label.to_bytes(LABEL_SIZE, "little") + sector[LABEL_SIZE:])
                self._expected, self._due = label + _NEXT_PLACE, end
            # A damaged sector may have lost bytes, and then the next begins inside it.
            stop = self._due if self._due > at else end
            mark = -1 if is_sound else data.find(MARK, at + 1, stop)
            at = stop if mark < 0 else mark
        self._rest, self._due = data[at:], self._due - at
        return found

    def _true_label(self, label: int, by_the_next: int) -> int:
        """That of a damaged sector, going by its neighbours; 0 if it is no sector."""
        guesses = (label,) if label == by_the_next else (self._expected, by_the_next)
        near = (guess for guess in guesses if (guess ^ label).bit_count() <= NEAR_LABEL)
        return next(filter(_frame_of, near), 0)
