"""What is recovered from which damage, beside par2; and where each family of codes ends.

It redraws docs/strength.png.
"""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import eccstream
from benchmarks.tools import ECCSTREAM, MIB, cost, par2, print_row, scratch_folder
from eccstream.codes.spec import parse_spec
from eccstream.damage import Damage
from eccstream.stream.frame import choose_geometry
from eccstream.stream.strength import longest_run

SIZE = 16 * MIB
TRIALS = 10
PLOT = Path(__file__).resolve().parent.with_name("docs") / "strength.png"
TOOLS = ("container", "sidecar", "par2")
RATES = (1e-6, 2e-6, 4e-6, 1e-5, 1e-4, 1e-3, 2e-3, 2.5e-3, 3e-3)
BLOCKS = (0.5, 1, 2, 3, 5, 7, 10)
CODES = (
    *("secded:22,16", "secded:72,64", "secded:266,256", "hamming:7,4", "hamming:71,64"),
    *("hamming:255,247", "hamming:1023,1013", "rect:8x8", "rect:16x16", "rect:32x32"),
)
RATE_LADDER = (1e-5, 2e-5, 5e-5, 1e-4, 2e-4, 5e-4, 1e-3, 1.5e-3, 2e-3, 2.5e-3, 3e-3, 4e-3, 5e-3)
BLOCK_LADDER = (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 3, 5)

Harm = Callable[[Damage, int], None]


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


CASES: dict[str, Harm] = {
    **{f"bit error rate {rate:g}": flips(rate) for rate in RATES},
    **{f"{percent:g}% of 4 KiB blocks": blocks(percent) for percent in BLOCKS},
    **{f"one run of {percent}%": runs(percent) for percent in (10, 12, 13)},
    "ten runs of 1%": runs(1, 10),
    "four slips": slips,
    "a run of 5% and a rate of 1e-5": runs(5, rate=1e-5),
    "a run of 1% and a rate of 1e-3": runs(1, rate=1e-3),
}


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


def repairs(command: list[str], damaged: bytes, data: bytes) -> bool:
    shutil.copytree("kept", "trial")
    file = Path("trial/data")
    file.write_bytes(damaged)
    shutil.copystat("kept/data", file)
    status = subprocess.run(command, cwd="trial", capture_output=True).returncode
    exact = file.exists() and file.read_bytes() == data
    shutil.rmtree("trial")
    if status == 0 and not exact:
        raise SystemExit(f"{command[0]} called wrong bytes right")
    return exact


def compare(data: bytes) -> dict[str, list[int]]:
    container = eccstream.encode(data)
    Path("kept").mkdir()
    Path("kept/data").write_bytes(data)
    cost(ECCSTREAM, "protect", "kept/data")
    cost(par2(), "create", "-q", "-r14", "kept/data.par2", "kept/data")
    commands = [[ECCSTREAM, "repair", "data"], [par2(), "repair", "-q", "data.par2"]]
    print_row(f"recovered, of {TRIALS}", *TOOLS, heading=True)
    results = {}
    for name, harm in CASES.items():
        seeds = range(TRIALS)
        results[name] = [
            sum(decodes(harmed(container, harm, seed), data) for seed in seeds),
            *(sum(repairs(c, harmed(data, harm, seed), data) for seed in seeds) for c in commands),
        ]
        print_row(name, *results[name])
    return results


def limits(data: bytes) -> None:
    print_row("code", "overhead", "run", "bit error rate", "lost blocks", heading=True)
    for code in CODES:
        container = eccstream.encode(data, code)

        def highest(ladder: tuple[float, ...], kind: Callable[[float], Harm], c: bytes) -> float:
            """The last step before the first at which any trial fails."""
            passed = 0.0
            for step in ladder:
                if not all(decodes(harmed(c, kind(step), seed), data) for seed in range(TRIALS)):
                    break
                passed = step
            return passed

        geometry = choose_geometry(parse_spec(code), len(data), False)
        run = longest_run(geometry.spec, geometry.stripes, geometry.sector_size)
        print_row(
            f"`{code}`",
            f"{len(container) / len(data) - 1:.1%}",
            f"{run / len(container):.1%}",
            f"{highest(RATE_LADDER, flips, container):g}",
            f"{highest(BLOCK_LADDER, blocks, container):g}%",
        )


def draw(results: dict[str, list[int]]) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    rows = list(results.values())
    panels = (
        (RATES, rows[: len(RATES)], "bit error rate", "log"),
        (BLOCKS, rows[len(RATES) :][: len(BLOCKS)], "4 KiB blocks lost at random, %", "linear"),
    )
    for axes, (steps, counts, label, scale) in zip(
        figure.subplots(1, 2, sharey=True), panels, strict=True
    ):
        for column, (tool, style) in enumerate(zip(TOOLS, ("o-", "x--", "s-"), strict=True)):
            axes.plot(steps, [row[column] for row in counts], style, label=tool)
        axes.set(xlabel=label, xscale=scale, ylabel=f"16 MiB files recovered, of {TRIALS}")
        axes.label_outer()
        axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(PLOT, dpi=100)


def main() -> None:
    data = np.random.default_rng(0).bytes(SIZE)
    with scratch_folder():
        draw(compare(data))
    print()
    limits(data)


if __name__ == "__main__":
    main()
