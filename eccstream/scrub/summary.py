"""What a scrub adds up to, as a line for people and as metrics for node_exporter."""

from __future__ import annotations

import time
from collections import Counter

from eccstream.files.outcome import Outcome, Status
from eccstream.report import Report
from eccstream.text import count_of, format_size, printable


class Summary:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._statuses: Counter[Status] = Counter()
        self._total = Report()

    def add(self, outcome: Outcome) -> None:
        total, report = self._total, outcome.report
        self._statuses[outcome.status] += 1
        total.payload_bytes += report.payload_bytes
        total.corrected_bits += report.corrected_bits
        total.rebuilt_sectors += report.rebuilt_sectors
        total.resyncs += report.resyncs
        total.capacity_used = max(total.capacity_used, report.capacity_used)

    def __str__(self) -> str:
        counts = [
            f"{self._statuses[status]:,} {status.replace('_', ' ')}"
            for status in Status
            if self._statuses[status]
        ]
        files = count_of(self._statuses.total(), "file")
        return f"{files}, {format_size(self._total.payload_bytes)}: {', '.join(counts) or 'none'}"

    def metrics(self, tree: str, exit_status: int) -> bytes:
        """The text that node_exporter's textfile collector reads."""
        from prometheus_client import CollectorRegistry, Gauge, generate_latest

        registry, total, tree = CollectorRegistry(), self._total, printable(tree)
        for name, meaning, value in (
            ("last_run_timestamp_seconds", "When the latest scrub ended.", time.time()),
            ("duration_seconds", "How long it took.", time.monotonic() - self._started),
            ("exit_status", "Its exit status; 0 is success.", exit_status),
            ("payload_bytes", "The size of the files that it covered.", total.payload_bytes),
            ("bit_flips", "Flipped bits that it found.", total.corrected_bits),
            ("rebuilt_sectors", "Sectors that it found ruined.", total.rebuilt_sectors),
            ("resyncs", "Slips that it found.", total.resyncs),
            ("capacity_used_ratio", "The worst stripe's damage over parity.", total.capacity_used),
        ):  # fmt: skip
            gauge = Gauge(f"eccstream_scrub_{name}", meaning, ["tree"], registry=registry)
            gauge.labels(tree).set(value)
        files = Gauge(
            "eccstream_scrub_files", "Files by status.", ["tree", "status"], registry=registry
        )
        for status in Status:
            files.labels(tree, status).set(self._statuses[status])
        return generate_latest(registry)
