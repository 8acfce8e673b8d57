"""Memory at 10 GiB, and time on many small files. Needs 14 GB of scratch space."""

from __future__ import annotations

import os
import subprocess
import time

from benchmarks.tools import (
    ECCSTREAM,
    GIB,
    MIB,
    cost,
    finish,
    make_hole,
    print_row,
    scratch_folder,
    start,
    write_random,
)

LARGE = 10 * GIB
FILES_IN_A_FOLDER = 1000


def large_file() -> None:
    print_row("10 GiB", "seconds", "MiB", heading=True)
    write_random("large", LARGE)
    began = time.perf_counter()
    source = start("cat", "large", stdout=subprocess.PIPE)
    encoder = start(ECCSTREAM, "encode", stdin=source.stdout, stdout=subprocess.PIPE)
    decoder = start(ECCSTREAM, "decode", stdin=encoder.stdout, stdout=subprocess.PIPE)
    comparer = start("cmp", "large", "-", stdin=decoder.stdout)
    memory = [finish(process) for process in (source, encoder, decoder, comparer)]
    seconds = f"{time.perf_counter() - began:.0f}"
    print_row(
        "encode and decode in one pipe, compared", seconds, f"{memory[1]:.0f} and {memory[2]:.0f}"
    )
    for name in ("protect", "verify", "repair"):
        if name == "repair":
            make_hole("large", 3 * GIB, 640 * MIB)
        found = cost(ECCSTREAM, name, "large")
        label = "repair of a 640 MiB hole" if name == "repair" else name
        print_row(label, f"{found.seconds:.0f}", f"{found.mebibytes:.0f}")


def small_files(counts: tuple[int, ...] = (10_000, 100_000)) -> None:
    jobs = ("protect", "verify", "verify -j2", "verify --cached")
    print_row("files of 1 to 8 KiB", *jobs, "MiB", heading=True)
    for count in counts:
        for number in range(count):
            folder = f"{count}/{number // FILES_IN_A_FOLDER}"
            os.makedirs(folder, exist_ok=True)
            write_random(f"{folder}/{number}", 1024 * (1 + number % 8))
        os.sync()
        costs = [cost(ECCSTREAM, *job.split(), "-r", str(count)) for job in jobs]
        rates = (f"{count / found.seconds:,.0f} a second" for found in costs)
        print_row(f"{count:,}", *rates, f"{max(found.mebibytes for found in costs):.0f}")


def main() -> None:
    with scratch_folder():
        large_file()
    print()
    with scratch_folder():
        small_files()


if __name__ == "__main__":
    main()
