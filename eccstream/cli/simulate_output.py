"""What `simulate` prints and draws. Lines appear as they are measured."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass

from eccstream.cli.code.layout import aligned
from eccstream.files.output import AtomicFile
from eccstream.simulate.outcomes import OUTCOMES, Point
from eccstream.simulate.plot import draw, plot_format
from eccstream.text import count_of, format_size, printable

_SHARE_WIDTHS = (32, 26, 26)


@dataclass(frozen=True)
class Setup:
    is_run: bool
    q: int
    payload_bytes: int | None  # None for the bare code
    trials: int
    seed: int

    @property
    def title(self) -> str:
        subject = "Bare codewords"
        if self.payload_bytes:
            subject = f"Containers of {format_size(self.payload_bytes)}"
        return f"{subject}: {count_of(self.trials, 'trial')} each, seed {self.seed}"

    @property
    def axis(self) -> str:
        unit = "bit" if self.q == 2 else "symbol"
        if self.is_run:
            return f"run, {'byte' if self.payload_bytes else unit}s"
        return f"{unit} error rate"


def report(
    points: Iterable[Point], setup: Setup, as_json: bool, plot: str | None, force: bool
) -> None:
    if plot is None:
        _print(points, setup, as_json)
        return
    file_format = plot_format(plot)
    with AtomicFile(plot, overwrite=force) as file:  # opened first: a bad name fails at once
        file.write(draw(_print(points, setup, as_json), setup.title, setup.axis, file_format))
        file.commit()


def _print(points: Iterable[Point], setup: Setup, as_json: bool) -> list[Point]:
    done: list[Point] = []
    widths = [max(len(setup.axis), len("  exact")), *_SHARE_WIDTHS]
    for point in points:
        if as_json:
            lines = [json.dumps(_record(point, setup))]
        else:
            lines = [] if done else [f"{setup.title}. Shares of the trials [95% interval]."]
            if not done or point.code != done[-1].code:
                lines.append(f"\n{printable(point.code)}, overhead {point.overhead:.1%}")
                lines.append(aligned([setup.axis, *OUTCOMES], widths))
            lines += [aligned(cells, widths) for cells in _cells(point, setup)]
        print("\n".join(lines), flush=True)
        done.append(point)
    return done


def _cells(point: Point, setup: Setup) -> list[list[str]]:
    measured = [f"{point.damage.amount:,}" if setup.is_run else f"{point.damage.amount:.3g}"]
    for outcome in OUTCOMES:
        low, high = map(_share, point.interval(outcome))
        measured.append(f"{_share(point.share(outcome))} [{low}, {high}]")
    if setup.payload_bytes:
        return [measured]
    if point.exact is None:
        return [measured, ["  exact", "too costly to work out", "", ""]]
    return [measured, ["  exact", *(_share(point.exact[outcome]) for outcome in OUTCOMES)]]


def _share(share: float) -> str:
    """Show the digits that matter: near 1, those after the nines."""
    if 0.99 < share < 1:
        return f"{share:.{min(math.ceil(-math.log10(1 - share)) + 1, 12)}f}"
    return f"{share:.3g}" if share >= 0.01 or not share else f"{share:.1e}"


def _record(point: Point, setup: Setup) -> dict[str, object]:
    return {
        "code": point.code,
        "payload_bytes": setup.payload_bytes,
        "overhead": point.overhead,
        point.damage.kind: point.damage.amount,
        "trials": point.trials,
        "seed": setup.seed,
    } | {
        outcome: {
            "count": point.counts[outcome],
            "share": point.share(outcome),
            "interval": point.interval(outcome),
            "exact": point.exact and point.exact[outcome],
        }
        for outcome in OUTCOMES
    }
