"""Give out the bytes of one member if its digest vouches for them, and say how a file differs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import xxhash

from eccstream.container.damage_map import DamageMap
from eccstream.disk.reading import DiskFile, RandomAccess, changed_while_read, file_chunks
from eccstream.lazy import np
from eccstream.match.terms import Pair
from eccstream.outcome import Outcome, Status
from eccstream.parity.sectors import Part, read_sectors
from eccstream.repair.assess import beyond_repair
from eccstream.repair.differences import Differences
from eccstream.repair.driver import Finding
from eccstream.repair.journal import Journal, Patches
from eccstream.repair.judgement import Verdict
from eccstream.report import Report
from eccstream.sets.recovery import Recovery
from eccstream.stripes.kernels import Mask, new_bytes, true_runs
from eccstream.stripes.repair import Health

_BITS_FOR_EACH_FLIP = 32
"""A sector with more wrong bits counts as rebuilt, as in a `Report`."""


@dataclass(frozen=True)
class Member:
    """With a file that is known to be damaged, it is the `Examiner` of that file's repair."""

    recovery: Recovery
    pair: Pair
    draw_map: bool = False

    @property
    def number(self) -> int:
        return self.pair.record.member

    @property
    def size(self) -> int:
        return self.pair.record.size

    def report(self) -> Report:
        return Report(str(self.recovery.stored.spread.spec), self.size)

    def is_right(self, file: RandomAccess) -> bool:
        state = xxhash.xxh3_128()
        for chunk in file_chunks(file):
            state.update(chunk)
        return state.digest() == self.recovery.manifest.digest(self.number)

    def parts(self, file: DiskFile | None = None) -> Iterator[Part]:
        """As the member should be. They say how the pair's `file` differs, if it is given."""
        parts = self.recovery.parts(self.number)
        if file is None or self.recovery.reads_from(self.number, self.pair.seen):
            return parts
        return (_compared(part, file) for part in parts)

    def read(
        self, take: Callable[[Part], object] = lambda _: None, file: DiskFile | None = None
    ) -> tuple[Report, bool]:
        """Hand over the `parts`. Only if the result says so were they right."""
        report, state = self.report(), xxhash.xxh3_128()
        doubted: list[tuple[int, int]] = []
        for part in self.parts(file):
            state.update(part.data.data)
            take(part)
            report.corrected_bits += int(part.corrected.sum())
            rebuilt = part.wrong & (part.health >= Health.REBUILT) & (part.corrected == 0)
            report.rebuilt_sectors += int(rebuilt.sum())
            for start, stop in _byte_ranges(part, part.health == Health.LOST):
                goes_on = doubted and doubted[-1][1] == start
                doubted.append((doubted.pop()[0] if goes_on else start, stop))
        if file and self.recovery.reads_from(self.number, self.pair.seen):
            report.resyncs = self.recovery.resyncs.get(self.number, 0)
        if report.damaged and self.number in self.recovery.lacking:
            report.capacity_used = self.recovery.capacity_used
        if state.digest() == self.recovery.manifest.digest(self.number):
            return report, True
        report.lost_ranges, report.capacity_used = [*(doubted or [(0, self.size)])], 1.0
        return report, False

    def examine(self, file: DiskFile, patches: Patches | None = None) -> Finding:
        pair, damage_map = self.pair, DamageMap() if self.draw_map else None
        unchanged = (file.size, file.mtime_ns) == pair.seen.likeness
        if (pair.seen.journalled or not unchanged) and self.is_right(file):
            status = Status.REPAIRABLE if pair.seen.journalled else Status.CLEAN
            return Finding(Outcome(file.path, status, self.report()))
        if not unchanged:
            raise changed_while_read()

        def take(part: Part) -> None:
            if patches and part.wrong.any():
                patches.add_sectors(part.offset, part.data, part.wrong, part.sector_size, part.old)
            if damage_map:
                damage_map.mark_sectors(part.offset, part.sector_size, part.health)

        with self.recovery.files.holding(pair.seen, file):
            report, whole = self.read(take, file)
        report.resyncs = report.resyncs or int(file.size > self.size)
        outcome = Outcome(file.path, Status.REPAIRABLE if report.damaged else Status.CLEAN, report)
        outcome = outcome if whole else beyond_repair(file, report)
        if damage_map:
            outcome.draw(damage_map)
        if outcome.status != Status.REPAIRABLE:
            return Finding(outcome)
        # An edit that is undone takes its time with it.
        rewritten = not pair.finding or pair.finding.verdict != Verdict.SAME
        mtime_ns = pair.record.mtime_ns if rewritten and not pair.has_old_time else None
        return Finding(outcome, self.size, mtime_ns)

    def vouch_for(self, file: DiskFile, mended: Journal) -> Report | None:
        return self.report() if self.is_right(mended) else None

    def show_changes(self, file: DiskFile, differences: Differences) -> None:
        for part in self.parts(file):
            doubted = part.wrong & (part.health == Health.LOST)
            lost = doubted & (part.corrected == 0)
            # Where most sectors have a lone flip, the others have just a few more.
            for start, stop in _byte_ranges(part, lost) if 2 * lost.sum() > doubted.sum() else ():
                differences.add_unmended(start, stop - start)
            wrong = part.wrong & ~lost
            differences.add_sectors(part.offset, part.data, wrong, part.sector_size, part.old)


def _compared(part: Part, file: DiskFile) -> Part:
    """The same bytes, and how another file than the one that they came from differs."""
    length, found = len(part.data), new_bytes(len(part.health), part.sector_size)
    missing = read_sectors(file, part.offset, length, found)
    old = found.reshape(-1)[:length].copy()
    found.reshape(-1)[:length] ^= part.data
    bits = np.bitwise_count(found).sum(axis=1, dtype=np.intp)
    wrong, lost = missing | (bits > 0), part.health == Health.LOST
    flipped = ~(missing | lost) & (bits * _BITS_FOR_EACH_FLIP <= 8 * min(length, part.sector_size))
    health = np.where(flipped, Health.CORRECTED, Health.REBUILT) * wrong
    health = np.where(lost, Health.LOST, health).astype(np.uint8)
    return part._replace(wrong=wrong, health=health, corrected=bits * flipped, old=old)


def _byte_ranges(part: Part, sectors: Mask) -> Iterator[tuple[int, int]]:
    for start, stop in true_runs(sectors):
        end = min(stop * part.sector_size, len(part.data))
        yield part.offset + start * part.sector_size, part.offset + end
