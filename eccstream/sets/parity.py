"""A set or a part, as one that is asked about files: what it records, and how they compare."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

from eccstream.disk.names import CONTAINER_SUFFIX, has_suffix
from eccstream.disk.reading import DiskFile
from eccstream.errors import EccError
from eccstream.match.marks import Marks, recorded_marks
from eccstream.match.terms import Content, Pair, Record, Source, Trial
from eccstream.outcome import FILE_ERRORS, Outcome, Status
from eccstream.parity.body import Body
from eccstream.parity.faults import FaultMap
from eccstream.parity.sectors import Fault
from eccstream.reasons import Reason
from eccstream.repair.assess import Checking, Comparison, assess, distance_of
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.differences import find_changes
from eccstream.repair.driver import Finding, interrupted
from eccstream.repair.judgement import LONGEST_SLIP, Changes, Evidence, Rule, Verdict
from eccstream.sets.files import Files
from eccstream.sets.manifest import Manifest
from eccstream.sets.member import Member
from eccstream.sets.place import Place, open_set
from eccstream.sets.recovery import Recovery
from eccstream.sets.stored import StoredSet
from eccstream.stripes.crc_code import crc_code
from eccstream.stripes.repair import Health

_CHANGED_FOR_EACH_SIGN = 1024
"""Among so many changed sectors, one looks like a lone flip by chance once in 500 times."""
_SECTORS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class SetParity:
    """Each call opens the set anew, so it can be made in any process.

    Attributes:
        stamp: What the set was when it was first looked at, if it is a kind that gets replaced.
        sources: As for `Recovery`, for members that no call brings a source for.
        frugal: Where the CRCs show no sign of damage, do not read all the rest to make sure.
        manifest: That of the set with this `stamp`, if it has been read.
    """

    place: Place
    checking: Checking = field(default_factory=Checking)
    stamp: tuple[int, int] | None = None
    sources: Mapping[int, Source] = field(default_factory=dict)
    frugal: bool = False
    manifest: Manifest | None = None

    @contextmanager
    def open(self, *, exclusive: bool = False) -> Iterator[tuple[DiskFile, Recovery]]:
        with (
            self._open_set(exclusive=exclusive, cached=self.checking.cached) as (file, stored),
            Files(self.place, cached=self.checking.cached) as files,
            Recovery(stored, files, self.sources, self.checking.copies) as recovery,
        ):
            yield file, recovery

    def _open_set(self, **how: bool) -> AbstractContextManager[tuple[DiskFile, StoredSet]]:
        path, copies = self.place.path, self.checking.copies
        return open_set(path, copies=copies, stamp=self.stamp, known=self.manifest, **how)

    def contents(self, records: Sequence[Record]) -> Sequence[Content | None]:
        with self._open_set() as (_, stored):
            return [Content(r.size, stored.manifest.digest(r.member)) for r in records]

    def marks(self, records: Sequence[Record]) -> Sequence[Marks | None]:
        with self._open_set() as (_, stored):
            body, sector_size = stored.body(), stored.spread.sector_size

            def crcs_of(member: int, sectors: list[int]) -> list[int | None]:
                first = stored.offsets[member] // sector_size
                tables = (body.crcs(first + sector, 1) for sector in sectors)
                return [int(table[0]) if lost is None else None for table, lost in tables]

            in_order = sorted(set(records), key=lambda record: record.member)
            marks = {
                r: recorded_marks(r.size, sector_size, partial(crcs_of, r.member)) for r in in_order
            }
        return [marks[record] for record in records]

    def compare(self, trials: Sequence[Trial], sources: Mapping[Record, Source]) -> list[Finding]:
        with self.open() as (_, recovery):
            known = {**self.sources, **{record.member: found for record, found in sources.items()}}
            with _Comparing(recovery, known, trials, self.frugal) as comparing:
                return [comparing.finding(trial) for trial in trials]


class _Crcs(NamedTuple):
    """What the CRCs of its sectors say of a file.

    Attributes:
        intact, flipped, changed: Sectors as they were; with one wrong bit; and otherwise wrong.
        signs: Sectors that are blank, unreadable or have one wrong bit.
        rewritten: Its size or its readable bytes differ, which an edit could explain.
    """

    sectors: int
    intact: int
    flipped: int
    changed: int
    signs: int
    resyncs: int
    rewritten: bool


class _Comparing(Recovery):
    """Most verdicts take only a file's size and time, or its CRCs. The rest share one solving."""

    def __init__(
        self, base: Recovery, sources: dict[int, Source], trials: Sequence[Trial], frugal: bool
    ) -> None:
        self.stored, self.files, self._frugal = base.stored, base.files, frugal
        self._crcs: dict[Pair, _Crcs] = {}
        likeness: dict[int, tuple[int, bool]] = {}
        # A member is solved from the file that has the most of it; of equals, from its own.
        for trial in sorted(trials, key=lambda trial: trial.pair.record.member):
            pair, member = trial.pair, trial.pair.record.member
            if _at_first_sight(trial):
                rank = -(-pair.record.size // self.stored.spread.sector_size), True
            else:
                try:
                    crcs = self._crcs[_key(pair)] = self._inspect(pair)
                except OSError:
                    continue
                rank = crcs.intact + crcs.flipped, not pair.by_likeness
            may_help = rank[0] or pair.seen.size == pair.record.size
            is_best = may_help and rank > likeness.get(member, (-1, False))
            if is_best and member in sources and not sources[member].exact:
                likeness[member], sources[member] = rank, Source(pair.seen)
        super().__init__(base.stored, base.files, sources)

    def finding(self, trial: Trial) -> Finding:
        pair, member = trial.pair, Member(self, trial.pair)
        try:
            with self.files.open(pair.seen) as file, self.files.holding(pair.seen, file):
                if pair.seen.journalled and (unfinished := _unfinished(member, file)):
                    return Finding(unfinished, verdict=Verdict.ROT)
                if self._is_intact(member, file):
                    clean = Outcome(file.path, Status.CLEAN, member.report())
                    return Finding(clean, verdict=Verdict.SAME, distance=(-8 * file.size, 0))
                finding = assess(file, self._comparison(trial, member, file), pair.rule)
                if finding.verdict == Verdict.ROT and pair.rule != Rule.FORCED and _is_sound(file):
                    message = "differs from this parity, but is intact by its own"
                    outcome = Outcome(file.path, Status.MODIFIED, member.report(), message)
                    outcome.reason = Reason.DISPUTED
                    return Finding(outcome, distance=finding.distance)
                is_damaged = finding.outcome.status == Status.REPAIRABLE
                return replace(finding, size=member.size) if is_damaged else finding
        except FILE_ERRORS as error:
            return Finding(Outcome.of_error(pair.seen.path, error))

    def _is_intact(self, member: Member, file: DiskFile) -> bool:
        crcs = self._crcs.get(_key(member.pair))
        seems_so = crcs and crcs.intact == crcs.sectors and file.size == member.size
        return bool(seems_so) and member.is_right(file)

    def _comparison(self, trial: Trial, member: Member, file: DiskFile) -> Comparison:
        pair, sector_size = trial.pair, self.stored.spread.sector_size
        evidence = partial(Evidence, member.size, file.size, pair.record.mtime_ns, file.mtime_ns)
        damage = partial(Outcome, file.path, Status.REPAIRABLE, member.report())
        code, journalled = str(self.stored.spread.spec), pair.seen.journalled
        show = partial(member.show_changes, file)
        seen_in_full = partial(find_changes, file, member.size, sector_size, show)
        if _at_first_sight(trial):
            return Comparison(evidence(True), code, seen_in_full, damage, journalled=journalled)

        crcs, report = self._crcs.get(_key(pair)) or self._inspect(pair), member.report()
        intact, report.corrected_bits = crcs.intact + crcs.flipped, crcs.flipped
        # Noise leaves no sector intact, but then a file that has moved keeps its size and time.
        may_be_noise = pair.by_likeness and pair.has_old_time and file.size == member.size
        is_plain = self._frugal and crcs.signs * _CHANGED_FOR_EACH_SIGN < crcs.changed
        is_vague = crcs.changed and (
            trial.thorough or (pair.by_likeness and 2 * intact <= crcs.sectors)
        )
        if is_vague and (may_be_noise or not is_plain):
            solved, report.corrected_bits = 0, 0
            for part in member.parts(file):
                solved += int(((part.health < Health.REBUILT) | (part.corrected > 0)).sum())
                report.corrected_bits += int(part.corrected.sum())
            intact = max(intact, solved)

        changes = partial(Changes, other=crcs.changed * sector_size) if is_plain else seen_in_full
        found = evidence(
            crcs.rewritten, pair.by_likeness, intact / max(1, crcs.sectors),
            moved=pair.by_likeness, slips=crcs.resyncs, only_added_to=crcs.intact == crcs.sectors,
        )  # fmt: skip
        distance = distance_of(report, intact * sector_size, file.size)
        return Comparison(found, code, changes, damage, distance, journalled)

    @cached_property
    def _body(self) -> Body:
        return self.stored.body()

    def _inspect(self, pair: Pair) -> _Crcs:
        spread, size = self.stored.spread, pair.record.size
        offset, sectors = self.stored.offsets[pair.record.member], -(-size // spread.sector_size)
        first, flipped = offset // spread.sector_size, 0
        with self.files.open(pair.seen) as file, FaultMap(spread) as faults:
            found = faults.inspect(file, offset, size, self._body)
            counts = found.counts.tolist()
            lone = crc_code(spread.sector_size).bit_of if counts[Fault.CHANGED] else {}
            for start in range(0, sectors if lone else 0, _SECTORS_AT_ONCE):
                kinds, residuals = faults.faults(
                    first + start, min(_SECTORS_AT_ONCE, sectors - start)
                )
                flipped += sum(map(lone.__contains__, residuals[kinds == Fault.CHANGED].tolist()))
        only_unreadable = 0 < sectors - counts[Fault.NONE] == counts[Fault.UNREADABLE]
        rewritten = pair.seen.size != size or found.resyncs > 0 or not only_unreadable
        signs, changed = flipped + counts[Fault.BLANK], counts[Fault.CHANGED] - flipped
        return _Crcs(sectors, counts[Fault.NONE], flipped, changed, signs, found.resyncs, rewritten)


def _key(pair: Pair) -> Pair:
    return pair._replace(finding=None)


def _at_first_sight(trial: Trial) -> bool:
    """Whether size and time settle it: as rot, or as an edit that made the file grow."""
    pair = trial.pair
    growth = pair.seen.size - pair.record.size
    if pair.by_likeness or trial.thorough or pair.moved or pair.rule == Rule.FROZEN:
        return False
    if pair.has_old_time:
        return growth <= LONGEST_SLIP
    return growth > 0 and pair.rule == Rule.EDITABLE


def _unfinished(member: Member, file: DiskFile) -> Outcome | None:
    """A repair that was killed after its last write has only its journal left to remove."""
    outcome = interrupted(file, member)
    if outcome is None and member.is_right(file):
        outcome = Outcome(file.path, Status.REPAIRABLE, member.report(), "a repair was interrupted")
        outcome.reason = Reason.REPAIR_INTERRUPTED
    return outcome


def _is_sound(file: DiskFile) -> bool:
    """Whether it is a container that its own parity finds nothing wrong with."""
    with suppress(EccError):
        if has_suffix(file.path, CONTAINER_SUFFIX):
            return ContainerExaminer().examine(file).outcome.status == Status.CLEAN
    return False
