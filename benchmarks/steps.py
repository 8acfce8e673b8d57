"""Where the time goes: the steps of an encode and a decode, and of a protect and a repair."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from unittest import mock

from benchmarks.tools import print_row
from eccstream import archive, kernel
from eccstream.codes.spec import parse_spec
from eccstream.container.transfer import wire_chunks
from eccstream.disk.names import SIDECAR_SUFFIX
from eccstream.disk.reading import file_chunks, no_progress, open_regular
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.spans import DEFAULT_SPAN

Seconds = Counter[str]

PROTECT_STEPS = {"parity.making.add_parity": "read, digest, CRCs and parity"}
REPAIR_STEPS = {
    "sidecar.format2.check.SpreadCheck._scan": "read the file and find the damage",
    "parity.body.Body.read_parity": "read the stored parity",
    "parity.rebuild.add_parity": "read the file again, and take its parity",
    "parity.rebuild.Mended._solve_stripes": "solve the stripes",
    "sidecar.check.FileCheck._take": "write the journal",
    "repair.undo.steps.Undo.keep": "write the undo file",
    "repair.journal.InPlaceRepair.commit": "write the file",
}


@contextmanager
def timed(
    seconds: Seconds, step: str, clock: Callable[[], float] = time.thread_time
) -> Iterator[None]:
    began = clock()
    yield
    seconds[step] += clock() - began


def encoding(path: str, code: str) -> Seconds:
    seconds, cutter = Seconds(), FrameCutter(parse_spec(code), DEFAULT_SPAN)
    with open_regular(path) as file:
        chunks = file_chunks(file, size=cutter.span)
        while True:
            with timed(seconds, "encode: read"):
                chunk = next(chunks, None)
            with timed(seconds, "encode: digest"):
                drafts = list(
                    cutter.push(chunk) if chunk else cutter.drain(last=True, compact=False)
                )
            with timed(seconds, "encode: mask, label, CRC and parity"):
                for draft in drafts:
                    draft.seal()
            if not chunk:
                return seconds


def decoding(path: str) -> Seconds:
    """Another thread reads, so its time is the process's less this one's."""
    seconds = Seconds()
    with (
        open_regular(path) as file,
        timed(seconds, "decode: read", lambda: time.process_time() - time.thread_time()),
        timed(seconds, "decode: check, unmask and digest"),
        wire_chunks(file, no_progress) as chunks,
    ):
        for _ in FrameDecoder().run(chunks):
            pass
    return seconds


def by_the_clock(
    job: Callable[[str], list[archive.Outcome]], path: str, steps: dict[str, str]
) -> Seconds:
    """`steps` has, for each function that is timed, its step. No such function calls another."""
    seconds, total = Seconds(dict.fromkeys(steps.values(), 0)), Seconds()
    with ExitStack() as patches:
        for name, step in steps.items():
            function = timed(seconds, step, time.perf_counter)(resolve_name(f"eccstream.{name}"))
            patches.enter_context(mock.patch(f"eccstream.{name}", function))
        with timed(total, "all", time.perf_counter):
            [outcome] = job(path)
    assert outcome.status in ("protected", "repaired"), outcome
    seconds["the rest"] = total["all"] - seconds.total()
    return Seconds({f"{job.__name__}: {step}": taken for step, taken in seconds.items()})


def sidecar_jobs(path: str, damage: Callable[[], None]) -> Seconds:
    os.unlink(path + SIDECAR_SUFFIX)
    protecting = by_the_clock(archive.protect, path, PROTECT_STEPS)
    damage()
    return Seconds({**protecting, **by_the_clock(archive.repair, path, REPAIR_STEPS)})


def report(data: str, containers: dict[str, str], damage: Callable[[], None]) -> None:
    """`containers` has the path of `data` encoded, for each code. `damage` harms `data`."""
    columns, clocked = {}, {}
    for variant in (compiled := kernel.in_use()), kernel.TWIN:
        kernel.use(variant)
        without = "" if variant == compiled else ", without the kernel"
        for code, container in containers.items():
            columns[f"`{code}`{without}"] = {**encoding(data, code), **decoding(container)}
        clocked[f"`bch`{without}"] = sidecar_jobs(data, damage)
    kernel.use(compiled)
    _print_table("processor seconds", columns)
    print()
    _print_table("seconds by the clock", clocked)


def _print_table(heading: str, columns: Mapping[str, Mapping[str, float]]) -> None:
    print_row(heading, *columns, heading=True)
    for step in next(iter(columns.values())):
        print_row(step, *(f"{seconds[step]:.2f}" for seconds in columns.values()))
