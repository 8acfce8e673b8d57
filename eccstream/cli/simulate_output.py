"""What `simulate` prints and draws. Lines appear as they are measured."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass

from eccstream.cli.code.layout import aligned
from eccstream.disk.output import AtomicFile
from eccstream.simulate.plot import draw, plot_format
from eccstream.simulate.points import FATES, Kind, Point
from eccstream.text import count_of, format_size, printable

_INTERVAL = "  95% interval"
_SHARE_WIDTHS = (21, 18, 18)  # 80 columns, with the widest heading


@dataclass(frozen=True)
class Setup:
    kind: Kind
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
        if self.kind == "blocks":
            return "blocks lost, %"
        if self.kind == "run":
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
    widths = [max(len(setup.axis), len(_INTERVAL)), *_SHARE_WIDTHS]
    for point in points:
        if as_json:
            lines = [json.dumps(_record(point, setup))]
        else:
            lines = [] if done else [f"{setup.title}. Shares of the trials."]
            if not done or point.code != done[-1].code:
                lines.append(f"\n{printable(point.code)}, overhead {point.overhead:.1%}")
                lines.append(aligned([setup.axis, *FATES], widths))
            lines += [aligned(cells, widths) for cells in _cells(point, setup)]
        print("\n".join(lines), flush=True)
        done.append(point)
    return done


def _cells(point: Point, setup: Setup) -> list[list[str]]:
    level = format(point.damage.amount, "," if setup.kind == "run" else ".3g")
    measured = [
        [level, *(_share(point.share(fate)) for fate in FATES)],
        [_INTERVAL, *(" to ".join(map(_share, point.interval(fate))) for fate in FATES)],
    ]
    if setup.payload_bytes:
        return measured
    if point.exact is None:
        return [*measured, ["  exact", "too costly to work out", "", ""]]
    return [*measured, ["  exact", *(_share(point.exact[fate]) for fate in FATES)]]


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
        fate: {
            "count": point.counts[fate],
            "share": point.share(fate),
            "interval": point.interval(fate),
            "exact": point.exact and point.exact[fate],
        }
        for fate in FATES
    }
