"""What a command asks of one set, and the outcomes that it gets back."""

from __future__ import annotations

import os
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from eccstream.outcome import Outcome, Status
from eccstream.report import Report
from eccstream.sets.manifest import Manifest
from eccstream.sets.selection import Selection


@dataclass(frozen=True)
class Request:
    """Attributes:
    folder, path: The real paths of the folder and of its set.
    shown, shown_set: The same as the user would write them.
    is_store: Tells the folders that hold other parity, which a set leaves out.
    in_store: Whether the set lies in a store, as the parity of what is below it then does.
    selection: The members to report and to write. Others are read only to mend those.
    force: Any difference is damage.
    cached: Whether the page cache may answer for the disk.
    deep: Recompute the parity, and compare it.
    """

    folder: str
    path: str
    shown: str
    shown_set: str
    is_store: Callable[[str], bool]
    selection: Selection = field(default_factory=Selection)
    force: bool = False
    cached: bool = True
    deep: bool = False
    draw_map: bool = False
    in_store: bool = False

    def show(self, inside: str) -> str:
        return os.path.join(self.shown, inside) if inside else self.shown or "."


class Outcomes:
    """One for each member and each new file, and last the set's own. It can be pickled.

    Clean members may be millions, so their outcomes are made only as they are asked for.
    """

    def __init__(self, request: Request, manifest: Manifest | None = None, code: str = "") -> None:
        self._request, self._manifest, self._code = request, manifest, code
        self.clean = array("I")
        self.notable: list[Outcome] = []
        self.own: Outcome | None = None

    @classmethod
    def only(cls, request: Request, own: Outcome, notable: Iterable[Outcome] = ()) -> Outcomes:
        """Without the clean members."""
        outcomes = cls(request)
        outcomes.own, outcomes.notable = own, list(notable)
        return outcomes

    def __iter__(self) -> Iterator[Outcome]:
        manifest, name = self._manifest, self._request.shown_set
        above = os.path.join(self._request.shown, "")
        for member in self.clean:
            assert manifest is not None
            report = Report(self._code, manifest.sizes[member])
            yield Outcome(above + manifest.path(member), Status.CLEAN, report, "", {"set": name})
        for outcome in self.notable:
            outcome.extras["set"] = name
            yield outcome
        if self.own:
            yield self.own
