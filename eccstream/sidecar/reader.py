"""Read a sidecar, making the most of one that is itself beyond repair."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eccstream.errors import DamageError, FormatError, VersionError
from eccstream.files.reading import RandomAccess, file_chunks
from eccstream.sidecar.layout import HEADER_SIZE, Band, Header, malformed, name_length
from eccstream.stream.decoder import FILE_RULES, FrameDecoder
from eccstream.stream.events import End, Payload, Release, Verified
from eccstream.stripes.kernels import DIGEST_SIZE, Bytes, Mask, Words

_RULES = FILE_RULES._replace(max_frame=64 << 20)
_CHUNK = 1 << 20
_LEAST_LEFT = 8
"""A sidecar cut to less than one part in this many is not worth reading."""


class Record(NamedTuple):
    """What a sidecar holds for a band. A mask is None if the sidecar lost none of that part."""

    digest: bytes | None
    table: Words
    table_lost: Mask | None
    parity: Bytes
    parity_lost: Mask | None


class _Payload:
    """A sidecar's payload, read forwards, with its lost bytes marked."""

    def __init__(self, source: RandomAccess) -> None:
        self.decoder = FrameDecoder(_RULES, Release.SALVAGE, sidecar=True)
        events = self.decoder.run(file_chunks(source, size=_CHUNK))
        self._pieces = (event for event in events if isinstance(event, Payload))
        self._piece: Payload | None = Verified(0, memoryview(b""))

    def read(self, start: int, length: int) -> tuple[Bytes, Mask | None]:
        """The bytes, and which of them are lost if any are. They must not be changed."""
        stop, parts = start + length, []
        while self._piece and self._piece.offset < stop:
            offset, data = self._piece
            if part := data[max(0, start - offset) : stop - offset]:
                parts.append((max(0, offset - start), np.frombuffer(part, np.uint8)))
            if offset + len(data) >= stop:
                break
            self._piece = next(self._pieces, None)
        if len(parts) == 1 and len(parts[0][1]) == length:
            return parts[0][1], None
        result, lost = np.zeros(length, np.uint8), np.ones(length, bool)
        for at, array in parts:
            result[at : at + len(array)], lost[at : at + len(array)] = array, False
        return result, lost if lost.any() else None

    def read_whole(self, start: int, length: int) -> bytes | None:
        data, lost = self.read(start, length)
        return data.tobytes() if lost is None else None

    def drain(self) -> End:
        for _ in self._pieces:
            pass
        return self.decoder.end()


class SidecarReader:
    """Gives the header, then the records in order."""

    def __init__(self, source: RandomAccess) -> None:
        self._source = source
        self._payload = _Payload(source)
        with _blaming_the_sidecar():
            self.header = self._first_header() or self._last_header()
        self._position = HEADER_SIZE + len(self.header.name)
        # This also bounds the work that a made-up header can ask for by the sidecar's own size.
        if self.header.payload_size > _LEAST_LEFT * source.size:
            raise _ruined()

    @property
    def own(self) -> End:
        """The damage found so far in the sidecar itself."""
        return self._payload.decoder.end()

    def record(self, band: Band) -> Record:
        layout = self.header.layout
        digest, digest_lost = self._next(DIGEST_SIZE, DIGEST_SIZE)
        table, table_lost = self._next(4 * band.present, 4)
        parity, parity_lost = self._next(layout.parity_size(band.stripes), layout.sector_size)
        known = digest.tobytes() if digest_lost is None else self._spare_digest(band.number)
        return Record(known, table.view("<u4"), table_lost, parity, parity_lost)

    def finish(self) -> None:
        """Check the rest of the sidecar."""
        end = self._payload.drain()
        if not end.loss and end.size != self.header.payload_size:
            raise malformed()

    def _next(self, length: int, unit: int) -> tuple[Bytes, Mask | None]:
        data, lost = self._payload.read(self._position, length)
        self._position += length
        if lost is not None and not self.own.loss:
            raise malformed()
        return data, None if lost is None else lost.reshape(-1, unit).sum(axis=1) > 0

    def _first_header(self) -> Header | None:
        fixed = self._payload.read_whole(0, HEADER_SIZE)
        name = fixed and self._payload.read_whole(HEADER_SIZE, name_length(fixed))
        return None if fixed is None or name is None else Header.unpack(fixed, name)

    def _last_header(self) -> Header:
        whole = _Payload(self._source).drain()
        size = whole.size
        if not whole.loss:
            raise malformed()
        fixed = _Payload(self._source).read_whole(size - HEADER_SIZE, HEADER_SIZE)
        if fixed and whole.complete:
            length = name_length(fixed)
            name = _Payload(self._source).read_whole(size - HEADER_SIZE - length, length)
            if name is not None and (header := Header.unpack(fixed, name)).payload_size == size:
                return header
        raise _ruined()

    def _spare_digest(self, number: int) -> bytes | None:
        return self._ending.read_whole(
            self.header.payload_size - self.header.ending_size + number * DIGEST_SIZE, DIGEST_SIZE
        )

    @cached_property
    def _ending(self) -> _Payload:
        return _Payload(self._source)


def _ruined() -> DamageError:
    return DamageError(
        "its sidecar is damaged beyond repair, so the file cannot be checked; "
        "if the file is good, run protect -f"
    )


@contextmanager
def _blaming_the_sidecar() -> Iterator[None]:
    try:
        yield
    except VersionError as error:
        raise VersionError(f"its sidecar was {error}") from None
    except FormatError:
        raise FormatError(
            "what should be its sidecar is not one, or is ruined; replace it with protect -f"
        ) from None
