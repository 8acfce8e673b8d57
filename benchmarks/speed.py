"""Whole-process speed on 1 GiB in page cache, beside par2 and a plain read, in one run."""

from __future__ import annotations

import os
import statistics
import sys
from collections import defaultdict
from glob import glob

from benchmarks.tools import (
    ECCSTREAM,
    GIB,
    MIB,
    Cost,
    cost,
    make_hole,
    par2,
    print_row,
    scratch_folder,
    write_random,
)

ROUNDS = 5
NOISY_SIZE = 64 * MIB
OTHER_CODES = ("rect:16x16", "hamming:255,247")
STARTS = 10


def prepare() -> None:
    for name, size in (("data", GIB), ("part", NOISY_SIZE), ("tiny", 1024)):
        write_random(name, size)
        cost(ECCSTREAM, "encode", name)
    for source, rate in (("data", "1e-6"), ("part", "1e-4"), ("part", "1e-3")):
        cost(ECCSTREAM, "damage", f"{source}.ecc", "-o", rate, "--ber", rate)
    for code in OTHER_CODES:
        cost(ECCSTREAM, "encode", "data", "-o", code, "--code", code)
    for name in ("data.ecc", "1e-6", "1e-4", "1e-3", *OTHER_CODES):
        cost("cat", name)  # what eccstream writes, it lets drop out of the page cache
    os.sync()


def one_round(costs: dict[str, list[Cost]]) -> None:
    def measure(name: str, *command: str) -> None:
        costs[name].append(cost(*command))

    def ours(name: str, *words: str) -> None:
        measure(name, ECCSTREAM, *words)

    for old in glob("*.par2") + glob("*.eccp"):
        os.unlink(old)
    measure("plain read", "dd", "if=data", f"of={os.devnull}", "bs=4M")
    measure("par2 create", par2(), "create", "-q", "-r14", "data.par2", "data")
    os.sync()
    measure("par2 verify", par2(), "verify", "-q", "data.par2")
    ours("encode", "encode", "data", "-o", os.devnull)
    ours("protect", "protect", "data")
    cost("cat", "data.eccp")
    ours("clean decode", "decode", "data.ecc", "-o", os.devnull)
    ours("verify, container", "verify", "data.ecc")
    ours("verify, sidecar", "verify", "data")
    for rate in ("1e-6", "1e-4", "1e-3"):
        ours(f"decode at {rate}", "decode", rate, "-o", os.devnull)
    for code in OTHER_CODES:
        ours(f"encode, {code}", "encode", "data", "-o", os.devnull, "--code", code)
        ours(f"decode, {code}", "decode", code, "-o", os.devnull)
    for _ in range(STARTS):
        measure("import numpy, typer", sys.executable, "-c", "import numpy, typer")
        ours("--version", "--version")
        ours("encode 1 KiB", "encode", "tiny", "-o", os.devnull)
        ours("decode 1 KiB", "decode", "tiny.ecc", "-o", os.devnull)
    make_hole("data", 300 * MIB, 64 * MIB)
    ours("repair of a 64 MiB hole", "repair", "data")
    make_hole("data", 300 * MIB, 64 * MIB)
    measure("par2 repair", par2(), "repair", "-q", "data.par2")
    os.unlink("data.1")
    os.sync()


def report(costs: dict[str, list[Cost]]) -> None:
    seconds = {name: statistics.median(c.seconds for c in found) for name, found in costs.items()}

    def row(name: str, result: str = "", target: str = "", met: bool = True) -> None:
        memory = max(found.mebibytes for found in costs[name])
        verdict = target + ("" if met else ", **missed**")
        print_row(name, f"{seconds[name]:.2f}", f"{memory:.0f}", result, verdict)

    def faster(name: str, baseline: str, least: float) -> None:
        ratio = seconds[baseline] / seconds[name]
        row(name, f"{ratio:.1f} times as fast as {baseline}", f"{least} or more", ratio >= least)

    def within(name: str, baseline: str, most: float) -> None:
        ratio = seconds[name] / seconds[baseline]
        row(name, f"{ratio:.2f} times the time of {baseline}", f"{most} or less", ratio <= most)

    print_row("job", "seconds", "MiB", "result", "target", heading=True)
    for name in ("plain read", "par2 create", "par2 verify", "par2 repair", "import numpy, typer"):
        print_row(name, f"{seconds[name]:.2f}", "", "", "")
    for name in ("encode", "protect"):
        faster(name, "par2 create", 10)
    for name in ("clean decode", "verify, container", "verify, sidecar"):
        faster(name, "par2 verify", 3)
    faster("repair of a 64 MiB hole", "par2 repair", 5)
    within("decode at 1e-6", "clean decode", 3)
    for name, least in (("decode at 1e-4", 30), ("decode at 1e-3", 2)):
        rate = NOISY_SIZE / seconds[name] / 1e6
        row(name, f"{rate:.0f} MB/s, on 64 MiB", f"{least} or more", rate >= least)
    for code in OTHER_CODES:
        within(f"encode, {code}", "encode", 1.5)
        within(f"decode, {code}", "clean decode", 1.5)
    for name in ("--version", "encode 1 KiB", "decode 1 KiB"):
        within(name, "import numpy, typer", 1.5)


def main() -> None:
    costs: dict[str, list[Cost]] = defaultdict(list)
    with scratch_folder():
        prepare()
        for _ in range(ROUNDS):
            one_round(costs)
    report(costs)


if __name__ == "__main__":
    main()
