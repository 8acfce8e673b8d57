"""The search for sectors at every byte, after a slip."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eccstream.kernel.hashes import crc32
from eccstream.kernel.twin.arguments import AnyBuffer, as_bytes, require
from eccstream.kernel.twin.sectors import LABEL, RESIDUE

_KNOWN = 0x80


def sight_sectors(
    data: AnyBuffer, limit: int, rules: tuple[int, bytes, int, int, int], /
) -> list[tuple[bytes, int, int, int, int, int]]:
    """The runs among the sectors that begin in the first `limit` bytes.

    A sector is sighted on two of three proofs: its kind is known, the next two labels continue
    its own, and it passes its CRC. A run is sectors sighted one after another that share their
    label, but for the place, and their origin: where place 0 would lie.

    Args:
        rules: A label's first byte. For each second byte, the sector's size over 32 (or 0 for no
            sector), plus 128 if its kind is known. A mask over the first 8 bytes, and the most
            that it may leave in a sector under 1 KiB. The place's lowest bit in the last word.

    Returns:
        For each run: place 0's label, the size, the origin, the first and last place, the count.
    """
    mark, kinds, count_mask, most_if_small, shift = rules
    data = as_bytes(data)
    require(limit >= 0, "no such limit")
    require(len(kinds) == 256, "there must be a kind for each byte")
    require(8 <= shift < 32, "no place lies there")
    if len(data) < LABEL:
        return []
    at_every_byte = sliding_window_view(data, LABEL)
    at = np.flatnonzero(at_every_byte[:limit, 0] == mark)
    kind = np.frombuffer(kinds, np.uint8)[data[at + 1]]
    at, kind = at[kind % _KNOWN > 0], kind[kind % _KNOWN > 0]
    labels = at_every_byte[at].view("<u4").astype(np.int64)
    size = 32 * (kind % _KNOWN).astype(np.int64)
    count = (labels[:, 0] | labels[:, 1] << 32).view(np.uint64) & count_mask
    keep = (at + size <= len(data)) & ((size >= 1024) | (count <= most_if_small))
    at, labels, size, known = at[keep], labels[keep], size[keep], kind[keep] >= _KNOWN

    continued = at + 2 * size < len(at_every_byte)
    for step in (1, 2):
        ahead = at_every_byte[np.where(continued, at + step * size, 0)].view("<u4")
        continued &= (ahead == labels + np.array([0, 0, step << shift])).all(axis=1)
    sighted, view = continued & known, data.data
    unproven = np.flatnonzero(continued != known)
    sighted[unproven] = [
        crc32(view[start : start + length]) == RESIDUE
        for start, length in zip(at[unproven].tolist(), size[unproven].tolist(), strict=True)
    ]
    at, labels, size = at[sighted], labels[sighted], size[sighted]
    if not len(at):
        return []

    place = labels[:, 2] >> shift
    labels[:, 2] -= place << shift
    origin = at - place * size
    keys = np.column_stack([labels, origin])
    starts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
    stops = np.append(starts[1:], len(at))
    identities = map(bytes, labels[starts].astype("<u4"))
    fields = size[starts], origin[starts], place[starts], place[stops - 1], stops - starts
    return list(zip(identities, *(field.tolist() for field in fields), strict=True))
