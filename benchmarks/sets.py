"""Sets beside par2 on Python's standard library, and at scale. Needs 13 GB of scratch space.

`python -m benchmarks.sets [library | large | many]` runs one table.
"""

from __future__ import annotations

import os
import random
import shutil
import sys
import sysconfig
from pathlib import Path
from statistics import median

from benchmarks.tools import (
    ECCSTREAM,
    GIB,
    MIB,
    Cost,
    compile_packages,
    cost,
    par2,
    print_row,
    scratch_folder,
)

BLOCK_SIZES = (12 << 10, 16 << 10, 32 << 10, 64 << 10, 128 << 10)
"""With smaller ones the library would need more than par2's 32,768 blocks."""
ROUNDS = 3
FILES_IN_A_FOLDER = 1000


def timed(*command: str) -> tuple[Cost, float]:
    """With the processor time of all its threads."""
    before, run, after = os.times(), cost(*command), os.times()
    used = after.children_user + after.children_system
    return run, used - before.children_user - before.children_system


def library() -> None:
    """par2 gets as many bytes of recovery blocks as the set can bring back: 12%."""
    shutil.copytree(
        sysconfig.get_path("stdlib"), "tree", ignore=shutil.ignore_patterns("site-packages")
    )
    sizes = [path.stat().st_size for path in Path("tree").rglob("*") if path.is_file()]
    os.sync()

    def seconds(*command: str, rounds: int = ROUNDS) -> str:
        runs = [timed(*command) for _ in range(rounds)]
        clock, processor = median(run.seconds for run, _ in runs), median(used for _, used in runs)
        return f"{clock:.2f} ({processor:.2f})"

    def overhead(pattern: str) -> str:
        return f"{sum(path.stat().st_size for path in Path().glob(pattern)) / sum(sizes):.1%}"

    title = f"{len(sizes):,} files, {sum(sizes) / MIB:.0f} MiB"
    print_row(title, "overhead", "create, s (processor)", "verify, s (processor)", heading=True)
    for size in BLOCK_SIZES:
        name, blocks = f"{size}.par2", f"-c{int(0.12 * sum(sizes)) // size}"
        created = seconds(
            par2(), "create", f"-s{size}", blocks, "-n1", "-R", name, "tree", rounds=1
        )
        verified = seconds(par2(), "verify", name)
        print_row(f"par2, blocks of {size >> 10} KiB", overhead(f"{size}.*"), created, verified)
    created = seconds(ECCSTREAM, "protect", "--set", "-f", "tree")
    verified = seconds(ECCSTREAM, "verify", "--cached", "tree")
    print_row("set, `verify --cached`", overhead("tree/parity.eccs"), created, verified)
    print_row("set, `verify` from the disk", "", "", seconds(ECCSTREAM, "verify", "tree"))
    os.remove("tree/parity.eccs")
    created = seconds(ECCSTREAM, "guard", "tree", rounds=1)
    print_row("a first `guard`", overhead("tree/.eccstream/*"), created, "")


def write_tree(top: str, count: int, mean_size: int) -> None:
    rng = random.Random(count)
    pool = memoryview(rng.randbytes(4 * MIB))
    for number in range(count):
        folder = f"{top}/{number // FILES_IN_A_FOLDER}"
        if number % FILES_IN_A_FOLDER == 0:
            os.makedirs(folder)
        with open(f"{folder}/{number}.dat", "wb", 0) as file:
            file.write(pool[rng.randrange(3 * MIB) :][: rng.randrange(2 * mean_size)])
    os.sync()


def processor_cost(*words: str) -> str:
    """Processor time, since at this size the clock shows mostly the disk."""
    run, used = timed(ECCSTREAM, *words)
    return f"{used:.1f} s, {run.mebibytes:.0f} MiB"


def scale(count: int, mean_size: int) -> None:
    """The repair brings back one folder in twenty."""
    top = f"tree{count}"
    write_tree(top, count, mean_size)
    cells = [processor_cost("protect", "--set", top), processor_cost("verify", top)]
    for number in range(0, count // FILES_IN_A_FOLDER, 20):
        shutil.rmtree(f"{top}/{number}")
    cells.append(processor_cost("repair", top))
    print_row(f"{count:,} files, {count * mean_size / GIB:.2g} GiB", *cells)
    shutil.rmtree(top)


def main(tables: list[str]) -> None:
    compile_packages()
    with scratch_folder():
        if "library" in tables:
            library()
            print()
        if {"large", "many"} & set(tables):
            print_row("folder", "protect", "verify", "repair of 5%", heading=True)
        if "large" in tables:
            scale(100_000, 10 * GIB // 100_000)
        for count in (100_000, 1_000_000) if "many" in tables else ():
            scale(count, 1024)


if __name__ == "__main__":
    main(sys.argv[1:] or ["library", "large", "many"])
