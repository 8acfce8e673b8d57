"""The check of format 1: band by band, each checked and mended as one grid."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from functools import cached_property, partial
from typing import NamedTuple

from eccstream.lazy import np
from eccstream.parity.borrowing import Borrowed
from eccstream.parity.payload import Payload
from eccstream.parity.sectors import Fault, Part, find_faults, table_crcs, table_turn
from eccstream.parity.slips import Aligned, Shifts, SlipFinder
from eccstream.sidecar.check import FileCheck
from eccstream.sidecar.format1.bands import BandData, Record, map_bands, records
from eccstream.sidecar.format1.layout import Band, Layout
from eccstream.stripes.code import stripe_code
from eccstream.stripes.kernels import Bytes, Indices, Mask, Words, digest
from eccstream.stripes.repair import Health, mend


class _Attempt(NamedTuple):
    """The result of mending a band, for each of its sectors in the file."""

    health: Bytes
    corrected: Indices
    capacity_used: float
    verified: bool


class BandCheck(FileCheck[Layout]):
    def _run(self, deep: bool) -> None:
        layout = self._layout
        recorded = records(self._sidecar, layout, self._sidecar.payload)
        self._slips = SlipFinder(self._file, layout.size, layout.sector_size)
        with closing(map_bands(partial(BandData, self._file, layout), layout)) as ahead:
            for data in ahead:
                record, sound = next(recorded), True
                if record.digest == data.digest and not data.missing.any():
                    for extent in data.band.extents:
                        self._take_intact(extent.offset, data.bytes_of(extent).data)
                elif record.digest is None:
                    sound = False
                    for extent in data.band.extents:
                        self._take_unchecked(extent.offset, data.bytes_of(extent).data)
                else:
                    data, sound = self._mend_band(data, record)
                if deep and sound:
                    self.parity_wrong |= not _is_made_of(record, data)
        self.report.resyncs = self._slips.resyncs

    def _mend_band(self, data: BandData, record: Record) -> tuple[BandData, bool]:
        """The band as far as it could be mended, and whether its digest holds."""
        faults, residuals = _faults(data, record)
        self._note_difference(
            rewritten=not data.missing.any() or bool(residuals[~data.missing].any())
        )
        wrong = data.missing | (residuals != 0)
        # Looking for slips is slow, so unless the size tells of one it waits for a failure.
        expect_slips = bool(self._slips.shifts)
        if expect_slips and self._relocate(data, record.table, wrong):
            faults, residuals = _faults(data, record)
        attempt = _attempt(data, record, faults, residuals)
        if not (attempt.verified or expect_slips):
            fresh = BandData(self._file, data.layout, data.band)
            wrong = fresh.missing | (_faults(fresh, record)[1] != 0)
            if self._relocate(fresh, record.table, wrong):
                data, attempt = fresh, _attempt(fresh, record, *_faults(fresh, record))
        if self._search and not attempt.verified:
            data, attempt, wrong = self._mend_with_copies(data.band, record)
        health, corrected, used, verified = attempt
        self.report.capacity_used = max(self.report.capacity_used, used)
        wrong |= (health != Health.CLEAN) & (health != Health.LOST)
        for extent in data.band.extents:
            rows = data.rows_of(extent)
            if verified and not wrong[rows].any():
                self._take_intact(extent.offset, data.bytes_of(extent).data)
                continue
            found = wrong[rows], health[rows], corrected[rows], verified
            self._take(Part(extent.offset, data.bytes_of(extent), self._sector_size, *found))
        return data, verified

    def _mend_with_copies(self, band: Band, record: Record) -> tuple[BandData, _Attempt, Mask]:
        """The band, how it went, and the sectors that are wrong in the file."""
        borrowed, rounds = self._borrowing
        while True:
            data = BandData(self._file, self._layout, band)
            wrong = data.missing | (_faults(data, record)[1] != 0)
            self._relocate(data, record.table, wrong)
            taken = np.zeros(band.present, bool)
            for extent in band.extents:
                rows = data.rows_of(extent)
                taken[rows] = borrowed.lay_over(
                    extent.offset // self._sector_size, data.sectors[rows]
                )
            data.missing[taken] = False
            attempt = _attempt(data, record, *_faults(data, record))
            attempt.health[taken & (attempt.health == Health.CLEAN)] = Health.REBUILT
            if attempt.verified or next(rounds, True):
                return data, attempt, wrong

    @cached_property
    def _borrowing(self) -> tuple[Borrowed, Iterator[None]]:
        """For all bands at once, so that each copy is searched only once."""
        assert self._search
        layout, size = self._layout, self._sector_size
        borrowed = self._stack.enter_context(Borrowed(self._search, size))
        for number, record in enumerate(
            records(self._sidecar, layout, Payload(self._sidecar.source))
        ):
            data = BandData(self._file, layout, layout.band(number))
            lacking = _faults(data, record)[0] >= Fault.CHANGED
            for extent in data.band.extents:
                rows = data.rows_of(extent)
                borrowed.note(extent.offset // size, record.table[rows], lacking[rows])
        return borrowed, borrowed.search()

    def _relocate(self, data: BandData, table: Words, bad: Mask) -> bool:
        """Read a band's sectors where they are found; False if no `bad` one is found elsewhere."""
        moved = False
        for extent in data.band.extents:
            rows = data.rows_of(extent)
            found = self._slips.locate(extent.offset, extent.length, table[rows], bad[rows])
            if found is not None:
                shifts, moved = Shifts(), True
                shifts.add(extent.offset, self._sector_size, found)
                data.missing[rows] = False
                data.read(Aligned(self._file, self._size, shifts), extent)
        return moved


def _faults(data: BandData, record: Record) -> tuple[Bytes, Words]:
    return find_faults(data.sectors, data.missing, record.table, record.table_lost)


def _attempt(data: BandData, record: Record, faults: Bytes, residuals: Words) -> _Attempt:
    code, band = stripe_code(data.layout.spec), data.band
    shape, in_file = data.grid.shape[:2], slice(band.absent, band.absent + band.present)
    data.grid[code.dimension :].reshape(-1)[:] = record.parity
    all_residuals, missing = np.zeros(shape, np.uint32), np.zeros(shape, bool)
    all_residuals.ravel()[in_file] = residuals
    # A short code has no erasure to spare for a sector that may be blank by right.
    missing.ravel()[in_file] = data.missing | ((faults == Fault.BLANK) & (residuals != 0))
    if record.parity_lost is not None:
        missing.ravel()[in_file.stop :] = record.parity_lost
    turn = table_turn(data.layout.sector_size)
    mended = mend(code, data.grid, slice(None), all_residuals, missing, turn)
    verified = digest(data.sectors) == record.digest
    health, corrected, used = mended.assess(verified)
    if not verified and record.table_lost is not None:
        unproven = np.broadcast_to(mended.lost | mended.unsure, shape).ravel()[in_file]
        health.ravel()[in_file][record.table_lost & unproven] = Health.LOST
    if not verified and health.ravel()[in_file].max() < Health.LOST:
        health[:] = Health.LOST
    corrected[health == Health.LOST] = 0
    return _Attempt(health.ravel()[in_file], corrected.ravel()[in_file], used, verified)


def _is_made_of(record: Record, data: BandData) -> bool:
    """Whether all that is left of a record's CRCs and parity is that of the band."""
    crcs = table_crcs(data.sectors) != record.table
    parity = (data.fresh_parity() != record.parity).reshape(-1, data.layout.sector_size)
    pairs = (crcs, record.table_lost), (parity.any(axis=1), record.parity_lost)
    return not any((wrong if lost is None else wrong & ~lost).any() for wrong, lost in pairs)
