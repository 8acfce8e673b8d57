"""The page's two charts, as columns whose heights are shares of the highest."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from eccstream.guard.state import GuardStatus
from eccstream.page.wording import date, span
from eccstream.text import count_of, format_size

COLUMNS = 31  # a day each for the usual cycle, and one for all that is older
_DAY = 86400
_STEPS = {"day": _DAY, "week": 7 * _DAY, "month": 30 * _DAY, "quarter": 91 * _DAY}
_LEAST_HEIGHT = 0.03  # one small file beside a terabyte must still show


class Column(NamedTuple):
    place: int
    height: float
    kind: str
    label: str


class Chart(NamedTuple):
    columns: list[Column]
    caption: str
    left: str
    right: str


def checks(status: GuardStatus, now: float) -> Chart:
    """The data by when it was last read. The first column is all that is older than the cycle."""
    step, sizes = status.cycle / (COLUMNS - 1), Counter[int]()
    for checked in status.checked:
        sizes[_place(now - checked.time, step)] += checked.size
    columns = [
        Column(
            place,
            _height(size, sizes),
            "warning" if status.overdue_bytes and not place else "well",
            f"{format_size(size)}, over {span((COLUMNS - 1 - place) * step)} ago",
        )
        for place, size in sizes.items()
    ]
    caption = "Nothing has been read yet."
    if late := status.overdue_bytes:
        caption = f"{format_size(late)} has not been read for over {span(status.cycle)}."
    elif columns:
        oldest = max(now - checked.time for checked in status.checked)
        caption = f"All of it was read in the last {span(max(oldest, 120))}."
    return Chart(columns, caption, f"{span(status.cycle)} ago", "now")


def damage(status: GuardStatus, now: float) -> Chart:
    """Files that were mended or lost, over as long a time as the history needs."""
    events = [event for event in status.history if event.kind in ("mended", "lost")]
    age = max((now - event.time for event in events), default=0)
    unit = next((unit for unit, step in _STEPS.items() if age < step * COLUMNS), "quarter")
    step, found, lost = _STEPS[unit], Counter[int](), Counter[int]()
    for event in events:
        found[_place(now - event.time, step)] += 1
        lost[_place(now - event.time, step)] += event.kind == "lost"
    columns = [
        Column(
            place,
            _height(count, found),
            kind,
            f"{found[place] - lost[place]:,} mended and {lost[place]:,} lost in the {unit} to "
            + date(now - (COLUMNS - 1 - place) * step, "%Y-%m-%d"),
        )
        for kind, counts in (("mended", found), ("alarm", lost))  # the lost are drawn in front
        for place, count in counts.items()
        if count
    ]
    caption = "None has been found."
    if events:
        mended = count_of(found.total() - lost.total(), "file")
        caption = f"{mended} mended and {lost.total():,} lost. A column is a {unit}."
    return Chart(columns, caption, f"{count_of(COLUMNS - 1, unit)} ago", "now")


def _place(age: float, step: float) -> int:
    return max(COLUMNS - 1 - int(max(age, 0) // step), 0)


def _height(amount: int, amounts: Counter[int]) -> float:
    return max(amount / max(*amounts.values(), 1), _LEAST_HEIGHT)
