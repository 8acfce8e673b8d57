"""What a scrub adds up to, as the text that node_exporter's textfile collector reads."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from eccstream.disk.output import StrPath, open_sink
from eccstream.outcome import FAILED, Outcome, Status, exit_status, worst_exit
from eccstream.report import Report, add_damage
from eccstream.text import printable


@contextmanager
def metrics_written(
    file: StrPath | None, paths: list[str], outcomes: list[Outcome]
) -> Iterator[None]:
    """On leaving, write the metrics of the `outcomes` that have come by then."""
    if not (file and paths):
        yield
        return
    started, status = time.monotonic(), FAILED
    with ExitStack() as stack:
        # Opened now, so that a wrong path shows before hours of work and not after.
        sink = open_sink(os.fsdecode(file), overwrite=True)
        stack.callback(sink.discard)
        try:
            yield
            status = worst_exit(map(exit_status, outcomes))
        finally:
            # A scrub that could not run must show as failed, not as the last one that could.
            tree = printable(os.path.abspath(paths[0]))
            sink.write(_metrics(tree, outcomes, status, time.monotonic() - started))
            sink.commit()


def _metrics(tree: str, outcomes: list[Outcome], exit_status: int, seconds: float) -> bytes:
    from prometheus_client import CollectorRegistry, Gauge, generate_latest

    registry, total = CollectorRegistry(), Report()
    for outcome in outcomes:
        total.payload_bytes += outcome.report.payload_bytes
        add_damage(total, outcome.report)
    for name, meaning, value in (
        ("last_run_timestamp_seconds", "When the latest scrub ended.", time.time()),
        ("duration_seconds", "How long it took.", seconds),
        ("exit_status", "Its exit status; 0 is success.", exit_status),
        ("payload_bytes", "The size of the files that it covered.", total.payload_bytes),
        ("bit_flips", "Flipped bits that it found.", total.corrected_bits),
        ("rebuilt_sectors", "Sectors that it found ruined.", total.rebuilt_sectors),
        ("resyncs", "Slips that it found.", total.resyncs),
        ("capacity_used_ratio", "The worst stripe's damage over parity.", total.capacity_used),
    ):
        Gauge(f"eccstream_scrub_{name}", meaning, ["tree"], registry=registry).labels(tree).set(
            value
        )
    if spare := [o.extras["spare_bytes"] for o in outcomes if "spare_bytes" in o.extras]:
        for name, meaning, value in (
            ("sets", "Sets that it covered.", len(spare)),
            ("set_spare_bytes", "What the weakest of them can still bring back.", min(spare)),
        ):
            gauge = Gauge(f"eccstream_scrub_{name}", meaning, ["tree"], registry=registry)
            gauge.labels(tree).set(value)
    files = Gauge(
        "eccstream_scrub_files", "Files by status.", ["tree", "status"], registry=registry
    )
    counts = Counter(outcome.status for outcome in outcomes)
    for status in Status:
        files.labels(tree, status).set(counts[status])
    return generate_latest(registry)
