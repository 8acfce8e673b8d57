"""The daemon's metrics. Their names and labels are a promise: see docs/daemon.md."""

from __future__ import annotations

import platform
import time
from collections.abc import Iterator
from typing import NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from eccstream import kernel
from eccstream._version import __version__
from eccstream.guard.metrics import GuardMetrics, gauge
from eccstream.net.errors import LinkReason
from eccstream.page import Folder
from eccstream.text import printable
from eccstream_service.folders import Folders
from eccstream_service.ledger import FAILURES, REJECTIONS, Ledger
from eccstream_service.listeners import Listeners
from eccstream_service.log import Log
from eccstream_service.receive import receive_metrics
from eccstream_service.receivers import Receivers

_BY_LISTENER = {
    "connections": "Connections accepted, those then rejected included.",
    "corrected_bits": "Received bits that were found flipped and corrected.",
    "rebuilt_sectors": "Received sectors that were lost and rebuilt from parity.",
    "resyncs": "Times that the sectors were found again after bytes were inserted or lost.",
    "resent_bytes": "Bytes that a resending link lost, and that were sent again.",
    "uncorrectable_frames": "Received frames that were beyond repair.",
    "stored_files": "Containers that a store has synced and published.",
    "stored_bytes": "Size on disk of the containers that a store has published.",
}
_BY_DIRECTION = {
    "payload_bytes": "Plain bytes encoded (sent) or verified (received).",
    "wire_bytes": "Protected bytes sent or received.",
    "frames": "Frames sent, or received and verified.",
    "coding_seconds": "Processor time spent encoding (sent) or decoding (received).",
}
_BY_REASON = (
    ("connections_failed", "Connections that ended in a reset.", FAILURES),
    ("connections_rejected", "Connections turned away before any payload.", REJECTIONS),
)


class Duties(NamedTuple):
    """All that the daemon is doing."""

    listeners: Listeners
    receivers: Receivers
    folders: Folders


class _DaemonCollector(Collector):
    def __init__(self, duties: Duties, log: Log, event_loop: str) -> None:
        self._listeners, self._receivers, self._folders = duties
        self._log = log
        self._build = {
            "version": __version__,
            "python": platform.python_version(),
            "event_loop": event_loop,
            "kernel": kernel.in_use(),
        }

    @property
    def _ledgers(self) -> list[Ledger]:
        return [listener.ledger for listener in self._listeners]

    def collect(self) -> Iterator[Metric]:
        yield InfoMetricFamily("eccstream_build", "What is running.", self._build)
        yield GaugeMetricFamily(
            "eccstream_buffered_bytes",
            "Data held in memory for connections.",
            self._listeners.budget.held,
        )
        yield CounterMetricFamily(
            "eccstream_log_dropped_lines_total",
            "Lines left out of the log because nothing was reading it.",
            self._log.dropped,
        )
        yield from self._gauges()
        yield from self._counters()
        if receivers := list(self._receivers):
            yield from receive_metrics(receivers)
        if folders := [folder.as_shown() for folder in self._folders]:
            yield from _of_folders(folders)

    def _gauges(self) -> Iterator[Metric]:
        connections = GaugeMetricFamily(
            "eccstream_connections_open", "Connections open now.", labels=["listener"]
        )
        capacity = GaugeMetricFamily(
            "eccstream_repair_capacity_used_ratio",
            "Damage as a share of parity, in the worst stripe of the last 5 minutes.",
            labels=["listener"],
        )
        round_trip = GaugeMetricFamily(
            "eccstream_round_trip_seconds",
            "How long an answer takes on the slowest resending link; 0 if none is up.",
            labels=["listener"],
        )
        for ledger in self._ledgers:
            round_trip.add_metric([ledger.name], ledger.round_trip_seconds)
            connections.add_metric([ledger.name], ledger.open_connections)
            capacity.add_metric([ledger.name], ledger.capacity_used)
        line_up = GaugeMetricFamily(
            "eccstream_line_up", "1 while the other end of a line answers.", labels=["listener"]
        )
        for listener in self._listeners:
            if listener.line:
                line_up.add_metric([listener.config.name], listener.line.is_up)
        yield from (connections, capacity, round_trip, line_up)

    def _counters(self) -> Iterator[Metric]:
        totals = {
            ledger.name: ledger.totals()
            | {
                "connections": ledger.accepted,
                # A connection ends at its first such frame.
                "uncorrectable_frames": ledger.unclean_ends[LinkReason.DAMAGE],
                "stored_files": ledger.stored_files,
                "stored_bytes": ledger.stored_bytes,
            }
            for ledger in self._ledgers
        }
        for name, meaning in _BY_LISTENER.items():
            family = _counter(name, meaning)
            for listener, counts in totals.items():
                family.add_metric([listener], counts[name])
            yield family
        for name, meaning in _BY_DIRECTION.items():
            family = _counter(name, meaning, "direction")
            for listener, counts in totals.items():
                for direction in ("sent", "received"):
                    family.add_metric([listener, direction], counts[f"{direction}_{name}"])
            yield family
        for name, meaning, reasons in _BY_REASON:
            family = _counter(name, meaning, "reason")
            for ledger in self._ledgers:
                for reason in reasons:
                    family.add_metric([ledger.name, reason.value], ledger.unclean_ends[reason])
            yield family


def _of_folders(folders: list[Folder]) -> Iterator[Metric]:
    statuses = [folder.status for folder in folders if folder.status]
    yield from GuardMetrics(statuses, [f.path for f in folders if f.problem]).collect()
    due = gauge("next_run_timestamp_seconds", "When the next run is due; now, during a run.")
    for folder in folders:
        due.add_metric([printable(folder.path)], folder.next_run or time.time())
    yield due


def _counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"eccstream_{name}_total", meaning, labels=["listener", *labels])


def make_registry(duties: Duties, log: Log, event_loop: str) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_DaemonCollector(duties, log, event_loop))
    ProcessCollector(namespace="eccstream", registry=registry)
    return registry
