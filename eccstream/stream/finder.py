"""Feed wire bytes, take frames. This knows nothing of what the frames add up to."""

from __future__ import annotations

from collections.abc import Iterator

from eccstream.stream import line_ends
from eccstream.stream.locator import Locator, Rules
from eccstream.stream.mending import Frame
from eccstream.stream.sector import FULL_SECTOR, LABEL_SIZE, MARK, PLACE_BIT, FrameId, read_label
from eccstream.stream.sequence import Cursor, Expected
from eccstream.stream.window import Window
from eccstream.stripes.kernels import Buffer

_MOST_STRAY_BYTES = 4096
"""Room for a bridge's banner or boot log. More, with no label in them, are a ruined frame."""


class FrameFinder:
    """Each method returns an iterator, which must be run to its end before the next call.

    Without `may_mend`, one stops short of slow work, and leaves that to `catch_up`.
    """

    def __init__(self, rules: Rules, cursor: Cursor) -> None:
        self.window = Window(cursor.position)
        self._rules = rules
        self._start_at(cursor)
        self._idle_at = 0

    @property
    def pending(self) -> int:
        """Bytes held that no frame has accounted for."""
        cursor = self.locator.cursor
        return max(0, self.window.end - max(cursor.due, cursor.position))

    @property
    def shortfall(self) -> int:
        """How many bytes a sound frame that has begun still lacks."""
        return 0 if self.locator.is_mending else self._wanted - self.window.end

    @property
    def is_behind(self) -> bool:
        """Whether slow work was put off."""
        return self.locator.is_mending and self._wanted <= self.window.end

    def holds_part_of_a_frame(self, serial: int, after: int) -> bool:
        """Whether the pending bytes past `after` are of the frame with this serial, not stray."""
        count, end = min(self.pending, self.window.end - after), self.window.end
        if count > _MOST_STRAY_BYTES:
            return True
        held = bytes(self.window.view(end - count, end))
        for at in range(count - LABEL_SIZE + 1):
            if held[at] == MARK and (found := FrameId.parse(label := read_label(held, at))):
                has_place = label >> PLACE_BIT < found.geometry.sectors
                if has_place and found.serial == serial:
                    return True
        return False

    def was_copied_as_text(self) -> bool:
        """Whether the line ends were converted, going by the bytes after the last good frame."""
        latest = min(self.locator.cursor.position, self.window.end - line_ends.SAMPLE)
        start = max(self.window.start, latest)
        return line_ends.were_converted(bytes(self.window.view(start, start + line_ends.SAMPLE)))

    def feed(
        self, data: memoryview, *, lasting: bool = False, may_mend: bool = True
    ) -> Iterator[Frame]:
        for _ in self.window.take(data, lasting=lasting):
            yield from self.catch_up(may_mend=may_mend)

    def frame_due_at(self, data: Buffer) -> FrameId | None:
        """The frame that `data` claims to begin, if the next one is due just there."""
        locator = self.locator
        if self.window.end != locator.cursor.due or locator.is_mending:
            return None
        frame_id = FrameId.parse(read_label(data))
        return frame_id if frame_id and self._rules.admit(frame_id.geometry) else None

    def skip(self, frame_id: FrameId, expected: Expected) -> None:
        """Go on after the frame from `frame_due_at`, which the caller has verified and placed."""
        geometry, locator = frame_id.geometry, self.locator
        end = self.window.end + geometry.wire_size
        self.window.skip_to(end)
        locator.move_to(Cursor(end, end, expected, frame_id.bits, geometry.sectors - 1))
        self._steps, self._wanted = locator.run(), end + LABEL_SIZE

    def finish(self) -> Iterator[Frame]:
        self.locator.at_end = True
        return self.catch_up()

    def idle(self) -> Iterator[tuple[Frame, bool]]:
        """Yield the frames found by supposing that the input ends here, and whether each is final.

        One that is not has a good payload, but more of its sectors may be on their way.
        It comes again, with its true statistics, once they have arrived or cannot.
        """
        if self._idle_at == self.window.end or self.pending < LABEL_SIZE:
            return
        self._idle_at = self.window.end
        live = self._rules.live
        trial = Locator(self.window, self._rules, self.locator.cursor, at_end=True)
        for frame in trial.run():
            assert isinstance(frame, Frame)
            if frame.payload is None:
                if trial.settled and live:
                    yield frame, True
                break
            # A few sectors with no link to vouch for them may be damage to what is still to come.
            if frame.descriptor and frame.descriptor.first and not (live or frame.is_mostly_seen):
                break
            final = trial.settled or self.window.end >= frame.end + 2 * FULL_SECTOR
            yield frame, final
            if not final:
                break
            self._start_at(trial.cursor)
        self.locator.recognised |= trial.recognised

    def _start_at(self, cursor: Cursor) -> None:
        self.locator = Locator(self.window, self._rules, cursor)
        self._steps = self.locator.run()
        self._wanted = 0

    def catch_up(self, *, may_mend: bool = True) -> Iterator[Frame]:
        """Go on with what is in the window."""
        while self.window.end >= self._wanted or self.locator.at_end:
            if self.locator.is_mending and not may_mend:
                break
            step = next(self._steps, None)
            if step is None:
                break
            if isinstance(step, Frame):
                yield step
            else:
                self._wanted = step
        self.window.drop_before(self.locator.cursor.position)
