"""Seeded damage of the kinds that disks and links do, to try a code on. It does no I/O."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from eccstream.stripes.kernels import Buffer, Indices

_CHUNK = 1 << 20


class Edit(NamedTuple):
    """Overwrite, zero, cut or insert `length` bytes at an offset of the undamaged input."""

    kind: Literal["run", "zeros", "cut", "insert"]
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
