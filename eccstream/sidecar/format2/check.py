"""The check of format 2: front to back by the digests, and only on damage through the stripes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from functools import cached_property
from itertools import chain

from eccstream.disk.overlap import read_ahead
from eccstream.disk.reading import RandomAccess, no_progress
from eccstream.lazy import np
from eccstream.parity.body import Body
from eccstream.parity.faults import FaultMap, Inspection
from eccstream.parity.making import spread_body
from eccstream.parity.rebuild import Mended, rebuild
from eccstream.parity.scan import Chunk, chunk_size, scan
from eccstream.parity.sectors import Part, sectors_in, table_crcs
from eccstream.parity.spread import Spread
from eccstream.sidecar.check import FileCheck
from eccstream.stripes.kernels import digest


class SpreadCheck(FileCheck[Spread]):
    def _run(self, deep: bool) -> None:
        body = Body(self._sidecar.payload, self._sidecar.body_start, self._layout)
        self._digests = body.digests()
        self._damaged: dict[int, list[int]] = {}
        """For each chunk that needs mending, the offsets of its pieces that do."""
        self._scan(body)
        self._sidecar.check()
        self.report.resyncs = int(self._file.size > self._size)
        mended = self._mend() if self._damaged else None
        if deep and not self._lost:
            if mended:
                mended.make_room()
            with closing(spread_body(mended or self._file, self._layout, no_progress)) as fresh:
                self.parity_wrong = not self._sidecar.body_of(self._layout).matches(fresh)

    @cached_property
    def _fault_map(self) -> FaultMap:
        return self._stack.enter_context(FaultMap(self._layout))

    @cached_property
    def _inspection(self) -> Inspection:
        return Inspection(self._fault_map, self._file, 0, self._size)

    def _scan(self, body: Body) -> None:
        keep = bool(self._keep or self._intact)
        with closing(scan(self._file, self._layout, self._digests, keep=keep)) as batches:
            for chunk in chain.from_iterable(batches):
                if isinstance(chunk, int):
                    self._count_intact(chunk)
                else:
                    self._check(chunk, body)

    def _check(self, chunk: Chunk, body: Body) -> None:
        data, piece = chunk.data[: chunk.length], self._layout.piece_size
        for start in range(0, chunk.length, piece):
            if chunk.offset + start not in chunk.damaged:
                self._take_intact(chunk.offset + start, data[start : start + piece])
        if chunk.damaged:
            self._damaged[chunk.offset] = chunk.damaged
            self._inspect(chunk, body)

    def _inspect(self, chunk: Chunk, body: Body) -> None:
        size, piece = self._sector_size, self._layout.piece_size
        sectors = np.frombuffer(chunk.data, np.uint8).reshape(-1, size)
        missing = sectors_in(chunk.gaps, *sectors.shape)
        table, table_lost = body.crcs(chunk.offset // size, len(sectors))
        vouched = np.ones(len(sectors), bool)
        for offset in chunk.damaged:
            rows = slice((offset - chunk.offset) // size, (offset - chunk.offset + piece) // size)
            vouched[rows] = False
            if self._digests[offset // piece] is None:
                continue
            self._fault_map.suspect(offset, min(piece, self._size - offset))
            rewritten = not missing[rows].any()
            if not (rewritten or self.rewritten):
                ignored = missing if table_lost is None else missing | table_lost
                rewritten = bool((table_crcs(sectors[rows]) != table[rows])[~ignored[rows]].any())
            self._note_difference(rewritten=rewritten)
        self._inspection.check(chunk.offset, sectors, missing, table, table_lost, vouched)

    def _mend(self) -> Mended:
        self.report.resyncs = self._inspection.resyncs
        del self._inspection  # and with it the blocks that its search has kept
        aligned: RandomAccess = self._file  # two threads can read it only if it is not wrapped
        if self.report.resyncs or self._file.size != self._size:
            aligned = self._fault_map.aligned(self._file, 0, self._size)
        body = self._sidecar.body_of(self._layout)
        mended = rebuild(
            aligned, self._fault_map, body, impatient=self._impatient, search=self._search
        )
        self._stack.enter_context(mended)
        self.report.capacity_used = mended.capacity_used
        with closing(read_ahead(self._mended_pieces(mended))) as chunks:
            for parts in chunks:
                for part in parts:
                    if self._digests[part.offset // self._layout.piece_size] is None:
                        self._take_unchecked(part.offset, part.data.data)
                    else:
                        self._take(part)
        return mended

    def _mended_pieces(self, mended: Mended) -> Iterator[list[Part]]:
        piece = self._layout.piece_size
        for offset, damaged in self._damaged.items():
            chunk = mended.read(offset, min(chunk_size(self._layout), self._size - offset))
            parts = (chunk.within(start, piece) for start in damaged)
            yield [
                part.judged(digest(part.data) == self._digests[part.offset // piece])
                for part in parts
            ]
