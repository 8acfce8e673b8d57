"""Check a file against its sidecar, band by band, mending in memory what differs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from eccstream.files.damage_map import DamageMap
from eccstream.files.reading import Progress
from eccstream.report import ByteRange, Report
from eccstream.sidecar.bands import BandData, DataFile, map_bands, table_crcs, table_turn
from eccstream.sidecar.reader import Record, SidecarReader
from eccstream.sidecar.slips import SlipFinder
from eccstream.stream.mending import Health
from eccstream.stream.sector import stripe_code
from eccstream.stripes.kernels import Bytes, Mask, Words, digest, true_runs
from eccstream.stripes.repair import capacity_used, is_overwritten, mend

Keep = Callable[[BandData, Mask], None]
"""Given each verified band, and which of its sectors are wrong in the file."""


class _Attempt(NamedTuple):
    """The result of mending a band, for each of its sectors in the file."""

    health: Bytes
    flipped_bits: int
    capacity_used: float
    verified: bool


class FileSurvey:
    """One pass over a file.

    Attributes:
        report: The file's damage, without the sidecar's own.
        differs: Whether the file is other than it was when protected, or cannot all be read.
        rewritten: Whether its size or its readable bytes differ, which an edit could explain.
        unchecked: Whether the sidecar has lost what is needed to check some of the file.
        intact_sectors: Sectors that are as they were, or nearly, if perhaps moved.
    """

    def __init__(
        self,
        file: DataFile,
        sidecar: SidecarReader,
        progress: Progress,
        damage_map: DamageMap | None = None,
    ) -> None:
        self._file, self._sidecar, self._layout = file, sidecar, sidecar.header.layout
        self._progress, self._map = progress, damage_map
        self._slips = SlipFinder(file.size - self._layout.size)
        self._lost: list[tuple[int, int]] = []
        self.report = Report(str(self._layout.spec), self._layout.size)
        self.differs = self.rewritten = file.size != self._layout.size
        self.unchecked = False
        self.intact_sectors = 0

    def run(self, keep: Keep | None = None, *, until_rewritten: bool = False) -> None:
        layout = self._layout
        if self.rewritten and until_rewritten:
            return
        with closing(map_bands(partial(BandData, self._file, layout), layout)) as ahead:
            for data in ahead:
                record = self._sidecar.record(data.band)
                if record.digest == data.digest and not data.missing.any():
                    self.intact_sectors += data.band.present
                    if keep:
                        keep(data, data.missing)
                elif record.digest is None:
                    self.unchecked = True
                    self._account(data, np.full(data.band.present, Health.LOST, np.uint8))
                else:
                    residuals = _residuals(data, record)
                    self.differs = True
                    self.rewritten |= not data.missing.any() or bool(residuals[~data.missing].any())
                    if self.rewritten and until_rewritten:
                        return
                    self._mend_band(data, record, residuals, keep)
                self._progress(sum(extent.length for extent in data.band.extents))
        self._sidecar.finish()
        self.report.resyncs = len(self._slips.found_shifts) or int(self._file.size > layout.size)
        self.report.lost_ranges = list(_merged(self._lost))
        if self._map:
            self._map.extend(layout.size)

    def _mend_band(
        self, data: BandData, record: Record, residuals: Words, keep: Keep | None
    ) -> None:
        wrong = data.missing | (residuals != 0)
        # Looking for slips is slow, so unless the size tells of one it waits for a failure.
        expect_slips = bool(self._slips.shifts)
        if expect_slips and self._slips.relocate(data, record.table, wrong):
            residuals = _residuals(data, record)
        attempt = self._attempt(data, record, residuals)
        if not (attempt.verified or expect_slips):
            fresh = BandData(self._file, self._layout, data.band)
            wrong = fresh.missing | (_residuals(fresh, record) != 0)
            if self._slips.relocate(fresh, record.table, wrong):
                data, attempt = fresh, self._attempt(fresh, record, _residuals(fresh, record))
        self._account(data, attempt.health)
        self.report.corrected_bits += attempt.flipped_bits
        self.report.capacity_used = max(self.report.capacity_used, attempt.capacity_used)
        if attempt.verified and keep:
            keep(data, wrong | (attempt.health != Health.CLEAN))

    def _attempt(self, data: BandData, record: Record, residuals: Words) -> _Attempt:
        code, band, size = stripe_code(self._layout.spec), data.band, self._layout.sector_size
        shape, in_file = data.grid.shape[:2], slice(band.absent, band.absent + band.present)
        data.grid[code.dimension :].reshape(-1)[:] = record.parity
        all_residuals, missing = np.zeros(shape, np.uint32), np.zeros(shape, bool)
        all_residuals.ravel()[in_file] = residuals
        # A sector that fails its CRC and is all zeros was wiped, not hit by a flip.
        wiped = (residuals != 0) & (
            (residuals ^ record.table) == table_crcs(np.zeros((1, size), np.uint8))
        )
        missing.ravel()[in_file] = data.missing | wiped
        if record.parity_lost is not None:
            missing.ravel()[in_file.stop :] = record.parity_lost

        mended = mend(code, data.grid, slice(None), all_residuals, missing, table_turn(size))
        bad = missing | (all_residuals != 0)
        rebuilt = missing | is_overwritten(mended.flipped, size)
        flipped = np.where(rebuilt, 0, mended.flipped)
        health = np.where(rebuilt, Health.REBUILT, flipped > 0).astype(np.uint8)
        verified = digest(data.sectors) == record.digest
        if not verified:
            shaky = mended.lost | mended.unsure
            lost = shaky & (bad | (mended.flipped > 0))
            health[lost if lost.ravel()[in_file].any() else ...] = Health.LOST
        used = capacity_used(code, rebuilt, flipped, size) if verified else 1.0
        return _Attempt(
            health.ravel()[in_file], int(flipped.ravel()[in_file].sum()), used, verified
        )

    def _account(self, data: BandData, health: Bytes) -> None:
        size, report = self._layout.sector_size, self.report
        report.rebuilt_sectors += int(np.count_nonzero(health == Health.REBUILT))
        self.intact_sectors += int(np.count_nonzero(health <= Health.CORRECTED))
        any_lost = health.max() == Health.LOST
        for extent in data.band.extents if any_lost or self._map else ():
            part = health[data.rows_of(extent)]
            if self._map:
                self._map.mark_sectors(extent.offset, size, part)
            for start, stop in true_runs(part == Health.LOST):
                end = min(stop * size, extent.length)
                self._lost.append((extent.offset + start * size, extent.offset + end))


def _residuals(data: BandData, record: Record) -> Words:
    residuals = table_crcs(data.sectors) ^ record.table
    if record.table_lost is not None:
        residuals[record.table_lost] = 0  # the syndromes must then find the damage alone
    return residuals


def _merged(ranges: list[tuple[int, int]]) -> Iterator[ByteRange]:
    ranges.sort()
    index = 0
    while index < len(ranges):
        start, stop = ranges[index]
        while (index := index + 1) < len(ranges) and ranges[index][0] <= stop:
            stop = max(stop, ranges[index][1])
        yield start, stop
