"""Piece a container together from the sectors that its copies hold, wherever in them they lie.

The result is only a guess, to be decoded like any damaged container: its digests decide.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, chain, pairwise

from eccstream.disk.copies import Copies
from eccstream.disk.reading import RandomAccess, file_chunks, read_around
from eccstream.lazy import np
from eccstream.stream.descriptor import DESCRIPTOR_SIZE, SIDECAR, Descriptor, capacity
from eccstream.stream.frame import unmask
from eccstream.stream.scanner import LOOKAHEAD, Scanner, Streak
from eccstream.stream.sector import FULL_SECTOR, SERIALS, FrameId, residuals, words
from eccstream.stream.window import Window
from eccstream.stripes.kernels import Bytes, Mask


@dataclass
class _Piece:
    """Sectors of one frame that lie in step.

    Attributes:
        root: The name of its container, if its descriptor or the piece before it tells.
        offset: Of its frame in the payload; without a `root`, a guess.
    """

    source: RandomAccess
    id: FrameId
    streak: Streak
    root: bytes | None = None
    offset: int = 0
    descriptor: Descriptor | None = None

    def read(self, start: int, stop: int) -> tuple[Bytes, Mask]:
        """The sectors at these places, and which of them are sound."""
        sectors = np.zeros((stop - start, self.streak.size), np.uint8)
        read_around(
            self.source, sectors.reshape(-1).data, self.streak.origin + start * self.streak.size, []
        )
        labelled = (words(sectors)[:, :3] == self.id.labels(np.arange(start, stop))).all(axis=1)
        return sectors, labelled & (residuals(sectors) == 0)

    def find_its_place(self, previous: _Piece | None) -> None:
        self.descriptor = next(self._descriptors(), None)
        self.offset = self.id.serial * capacity(self.id.geometry)
        if self.descriptor:
            self.root, self.offset = self.descriptor.container, self.descriptor.offset
        elif previous and previous.root:
            geometry, ended = previous.id.geometry, previous.descriptor and previous.descriptor.last
            gap = round((self.streak.origin - previous.streak.origin) / geometry.wire_size)
            follows = (
                gap > 0 and not ended and (previous.id.serial + gap) % SERIALS == self.id.serial
            )
            if follows or (gap == 0 and previous.id.bits == self.id.bits):
                self.root, self.offset = previous.root, previous.offset + gap * capacity(geometry)

    def _descriptors(self) -> Iterator[Descriptor]:
        geometry = self.id.geometry
        spots = [(0, -(-DESCRIPTOR_SIZE // geometry.body_size), 0)]
        if geometry.sector_size == FULL_SECTOR:
            spots.append((geometry.data_sectors - 1, geometry.data_sectors, -DESCRIPTOR_SIZE))
        for start, stop, at in spots:
            if self.streak.first <= start and stop <= self.streak.last + 1:
                sectors, sound = self.read(start, stop)
                found = Descriptor.unpack(unmask(self.id, sectors)[at:][:DESCRIPTOR_SIZE])
                if sound.all() and found.fits(self.id):
                    yield found


class Joined:
    """One container's frames end to end. Each sector is from the first piece that has it sound."""

    def __init__(self, pieces: list[_Piece]) -> None:
        """Where two frames claim one place, that of the earlier piece wins."""
        known = {piece.id.bits: piece.offset for piece in reversed(pieces) if piece.root}
        frames: dict[int, list[_Piece]] = defaultdict(list)
        for piece in pieces:
            frames[piece.offset if piece.root else known.get(piece.id.bits, piece.offset)].append(
                piece
            )
        self._frames: list[list[_Piece]] = []
        for _, rivals in sorted(frames.items()):
            alike = [piece for piece in rivals if piece.id.bits == rivals[0].id.bits]
            if self._frames and self._frames[-1][0].id.bits == alike[0].id.bits:
                self._frames[-1] += alike  # the offset of one of them was a guess
            else:
                self._frames.append(alike)
        sizes = (frame[0].id.geometry.wire_size for frame in self._frames)
        self._starts = list(accumulate(sizes, initial=0))
        self.size = self._starts[-1]

    def read_some(self, buffer: memoryview, offset: int) -> int:
        if offset >= self.size or not buffer:
            return 0
        number = bisect_right(self._starts, offset) - 1
        pieces, into = self._frames[number], offset - self._starts[number]
        size, count = pieces[0].streak.size, min(len(buffer), self._starts[number + 1] - offset)
        first, end = into // size, -(-(into + count) // size)
        sectors, settled = np.zeros((end - first, size), np.uint8), np.zeros(end - first, bool)
        for piece in pieces:
            start, stop = max(first, piece.streak.first), min(end, piece.streak.last + 1)
            rows = slice(start - first, stop - first)
            if start < stop and not settled[rows].all():
                found, sound = piece.read(start, stop)
                # One that fails its CRC may only have flipped bits, and so beats a blank.
                better = ~settled[rows] & (sound | ~sectors[rows].any(axis=1))
                sectors[rows][better] = found[better]
                settled[rows] |= sound
        buffer[:count] = sectors.reshape(-1).data[into % size :][:count]
        return count


def joined_with(file: RandomAccess, copies: Copies, name: str) -> Iterator[Joined]:
    """The container in `file` with more and more of the copies; nothing if it holds several."""
    pieces, sightings = _pieces_in(file), list[_Piece]()
    if not pieces or any(a.offset > b.offset for a, b in pairwise(p for p in pieces if p.root)):
        return
    unplaced = {piece.id.bits for piece in pieces if not piece.root}
    for round_ in copies.rounds({file.size}, name):
        sightings += chain.from_iterable(map(_pieces_in, round_))
        roots = {piece.root for piece in pieces if piece.root} or {
            piece.root for piece in sightings if piece.root and piece.id.bits in unplaced
        }
        firsts = {p.streak.origin for p in pieces if p.descriptor and p.descriptor.first}
        if len(roots) > 1 or (
            firsts and max(firsts) - min(firsts) >= pieces[0].id.geometry.wire_size
        ):
            return
        yield _join(next(iter(roots), None), pieces + sightings, unplaced)


def parity_files_in(copies: Copies) -> Iterator[Joined]:
    """Each sidecar and set of which the copies hold some part."""
    pieces = [piece for round_ in copies.rounds() for copy in round_ for piece in _pieces_in(copy)]
    by_root: dict[bytes | None, list[_Piece]] = defaultdict(list)
    for piece in pieces:
        by_root[piece.root].append(piece)
    unplaced = by_root.pop(None, [])
    for root, own in by_root.items():
        if any(piece.descriptor and piece.descriptor.flags & SIDECAR for piece in own):
            yield _join(root, own + unplaced, set())


def _join(root: bytes | None, pieces: list[_Piece], labels: set[int]) -> Joined:
    """Of a container's pieces, and those of no known container whose labels look like its own."""
    labels = labels | {piece.id.bits for piece in pieces if root and piece.root == root}

    def belongs(piece: _Piece) -> bool:
        if piece.root:
            return piece.root == root
        opens = root and piece.id.serial == 0 and root.startswith(piece.id.tag_bytes)
        return bool(opens) or piece.id.bits in labels

    return Joined(list(filter(belongs, pieces)))


def _pieces_in(source: RandomAccess) -> list[_Piece]:
    window, pieces = Window(0), list[_Piece]()
    scanner = Scanner(window)
    for chunk in file_chunks(source):
        for _ in window.take(chunk, lasting=True):
            scanner.scan_to(window.end - LOOKAHEAD)
            window.drop_before(scanner.scanned)
    scanner.scan_to(window.end)
    for streak in scanner:
        if frame_id := FrameId.parse(streak.identity):
            pieces.append(_Piece(source, frame_id, streak))
            pieces[-1].find_its_place(pieces[-2] if len(pieces) > 1 else None)
    return pieces
