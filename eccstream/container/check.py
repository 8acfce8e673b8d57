"""Read a container to its end, and say what is wrong with it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from eccstream.container.damage_map import DamageMap
from eccstream.container.frame_chunks import frame_size_at
from eccstream.container.joining import joined_with
from eccstream.container.transfer import Source, wire_chunks
from eccstream.disk.copies import Copies
from eccstream.disk.output import Sink
from eccstream.disk.reading import DiskFile, Progress, RandomAccess, no_progress, open_regular
from eccstream.errors import EccError, FormatError
from eccstream.lazy import np
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason, because
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.events import End, Placed
from eccstream.stream.mending import Frame, Health
from eccstream.stream.sector import FULL_SECTOR
from eccstream.text import count_of

_MOST_STRAY_BYTES = 64 << 10
"""More than this around a container, blank padding aside, is taken for data of its own."""


@dataclass
class Condition:
    """A container, read to its end.

    Attributes:
        size: Its size as first written.
        outside: The bytes before and after it, which a repair drops.
        worthless: How many of those may be blank, or its own after a slip in its outermost sectors.
        embedded: So much lies around it that it seems a part of some other file, such as a tar.
        parity_wrong: A deep check found wrong sectors that pass their CRCs.
    """

    end: End
    size: int
    outside: int
    worthless: int
    embedded: bool
    parity_wrong: bool

    def outcome(self, path: str, if_damaged: Status) -> Outcome:
        if self.end.loss:
            lost = Outcome.of_error(path, self.end.loss.error(self.end.report))
            lost.reason = lost.reason or Reason.FRAME_LOST
            return lost
        report = self.end.report
        if not report.damaged:
            return Outcome(path, Status.CLEAN, report)
        if self.parity_wrong:
            return Outcome(
                path,
                if_damaged,
                report,
                "its parity was computed wrongly",
                reason=Reason.PARITY_WRONG,
            )
        dropped = f"a repair drops {count_of(self.outside, 'byte')} from around it"
        return Outcome(path, if_damaged, report, dropped if self.outside else "")

    def refuse_if_embedded(self) -> None:
        if self.embedded and self.end.report.damaged and not self.end.loss:
            cause = "holds a container among other data, which a repair in place would drop"
            raise because(Reason.EMBEDDED, FormatError(cause))


def survey(
    source: Source | RandomAccess,
    progress: Progress = no_progress,
    restore: Callable[[Frame, int], None] | None = None,
    damage_map: DamageMap | None = None,
    *,
    sidecar: bool = False,
    deep: bool = False,
) -> Condition:
    """Check every sector. Until a loss, `restore` is given each frame and its rightful offset."""
    decoder = FrameDecoder(sidecar=sidecar)
    size = marked = miscoded = 0
    leading: int | None = None
    ending, first_hit, last_hit = _BlankEnding(), False, False
    with wire_chunks(source, progress) as chunks:
        for event in decoder.run(ending.watch(chunks)):
            if not isinstance(event, Placed):
                del event  # or its frame would take up memory while the next is opened
                continue
            frame = event.frame
            miscoded += _code_anew(frame) if deep and event.sound else 0
            if damage_map:
                _mark(damage_map, frame, marked, not event.sound)
                marked = frame.end
            if leading is None:
                # Frames that are lost without a trace come before it, each up to twice its size.
                leading = max(0, frame.start - 2 * frame.id.serial * frame.id.geometry.wire_size)
            if event.sound:
                if restore:
                    restore(frame, size)
                marks = frame.marks or b"\0"
                first_hit, last_hit = first_hit if size else bool(marks[0]), bool(marks[-1])
                size += frame.id.geometry.wire_size
            del event, frame
    end = decoder.end()
    end.report.rebuilt_sectors += miscoded
    read = end.wire_bytes
    if damage_map:
        damage_map.extend(read)
        if end.loss and not end.complete:
            damage_map.mark(min(marked, read - 1), read, Health.LOST)
    leading, trailing = leading or 0, max(0, read - end.wire_end)
    embedded = (
        bool(leading and trailing + end.padding)
        or leading > max(_MOST_STRAY_BYTES, size // 10)
        or trailing - ending.length > _MOST_STRAY_BYTES
        or end.padding > max(_MOST_STRAY_BYTES, size)
    )
    worthless = FULL_SECTOR * (first_hit + last_hit) + min(trailing + end.padding, ending.length)
    outside = leading + end.padding + trailing
    return Condition(end, size, outside, worthless, embedded, miscoded > 0)


def joined_source(
    file: RandomAccess, path: str, copies: Copies | None, *, sidecar: bool = False
) -> RandomAccess:
    """The file if its own parity is enough, and else as much of it as the copies make up."""
    source = file
    if copies and survey(file, sidecar=sidecar).end.loss:
        for source in joined_with(file, copies, os.path.basename(path)):
            if not survey(source, sidecar=sidecar).end.loss:
                break
    return source


def refuse_to_replace(path: str) -> None:
    """Raise if there is a sidecar or a set at `path` that lies among other data."""
    embedded = False
    with suppress(OSError, EccError), open_regular(path) as old:
        embedded = not _is_only_frames(old) and survey(old, sidecar=True).embedded
    if embedded:
        raise parity_among_data(path)


def parity_among_data(path: str) -> FormatError:
    cause = f"{os.path.basename(path)} holds parity among other data, which writing would drop"
    return because(Reason.AMONG_DATA, FormatError(cause))


def _is_only_frames(file: RandomAccess) -> bool:
    """By the first label of each, which spares a sound file from being read."""
    start = 0
    while start < file.size and (size := frame_size_at(file, start)):
        start += size
    return start == file.size


def _code_anew(frame: Frame) -> int:
    """Make a sound frame's sectors from its payload. Mark and count those that were otherwise."""
    found, frame.wire = frame.sectors, None
    assert found is not None
    wrong = (found != frame.sectors).any(axis=1)
    if wrong.any():
        health = np.zeros(len(wrong), np.uint8) if frame.health is None else frame.health.copy()
        health[wrong] = Health.REBUILT
        frame.marks = health.data
    return int(wrong.sum())


class _BlankEnding:
    """Measures the run of one repeated byte that the input ends in."""

    def __init__(self) -> None:
        self.length, self._byte = 0, b""

    def watch(self, chunks: Iterator[memoryview]) -> Iterator[memoryview]:
        for chunk in filter(None, chunks):
            byte = bytes(chunk[-1:])
            tail = bytes(chunk if chunk[-16:] == byte * 16 else chunk[-16:])
            run = len(tail) - len(tail.rstrip(byte))
            continues = run == len(chunk) and byte == self._byte
            self.length, self._byte = run + self.length * continues, byte
            yield chunk


def _mark(damage_map: DamageMap, frame: Frame, previous_end: int, failed: bool) -> None:
    if frame.start > previous_end and not (
        frame.descriptor and frame.descriptor.first and previous_end
    ):
        damage_map.mark(previous_end, frame.start, Health.LOST if failed else Health.REBUILT)
    damage_map.mark_frame(frame)


def verify_container(
    path: str,
    source: Source,
    progress: Progress,
    damage_map: DamageMap | None = None,
    *,
    deep: bool = False,
) -> Outcome:
    found = survey(source, progress, damage_map=damage_map, deep=deep)
    if isinstance(source, DiskFile):
        found.refuse_if_embedded()
    return found.outcome(path, Status.REPAIRABLE)


def copy_container(
    path: str,
    source: Source | RandomAccess,
    sink: Sink,
    progress: Progress,
    copies: Copies | None = None,
) -> Outcome:
    """Write the container as it was first written. The sink is not committed."""

    def restore(frame: Frame, offset: int) -> None:
        assert frame.sectors is not None
        sink.write(frame.sectors.reshape(-1).data)

    joined = joined_source(source, path, copies) if isinstance(source, RandomAccess) else source
    outcome = survey(joined, progress, restore).outcome(path, Status.REPAIRED)
    if joined is not source and outcome.ok:
        outcome.status = Status.REPAIRED
    return outcome
