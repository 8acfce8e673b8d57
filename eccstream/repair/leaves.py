"""The digest by which an undo file knows a content: the digest of the digests of its leaves.

A repair so takes the leaves' digests while it looks for damage, and reads again only those that
it changes.
"""

from __future__ import annotations

from eccstream.disk.reading import RandomAccess, file_chunks
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer, digest, new_digest

LEAF = 1 << 20
_UNKNOWN = bytes(DIGEST_SIZE)


class Leaves:
    """The digests of those leaves of a content that are known."""

    def __init__(self) -> None:
        self._digests = bytearray()
        self._state, self._next = new_digest(), 0

    def __getitem__(self, offset: int) -> bytes | None:
        at = offset // LEAF * DIGEST_SIZE
        found = bytes(self._digests[at : at + DIGEST_SIZE])
        return found if found and found != _UNKNOWN else None

    def __setitem__(self, offset: int, found: bytes) -> None:
        at = offset // LEAF * DIGEST_SIZE
        self._digests += bytes(max(0, at - len(self._digests)))
        self._digests[at : at + DIGEST_SIZE] = found

    def add(self, offset: int, data: Buffer) -> None:
        """Take some of the content. A whole leaf is known once it has come without a break."""
        view = memoryview(data)
        if offset != self._next:
            skipped = -offset % LEAF
            self._state, self._next, view = new_digest(), offset + skipped, view[skipped:]
        while part := view[: LEAF - self._next % LEAF]:
            self._state.update(part)
            self._next, view = self._next + len(part), view[len(part) :]
            if self._next % LEAF == 0:
                self[self._next - LEAF], self._state = self._state.digest(), new_digest()

    def copy(self) -> Leaves:
        other = Leaves()
        other._digests += self._digests
        return other

    def digest(self, size: int) -> bytes:
        """Of a content of this size, whose leaves must all be known."""
        digests = bytes(self._digests[: -(-size // LEAF) * DIGEST_SIZE])
        return digests if len(digests) == DIGEST_SIZE else digest(digests)


def content_digest(file: RandomAccess) -> bytes:
    """Nothing, if the file ends sooner or later than it should."""
    leaves, offset = Leaves(), 0
    for leaf in file_chunks(file, size=LEAF, skip_unreadable=False):
        leaves[offset], offset = digest(leaf), offset + len(leaf)
    return leaves.digest(offset) if offset == file.size else b""
