"""A guarded folder beside SnapRAID: a year of growth, and a first run. Needs `snapraid`.

`python -m benchmarks.guard [year | first]` runs one table.
"""

from __future__ import annotations

import os
import random
import shutil
import sys
from pathlib import Path
from statistics import median

from benchmarks.tools import ECCSTREAM, MIB, compile_packages, cost, print_row, scratch_folder

DISKS = 7
"""Folders that SnapRAID takes for disks. With one more for parity, it costs what we do."""
SNAPRAID = "snapraid", "--test-skip-device", "--test-skip-self", "-c", "snapraid.conf", "sync"
GUARD = ECCSTREAM, "guard", "photos", "--check", "0", "--keep", "0"
ROUNDS = 3


def configure_snapraid() -> None:
    lines = ["parity raid/parity", "content raid/content", "content raid/content2"]
    lines += [f"data d{disk} {os.path.abspath(f'photos/{disk}')}/" for disk in range(DISKS)]
    Path("snapraid.conf").write_text("\n".join(lines) + "\n")
    os.mkdir("raid")


def add_photo(number: int, data: bytes) -> None:
    path = Path("photos", str(number % DISKS), str(number // 100), f"{number}.jpg")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    os.utime(path, (10**9 + number,) * 2)


def size_of(folder: str, pattern: str = "*") -> int:
    return sum(path.stat().st_size for path in Path(folder).rglob(pattern) if path.is_file())


def traffic(*command: str) -> tuple[int, int]:
    """The bytes that a command reads and writes, Python's own modules included."""

    def counts() -> list[int]:
        return list(map(int, Path("/proc/self/io").read_text().split()[1:4:2]))

    before, _, after = counts(), cost(*command), counts()
    return after[0] - before[0], after[1] - before[1]


def year() -> None:
    """200 photos, and then each week ten more. In every fourth week one is deleted."""
    rng, added = random.Random(1), 0
    tools = {"guard": (GUARD, "photos/.eccstream"), "SnapRAID": (SNAPRAID, "raid")}
    moved: dict[str, list[tuple[int, int]]] = {name: [] for name in tools}
    shares: dict[str, list[float]] = {name: [] for name in tools}
    configure_snapraid()
    for week in range(53):
        for number in range(190 + 10 * week, 200 + 10 * week) if week else range(200):
            add_photo(number, data := rng.randbytes(rng.randrange(MIB, 3 * MIB)))
            added += len(data) if week else 0
        if week % 4 == 3:
            rng.choice(sorted(Path("photos").rglob("*.jpg"))).unlink()
        for name, (command, parity) in tools.items():
            moved[name].append(traffic(*command))
            shares[name].append(size_of(parity) / size_of("photos", "*.jpg"))
    title = f"{added / MIB:,.0f} MiB added"
    print_row(
        title,
        "read",
        "written",
        "most read in a week",
        "overhead at first",
        "at most",
        "at the end",
        heading=True,
    )
    for name in tools:
        read, written = zip(*moved[name][1:], strict=True)
        times = (f"{sum(counts) / added:.1f} times that" for counts in (read, written))
        costs = (f"{share:.1%}" for share in (shares[name][0], max(shares[name]), shares[name][-1]))
        print_row(name, *times, f"{max(read) / MIB:,.0f} MiB", *costs)


def first() -> None:
    configure_snapraid()
    for number in range(500):
        add_photo(number, os.urandom(2 * MIB))
    as_set = ECCSTREAM, "protect", "--set", "photos", "-o", "raid/set.eccs"
    jobs = {"SnapRAID's sync": SNAPRAID, "protect --set": as_set, "guard": GUARD}
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(ROUNDS):
        for name, command in jobs.items():
            seconds[name].append(cost(*command).seconds)
            for parity in ("raid", "photos/.eccstream"):
                shutil.rmtree(parity, ignore_errors=True)
            os.mkdir("raid")
    baseline = median(seconds["SnapRAID's sync"])
    print_row("500 files of 2 MiB", "seconds", "speed, beside SnapRAID's", heading=True)
    for name, times in seconds.items():
        print_row(name, f"{median(times):.2f}", f"{baseline / median(times):.2f}")


def main(tables: list[str]) -> None:
    if not shutil.which("snapraid"):
        raise SystemExit("SnapRAID is the baseline; install it")
    compile_packages()
    for table in (year, first):
        if table.__name__ in tables:
            with scratch_folder("/dev/shm"):
                table()
            print()


if __name__ == "__main__":
    main(sys.argv[1:] or ["year", "first"])
