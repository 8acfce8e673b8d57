"""Simulation results as a picture. matplotlib is optional, so it is imported only here."""

from __future__ import annotations

import io
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from eccstream.errors import EccError, UsageError
from eccstream.simulate.points import Fate, Point, wilson_interval
from eccstream.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("png", "svg", "pdf")

_PANELS: dict[str, tuple[Fate, ...]] = {
    "Not recovered (detected or wrong)": ("detected", "wrong"),
    "Silently wrong": ("wrong",),
}


def plot_format(path: str) -> str:
    """The format that the name asks for. Called first, so that no simulation is run in vain."""
    suffix = path.rpartition(".")[2].lower()
    if suffix not in FORMATS:
        raise UsageError(
            f"cannot tell what to draw '{printable(path)}' as; end it in .png, .svg or .pdf"
        )
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise EccError("a plot needs matplotlib; install eccstream with its [plot] extra") from None
    return suffix


def draw(points: Sequence[Point], title: str, x_label: str, file_format: str) -> bytes:
    """Dots with 95% intervals for what was measured, lines for the formula where there is one."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.8), layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(1, len(_PANELS), sharey=True)
    has_formula = any(point.exact for point in points)
    for axes, (heading, fates) in zip(panels, _PANELS.items(), strict=True):
        for index, (_, series) in enumerate(groupby(points, lambda point: point.code)):
            _draw_series(axes, list(series), fates, f"C{index}", has_formula)
        axes.set(title=heading, xlabel=x_label, xscale="log", ylabel="share of trials")
        if points[0].damage.kind == "run":
            axes.set_xscale("log", base=2)
            axes.xaxis.set_major_formatter(lambda run, _: _short(run))
        elif points[0].damage.kind == "blocks":
            axes.set_xscale("log", base=2)
            axes.xaxis.set_major_formatter("{x:g}")
        axes.label_outer()
        axes.grid(alpha=0.3)
    if has_formula:
        panels[0].set(yscale="log", ylim=(0.01 / points[0].trials, 2))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    picture = io.BytesIO()
    figure.savefig(picture, format=file_format)
    return picture.getvalue()


def _draw_series(
    axes: Axes, series: list[Point], fates: tuple[Fate, ...], colour: str, logarithmic: bool
) -> None:
    amounts, shares, below, above = [], [], [], []
    for point in series:
        hits = sum(point.counts[fate] for fate in fates)
        if hits or not logarithmic:  # a logarithmic scale has no place for "never seen"
            low, high = wilson_interval(hits, point.trials)
            amounts.append(point.damage.amount)
            shares.append(hits / point.trials)
            below.append(shares[-1] - low)
            above.append(high - shares[-1])
    name = printable(series[0].code).replace("$", r"\$")  # $ would start a formula
    axes.errorbar(
        amounts,
        shares,
        [below, above],
        fmt="o" if logarithmic else "o:",
        markersize=4,
        capsize=2,
        color=colour,
        label=f"{name}, overhead {series[0].overhead:.1%}",
    )
    exact = {p.damage.amount: sum(p.exact[o] for o in fates) for p in series if p.exact}
    axes.plot(list(exact), list(exact.values()), color=colour, linewidth=1)


def _short(run: float) -> str:
    """A length as ``--run`` takes it."""
    scale, suffix = (1 << 20, "M") if run >= 1 << 20 else (1024, "K") if run >= 1024 else (1, "")
    return f"{run / scale:g}{suffix}"
