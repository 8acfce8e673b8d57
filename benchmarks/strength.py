"""What is recovered from which damage, beside par2; and where each family of codes ends.

It redraws docs/strength.png.
"""

from __future__ import annotations

import shutil
import subprocess
from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import eccstream
from benchmarks.tools import ECCSTREAM, MIB, cost, par2, print_row, scratch_folder
from eccstream.codes.spec import DEFAULT_CODE, parse_spec
from eccstream.damage import Damage
from eccstream.stream.frame import choose_geometry
from eccstream.stream.strength import longest_run

SIZE = 16 * MIB
TRIALS = 10
PLOT = Path(__file__).resolve().parent.with_name("docs") / "strength.png"
TOOLS = ("container", "container, bch", "sidecar", "par2", "par2 -s4096")
RATES = (2e-6, 4e-6, 1e-5, 1e-4, 1e-3, 2e-3, 3e-3, 6e-3, 8e-3)
BLOCKS = (1, 2, 3, 5, 7, 8, 9, 10, 13)
CODES = (
    *("bch:1023,513", "bch:1023,828", "bch", "bch:1023,983"),
    *("secded:22,16", "secded:72,64", "secded:266,256", "hamming:7,4", "hamming:71,64"),
    *("hamming:255,247", "hamming:1023,1013", "rect:8x8", "rect:16x16", "rect:32x32"),
)
RATE_LADDER = (
    *(1e-5, 2e-5, 5e-5, 1e-4, 2e-4, 5e-4, 1e-3, 1.5e-3, 2e-3, 2.5e-3, 3e-3, 4e-3, 5e-3, 6e-3),
    *(8e-3, 1e-2, 1.2e-2, 1.5e-2, 2e-2, 3e-2, 4e-2),
)
BLOCK_LADDER = (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 3, 5, 6, 7, 8, 10, 12, 15, 20, 30, 40, 45)
PAR2_BLOCKS = {"par2": [], "par2 -s4096": ["-s4096"]}
"""Blocks like the disk's are best. With smaller ones, its lists of checksums dwarf its parity."""

Harm = Callable[[Damage, int], None]
Trial = Callable[[Harm, int], bool]


def flips(rate: float) -> Harm:
    return lambda damage, size: damage.add_flips(0, rate)


def blocks(percent: float) -> Harm:
    return lambda damage, size: damage.add_lost_blocks(percent / 100)


def runs(percent: float, count: int = 1, rate: float = 0) -> Harm:
    def harm(damage: Damage, size: int) -> None:
        damage.add_flips(0, rate)
        for _ in range(count):
            damage.add_edit("run", int(size * percent / 100), None)

    return harm


def slips(damage: Damage, size: int) -> None:
    for length in (1, 60_000):
        damage.add_edit("cut", length, None)
        damage.add_edit("insert", length + 7, None)


def comb(period: int) -> Harm:
    def harm(damage: Damage, size: int) -> None:
        for offset in range(0, size - 4096, period):
            damage.add_edit("zeros", 4096, offset)

    return harm


# In a ladder each step is worse than the one before, so a tool stops once it recovers nothing.
NOISE = {f"bit error rate {rate:g}": flips(rate) for rate in RATES}
LOSS = {f"{percent:g}% of 4 KiB blocks": blocks(percent) for percent in BLOCKS}
LADDERS: list[dict[str, Harm]] = [
    NOISE,
    LOSS,
    {f"one run of {percent}%": runs(percent) for percent in (10, 11.5, 13)},
    {"ten runs of 0.9%": runs(0.9, 10)},
    {"4 KiB in every 128 KiB": comb(128 << 10)},
    {"four slips": slips},
    {f"a run of 5% and a rate of {rate:g}": runs(5, rate=rate) for rate in (1e-5, 1e-3)},
]


def harmed(data: bytes, harm: Harm, seed: int) -> bytes:
    damage = Damage(len(data), seed)
    harm(damage, len(data))
    return b"".join(damage.apply([data]))


def decodes(container: bytes, data: bytes) -> bool:
    try:
        decoded = eccstream.decode(container)
    except eccstream.EccError:
        return False
    if decoded != data:
        raise SystemExit("wrong bytes were returned as right")
    return True


def repairs(kept: str, command: list[str], damaged: bytes, data: bytes) -> bool:
    shutil.copytree(kept, "trial")
    file = Path("trial/data")
    file.write_bytes(damaged)
    shutil.copystat(f"{kept}/data", file)
    status = subprocess.run(command, cwd="trial", capture_output=True).returncode
    exact = file.exists() and file.read_bytes() == data
    shutil.rmtree("trial")
    if status == 0 and not exact:
        raise SystemExit(f"{command[0]} called wrong bytes right")
    return exact


def in_container(data: bytes, code: str) -> Trial:
    container = eccstream.encode(data, code)
    print_row(f"container, {code}", f"{len(container) / len(data) - 1:.1%}")
    return lambda harm, seed: decodes(harmed(container, harm, seed), data)


def beside(data: bytes, name: str, protect: list[str], repair: list[str]) -> Trial:
    """Parity in files beside the data, in a folder of this name."""
    Path(name).mkdir()
    Path(name, "data").write_bytes(data)
    cost(*protect, f"{name}/data")
    print_row(name, f"{sum(p.stat().st_size for p in Path(name).iterdir()) / len(data) - 1:.1%}")
    return lambda harm, seed: repairs(name, repair, harmed(data, harm, seed), data)


def compare(data: bytes) -> dict[str, list[int | None]]:
    print_row("tool", "overhead", heading=True)
    trials = [in_container(data, DEFAULT_CODE), in_container(data, "bch")]
    trials.append(beside(data, "sidecar", [ECCSTREAM, "protect"], [ECCSTREAM, "repair", "data"]))
    for name, options in PAR2_BLOCKS.items():
        create = [par2(), "create", "-q", "-r14", *options, f"{name}/data.par2"]
        trials.append(beside(data, name, create, [par2(), "repair", "-q", "data.par2"]))
    print()
    print_row(f"recovered, of {TRIALS}", *TOOLS, heading=True)
    results = {}
    for ladder in LADDERS:
        counts: list[int | None] = [TRIALS] * len(trials)
        for name, harm in ladder.items():
            results[name] = counts = [
                sum(trial(harm, seed) for seed in range(TRIALS)) if before else None
                for trial, before in zip(trials, counts, strict=True)
            ]
            print_row(name, *("-" if count is None else count for count in counts))
    return results


def highest(ladder: tuple[float, ...], survives: Callable[[float, int], bool]) -> float:
    """The last step at which no trial fails, searching down from where the first seed does."""
    reached = bisect_left(ladder, True, key=lambda step: not survives(step, 0))
    passed = (s for s in ladder[:reached][::-1] if all(survives(s, n) for n in range(1, TRIALS)))
    return next(passed, 0.0)


def limits(data: bytes) -> None:
    print_row("code", "overhead", "run", "bit error rate", "lost blocks", heading=True)
    for code in CODES:
        container = eccstream.encode(data, code)

        def survives(kind: Callable[[float], Harm], c: bytes, step: float, seed: int) -> bool:
            return decodes(harmed(c, kind(step), seed), data)

        geometry = choose_geometry(parse_spec(code), len(data), False)
        run = longest_run(geometry.spec, geometry.stripes, geometry.sector_size)
        print_row(
            f"`{code}`",
            f"{len(container) / len(data) - 1:.1%}",
            f"{run / len(container):.1%}",
            f"{highest(RATE_LADDER, partial(survives, flips, container)):g}",
            f"{highest(BLOCK_LADDER, partial(survives, blocks, container)):g}%",
        )


def draw(results: dict[str, list[int | None]]) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = (
        (RATES, NOISE, "bit error rate", "log"),
        (BLOCKS, LOSS, "4 KiB blocks lost at random, %", "linear"),
    )
    styles = ("o-", "D-", "x--", "s:", "^:")
    for axes, (steps, ladder, label, scale) in zip(
        figure.subplots(1, 2, sharey=True), panels, strict=True
    ):
        counts = np.array([results[name] for name in ladder], float)
        for tool, style, column in zip(TOOLS, styles, counts.T, strict=True):
            axes.plot(steps, column, style, label=tool)
        axes.set(xlabel=label, xscale=scale, ylabel=f"16 MiB files recovered, of {TRIALS}")
        axes.label_outer()
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(TOOLS))
    figure.savefig(PLOT, dpi=100)


def main() -> None:
    data = np.random.default_rng(0).bytes(SIZE)
    with scratch_folder():
        draw(compare(data))
    print()
    limits(data)


if __name__ == "__main__":
    main()
