"""Follow each send from its first parcel to its end, and account for every file of it, once.

The time is given, never read. All that touches the disk is the inbox's and the shelf's.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import islice
from math import inf

from bitarray.util import zeros

from eccstream.errors import FormatError
from eccstream.net.oneshot.gathering import QUIET_SECONDS, Pile
from eccstream.net.oneway.collecting import Collector
from eccstream.net.oneway.inbox import DiskShelf, Inbox, RefusalError
from eccstream.net.oneway.parcels import Entry, Parcel, Piece
from eccstream.stream.mending import Frame

FILE_OUTCOMES = ("received", "present", "refused", "missed")
FRAME_OUTCOMES = ("clean", "repaired", "lost", "foreign")
MOST_SENDS = 32
MOST_NAME_BYTES = 32 << 20
_ENTRY_BYTES = 300  # what Python takes to remember one, besides its row
_NUMBERS_NAMED = 8

Log = Callable[..., None]  # takes a level, an event, and fields by name


class _Send:
    """Attributes:
    settled: The entries that need nothing more.
    told: Those that have been counted. One that was missed may yet come in a later round.
    known: What is known of the others, to name them by.
    """

    def __init__(self, parcel: Parcel) -> None:
        self.id = parcel.send
        self.settled, self.told = zeros(parcel.entries), zeros(parcel.entries)
        self.known: dict[int, Entry] = {}
        self.outcomes = Counter[str]()
        self.heard, self.ended = 0.0, inf
        self.is_closed = False


class Receiver:
    """Args:
    silence: After this many seconds without a sector, what is missing is reported.
    patience: After this many without a parcel of a send, its unfinished files are dropped.
    """

    def __init__(
        self, inbox: Inbox, shelf: DiskShelf, log: Log, silence: float, patience: float
    ) -> None:
        self.files, self.frames = Counter[str](), Counter[str]()
        self.received_bytes = 0
        self._inbox, self._shelf, self._log = inbox, shelf, log
        self._silence, self._patience = silence, patience
        self._collector = Collector(shelf)
        self._sends: dict[tuple[bytes, int], _Send] = {}
        self._name_bytes = 0
        self._heard, self._is_silent = inf, True

    def feed(self, sectors: Iterable[bytes], now: float) -> None:
        """Call this several times a second, with no sectors too."""
        for sector in sectors:
            self._collector.feed(sector, now)
            self._heard, self._is_silent = now, False
        self._collect(now)
        if not self._is_silent and now - self._heard > self._silence:
            self._is_silent = True
            self._collect(now, lambda _: True)
            for send in self._sends.values():
                self._report_missing(send)
        if now - self._heard > self._patience:
            self._shelf.clear()
        for send in [send for send in self._sends.values() if not send.is_closed]:
            # Datagrams that were overtaken by the end get their time.
            if now - send.ended > 2 * QUIET_SECONDS or now - send.heard > self._patience:
                self._end(send, now)

    def close(self, now: float) -> None:
        self._collect(now, lambda _: True)
        for send in self._sends.values():
            self._close(send)
        self._shelf.clear()

    def _collect(self, now: float, is_over: Callable[[Pile], bool] | None = None) -> None:
        for frame in self._collector.frames(now, is_over):
            self.frames[self._take_frame(frame, now)] += 1

    def _take_frame(self, frame: Frame, now: float) -> str:
        if frame.descriptor is None or frame.payload is None:
            advice = "too much of it was lost; send more slowly, with more parity or in more rounds"
            self._log("warning", "frame_lost", error=advice)
            return "lost"
        try:
            self.take(Parcel.of_frame(frame.descriptor, frame.payload), now)
        except FormatError as error:
            self._log("warning", "frame_foreign", error=error)
            return "foreign"
        return "repaired" if frame.corrected_bits or frame.rebuilt_sectors else "clean"

    def take(self, parcel: Parcel, now: float) -> None:
        send = self._sends.get((parcel.send, parcel.entries)) or self._open(parcel)
        send.heard = now
        if parcel.is_end:
            send.ended = min(send.ended, now)
        for piece in parcel.pieces:
            entry = piece.entry
            if send.settled[entry.number]:
                continue
            if not parcel.is_list and (piece.data or not entry.size):
                send.is_closed = False
                self._deliver(send, piece)
            self._remember(send, entry)
        if send.settled.all():
            self._close(send)

    def _open(self, parcel: Parcel) -> _Send:
        if len(self._sends) >= MOST_SENDS:
            old = min(self._sends.values(), key=lambda send: (not send.is_closed, send.heard))
            self._close(old)
            del self._sends[old.id, len(old.told)]
        send = self._sends[parcel.send, parcel.entries] = _Send(parcel)
        self._log("info", "send_began", send=send.id.hex(), files=parcel.entries)
        return send

    def _remember(self, send: _Send, entry: Entry) -> None:
        cost = entry.row_size + _ENTRY_BYTES
        is_new = not (send.told[entry.number] or entry.number in send.known)
        if is_new and self._name_bytes + cost <= MOST_NAME_BYTES:
            send.known[entry.number] = entry
            self._name_bytes += cost

    def _deliver(self, send: _Send, piece: Piece, *, is_overdue: bool = False) -> None:
        entry = piece.entry
        try:
            if not self._inbox.has_begun(send.id, entry) and self._inbox.has(entry):
                self._tell(send, entry, "present", settles=True)
            elif is_overdue:
                self._tell(send, entry, "missed", settles=False)
            elif self._inbox.write(send.id, piece):
                self.received_bytes += entry.size
                self._tell(send, entry, "received", settles=True)
        except RefusalError as refusal:
            self._tell(send, entry, "refused", settles=True, error=str(refusal))
        except OSError as error:
            if not send.told[entry.number]:
                self._tell(send, entry, "refused", settles=False, error=error.strerror)

    def _tell(
        self, send: _Send, entry: Entry, outcome: str, *, settles: bool, error: str | None = None
    ) -> None:
        send.told[entry.number], send.settled[entry.number] = True, settles
        if known := send.known.pop(entry.number, None):
            self._name_bytes -= known.row_size + _ENTRY_BYTES
        self._count(send, outcome, 1)
        facts = {"number": entry.number, "name": entry.path, "bytes": entry.size, "error": error}
        level = "warning" if outcome in ("refused", "missed") else "info"
        self._log(level, "file", outcome=outcome, send=send.id.hex(), **facts)

    def _count(self, send: _Send, outcome: str, count: int) -> None:
        send.outcomes[outcome] += count
        self.files[outcome] += count

    def _report_missing(self, send: _Send) -> None:
        for entry in list(send.known.values()):
            self._deliver(send, Piece(entry), is_overdue=True)  # it may be here from before
        if nameless := send.told.count(0):
            numbers = " ".join(map(str, islice(send.told.search(0), _NUMBERS_NAMED)))
            self._count(send, "missed", nameless)
            send.told.setall(1)
            facts = {"send": send.id.hex(), "files": nameless, "first_numbers": numbers}
            self._log("warning", "files_missed", **facts)

    def _end(self, send: _Send, now: float) -> None:
        self._collect(now, lambda pile: pile.began <= send.ended and now - pile.fed > QUIET_SECONDS)
        self._close(send)

    def _close(self, send: _Send) -> None:
        self._report_missing(send)
        if send.is_closed:
            return
        send.is_closed = True
        self._inbox.forget(send.id)
        if all(other.is_closed for other in self._sends.values()):
            self._shelf.clear()
        good = send.outcomes["received"] + send.outcomes["present"]
        facts = {"send": send.id.hex(), "files": len(send.told), "lacking": len(send.told) - good}
        self._log("warning" if facts["lacking"] else "info", "send_ended", **facts)
