"""The plain-text layouts that `code` and `simulate` share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def labelled(facts: Sequence[tuple[str, object]]) -> str:
    """One fact a line, values aligned. A value of several lines stays in its column."""
    width = max(len(label) for label, _ in facts) + 2
    return "\n".join(
        label.ljust(width) + str(value).replace("\n", "\n" + " " * width) for label, value in facts
    )


def aligned(cells: Iterable[str], widths: Iterable[int]) -> str:
    return "  ".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True)).rstrip()
