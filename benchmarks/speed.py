"""Whole-process speed on 1 GiB in memory, with the kernel and without, beside par2, in one run.

It needs 8 GB in /dev/shm, or in TMPDIR if that is set.
"""

from __future__ import annotations

import argparse
import os
import platform
import random
import statistics
import sys
from collections import defaultdict
from collections.abc import Callable
from glob import glob
from typing import NamedTuple

from benchmarks.tools import (
    ECCSTREAM,
    MIB,
    Cost,
    compile_packages,
    cost,
    keeping_times,
    make_hole,
    par2,
    print_row,
    scratch_folder,
    write_random,
)
from eccstream import kernel

KERNEL, TWIN, OLDER = "with the kernel", "without", "older release"
EVERY, NEW = (KERNEL, TWIN, OLDER), (KERNEL, TWIN)
STARTS = 5
BLOCK = 4096
NOISE = {"1e-4": "quarter", "1e-3": "sixteenth", "5e-3": "sixty-fourth"}
"""For each bit error rate, an input that takes about a second."""


class Job(NamedTuple):
    """An eccstream command, to compare with another job or else to give as a rate on `of_file`."""

    name: str
    command: str
    beside: str = ""
    of_file: str = ""
    programs: tuple[str, ...] = EVERY
    before: Callable[[], None] = lambda: None
    repeats: int = 1


def hole() -> None:
    size = os.path.getsize("data")
    make_hole("data", size * 3 // 10, size // 16)
    remove("*.eccu")


def lost_blocks() -> None:
    blocks = range(0, os.path.getsize("quarter"), BLOCK)
    with keeping_times("quarter"), open("quarter", "r+b") as file:
        for offset in random.Random(0).sample(blocks, len(blocks) * 6 // 100):
            os.pwrite(file.fileno(), bytes(BLOCK), offset)
    remove("*.eccu")


def remove(pattern: str) -> None:
    for path in glob(pattern):
        os.unlink(path)


def no_sidecar() -> None:
    remove("data.eccp")


ENCODE, DECODE = f"encode -o {os.devnull}", f"decode -o {os.devnull}"
CREATE, VERIFY, REPAIR, START = "par2 create", "par2 verify", "par2 repair", "import typer"
JOBS = [
    Job("encode", f"{ENCODE} data", CREATE),
    Job("encode, `bch`", f"{ENCODE} data --code bch", CREATE, programs=NEW),
    Job("encode, `rect:16x16`", f"{ENCODE} data --code rect:16x16", CREATE),
    Job("decode", f"{DECODE} data.ecc", VERIFY),
    Job("decode, `bch`", f"{DECODE} bch.ecc", VERIFY, programs=NEW),
    Job("verify a container", "verify data.ecc", VERIFY),
    Job("decode, bit error rate 1e-6", f"{DECODE} noisy.ecc", "decode"),
    Job("protect, `secded:72,64`", "protect data --code secded:72,64", CREATE, before=no_sidecar),
    Job("protect", "protect data", CREATE, programs=NEW, before=no_sidecar),
    Job("verify with a sidecar", "verify data", VERIFY, programs=NEW),
    Job("repair a hole of 1/16", "repair data", REPAIR, programs=NEW, before=hole),
    Job("repair 6% of blocks", "repair quarter", "", "quarter", NEW, lost_blocks),
    *(
        Job(f"decode `bch`, bit error rate {rate}", f"{DECODE} {rate}", "", name, (KERNEL,))
        for rate, name in NOISE.items()
    ),
    Job("encode 1 KiB", f"{ENCODE} tiny", START, repeats=STARTS),
    Job("decode 1 KiB", f"{DECODE} tiny.ecc", START, repeats=STARTS),
]


def prepare(size: int) -> None:
    parts = {"data": size, "quarter": size // 4, "sixteenth": size // 16}
    for name, length in (parts | {"sixty-fourth": size // 64, "tiny": 1024}).items():
        write_random(name, length)
    for command in (
        "encode data",
        "encode tiny",
        "encode data --code bch -o bch.ecc",
        "damage data.ecc -o noisy.ecc --ber 1e-6",
        "protect quarter",
        *(
            command
            for rate, name in NOISE.items()
            for command in (
                f"encode {name} --code bch",
                f"damage {name}.ecc -o {rate} --ber {rate}",
            )
        ),
    ):
        cost(ECCSTREAM, *command.split())


class Run:
    """The costs so far, by job and program."""

    def __init__(self, older: str | None) -> None:
        self.programs = {
            KERNEL: ["env", f"ECCSTREAM_KERNEL={kernel.in_use()}", ECCSTREAM],
            TWIN: ["env", f"ECCSTREAM_KERNEL={kernel.TWIN}", ECCSTREAM],
        } | ({OLDER: ["env", older]} if older else {})
        self.costs: dict[tuple[str, str], list[Cost]] = defaultdict(list)

    def one_round(self) -> None:
        def baseline(name: str, *command: str) -> None:
            self.costs[name, ""].append(cost(*command))

        remove("*.par2")
        baseline("plain read", "dd", "if=data", f"of={os.devnull}", "bs=4M")
        baseline(CREATE, par2(), "create", "-q", "-r14", "data.par2", "data")
        baseline(VERIFY, par2(), "verify", "-q", "data.par2")
        for job in JOBS:
            for program in [p for p in job.programs if p in self.programs] * job.repeats:
                job.before()
                words = *self.programs[program], *job.command.split()
                self.costs[job.name, program].append(cost(*words))
        for _ in range(STARTS):
            baseline(START, sys.executable, "-c", START)
        hole()
        baseline(REPAIR, par2(), "repair", "-q", "data.par2")
        os.unlink("data.1")

    def seconds(self, name: str, program: str) -> float:
        found = self.costs.get((name, program)) or self.costs[name, ""]
        return statistics.median(each.seconds for each in found)

    def cell(self, job: Job, program: str) -> str:
        if program not in job.programs:
            return ""
        seconds = self.seconds(job.name, program)
        if job.of_file:
            result = f"{os.path.getsize(job.of_file) / seconds / 1e6:.0f} MB/s"
        elif job.beside in (CREATE, VERIFY, REPAIR):
            result = f"{self.seconds(job.beside, program) / seconds:.1f}x as fast"
        else:
            result = f"{seconds / self.seconds(job.beside, program):.2f}x as long"
        memory = max(found.mebibytes for found in self.costs[job.name, program])
        return f"{seconds:.2f} s, {result}, {memory:.0f} MiB"

    def report(self) -> None:
        print_row("baseline", "seconds", heading=True)
        for name in ("plain read", CREATE, VERIFY, REPAIR, START):
            print_row(name, f"{self.seconds(name, ''):.2f}")
        print()
        print_row("job", "beside", *self.programs, heading=True)
        for job in JOBS:
            size = job.of_file and f", {os.path.getsize(job.of_file) // MIB} MiB"
            print_row(job.name + size, job.beside, *(self.cell(job, p) for p in self.programs))


def processor_ticks() -> tuple[int, int]:
    """What this machine has used so far, and what it wanted and its host gave to others."""
    with open("/proc/stat") as file:
        user, nice, system, _, _, irq, softirq, stolen = map(int, file.readline().split()[1:9])
    return user + nice + system + irq + softirq, stolen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--older", type=os.path.abspath, help="another eccstream, for a third column"
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--mebibytes", type=int, default=1024)
    options = parser.parse_args()
    if kernel.in_use() == kernel.TWIN:
        raise SystemExit("the compiled kernel is not in use; run make kernel")
    compile_packages()
    run = Run(options.older)
    with scratch_folder(os.environ.get("TMPDIR") or "/dev/shm"):
        prepare(options.mebibytes * MIB)
        before = processor_ticks()
        for _ in range(options.rounds):
            run.one_round()
        busy, stolen = (now - then for now, then in zip(processor_ticks(), before, strict=True))
        print(
            f"{options.mebibytes} MiB, medians of {options.rounds} rounds, {os.cpu_count()} cores, "
            f"kernel `{kernel.in_use()}`, Python {platform.python_version()}. "
            f"The host withheld {stolen / (busy + stolen):.0%} of the processor time.\n"
        )
        run.report()
        print()
        from benchmarks import steps  # only now, since a child's peak memory starts at ours

        steps.report("data", {"secded:72,64": "data.ecc", "bch": "bch.ecc"}, hole)


if __name__ == "__main__":
    main()
