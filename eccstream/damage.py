"""Seeded damage of the kinds that disks and links do, to try a code on. It does no I/O."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from eccstream.errors import UsageError
from eccstream.stream.spans import DISK_BLOCK
from eccstream.stripes.kernels import Buffer, Indices, count_bits

Kind = Literal["run", "zeros", "cut", "insert"]

_CHUNK = 1 << 20
_MOST_FLIPS = 10**7


class Edit(NamedTuple):
    """Overwrite, zero, cut or insert `length` bytes at an offset of the undamaged input."""

    kind: Kind
    offset: int
    length: int


def flip_bits(data: bytearray, bits: Indices) -> None:
    """Flip bits in place; bit 0 is the lowest of the first byte."""
    np.bitwise_xor.at(np.frombuffer(data, np.uint8), bits >> 3, (1 << (bits & 7)).astype(np.uint8))


def flip_at_rate(data: bytearray, rate: float, rng: np.random.Generator) -> int:
    """Flip each bit in place with probability `rate`; return how many were."""
    bits = 8 * len(data)
    count = int(rng.binomial(bits, rate))
    if count:
        flip_bits(data, rng.choice(bits, count, replace=False))
    return count


def apply_edits(
    chunks: Iterable[Buffer], edits: list[Edit], rng: np.random.Generator
) -> Iterator[Buffer]:
    """Yield a stream with the edits made. An edit that begins inside another is moved behind it."""
    waiting = sorted(edits, key=lambda edit: edit.offset, reverse=True)
    position = skip = 0

    def begin_edits() -> Iterator[Buffer]:
        nonlocal skip
        while waiting and waiting[-1].offset <= position and not skip:
            kind, _, length = waiting.pop()
            skip = 0 if kind == "insert" else length
            for done in range(0, 0 if kind == "cut" else length, _CHUNK):
                size = min(_CHUNK, length - done)
                yield bytes(size) if kind == "zeros" else rng.bytes(size)

    for chunk in chunks:
        rest = memoryview(chunk)
        while rest:
            yield from begin_edits()
            step = min(len(rest), skip or (waiting[-1].offset - position if waiting else len(rest)))
            if skip:
                skip -= step
            else:
                yield rest[:step]
            rest, position = rest[step:], position + step
    waiting = [edit for edit in waiting if edit.kind == "insert"]
    skip = 0
    yield from begin_edits()


class Damage:
    """Damage for a stream of known size, drawn from a seed. Flips come first, then the edits."""

    def __init__(self, size: int, seed: int) -> None:
        self.edits: list[Edit] = []
        self.flips = 0
        self._size, self._rng = size, np.random.default_rng(seed)
        self._bits: Indices = np.empty(0, np.intp)
        self._rate = 0.0

    def add_flips(self, count: int, rate: float) -> None:
        """Flip `count` bits, and besides each bit with probability `rate`."""
        if count > min(8 * self._size, _MOST_FLIPS):
            most = min(8 * self._size, _MOST_FLIPS)
            raise UsageError(f"{count:,} flips are over the limit of {most:,}; give a rate instead")
        if count:
            self._bits = np.sort(self._rng.choice(8 * self._size, count, replace=False))
        self._rate = rate

    def add_lost_blocks(self, share: float) -> None:
        blocks = self._size // DISK_BLOCK
        chosen = self._rng.choice(blocks, round(share * blocks), replace=False).tolist()
        self.edits += [Edit("zeros", block * DISK_BLOCK, DISK_BLOCK) for block in sorted(chosen)]

    def add_edit(self, kind: Kind, length: int, offset: int | None) -> None:
        """Edit at `offset`, moved down as far as it must be to fit; if None, anywhere."""
        room = self._size - (0 if kind == "insert" else length)
        if min(room, length, offset or 0) < 0:
            raise UsageError(
                f"{length:,} bytes do not fit in a file of {self._size:,}; ask for fewer"
            )
        at = int(self._rng.integers(room + 1)) if offset is None else min(offset, room)
        self.edits.append(Edit(kind, at, length))

    def apply(self, chunks: Iterable[Buffer]) -> Iterator[Buffer]:
        self.edits = list(self._without_overlaps())
        return apply_edits(self._flip(chunks), self.edits, self._rng)

    def _without_overlaps(self) -> Iterator[Edit]:
        """The edits as they can be made: each behind the one before, and none past the end."""
        free = 0
        for kind, offset, length in sorted(self.edits, key=lambda edit: edit.offset):
            offset = max(offset, free)
            if kind != "insert":
                length = min(length, self._size - offset)
                free = offset + length
            if length:
                yield Edit(kind, offset, length)

    def _flip(self, chunks: Iterable[Buffer]) -> Iterator[Buffer]:
        position = 0
        for chunk in chunks:
            data = bytearray(chunk)
            low, high = self._bits.searchsorted([position, position + 8 * len(data)])
            flip_bits(data, self._bits[low:high] - position)
            flip_at_rate(data, self._rate, self._rng)
            changed = np.frombuffer(data, np.uint8) ^ np.frombuffer(chunk, np.uint8)
            self.flips += int(count_bits(changed))
            position += 8 * len(data)
            yield data
