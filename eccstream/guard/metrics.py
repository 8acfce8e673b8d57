"""How guarded folders are, for Prometheus. The names are a promise: see docs/daemon.md."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Collection, Iterator

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from eccstream.guard.state import Concern, GuardStatus
from eccstream.text import printable

_RECENT_SECONDS = 30 * 86400
_FINDINGS = (None, 0, 3, 4, 5)  # how a run ends that was stopped, or that did its work
_MEANINGS = {
    "failed": "1 if the latest run failed, or the folder's state cannot be read.",
    "exit_status": "That of eccstream status; 0 if all is well.",
    "running": "1 while a run is in progress.",
    "last_run_timestamp_seconds": "When the latest run ended.",
    "last_run_duration_seconds": "How long it took.",
    "protected_files": "Files that have parity.",
    "protected_bytes": "Their size.",
    "parity_bytes": "The size of their parity.",
    "kept_bytes": "What is kept only to bring back deleted and edited files.",
    "waiting_files": "Files that the latest run saw and did not protect.",
    "too_large_files": "Files that could not come back if they were lost whole.",
    "recoverable_files": "Deleted and edited files that can still come back.",
    "cycle_seconds": "How often all the data should be read.",
    "overdue_bytes": "What has not been read for longer than that.",
    "oldest_check_timestamp_seconds": "When the data that has waited longest was read.",
    "recently_mended_files": "Files that were mended in the last 30 days.",
    "recently_mended_bytes": "The damage in them.",
}


class GuardMetrics(Collector):
    """`failed` names folders whose latest run failed, whether or not they have a status."""

    def __init__(self, statuses: Collection[GuardStatus], failed: Collection[str] = ()) -> None:
        self._statuses, self._failed = statuses, failed

    def as_text(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        values = {status.folder: _values(status) for status in self._statuses}
        for folder in self._failed:
            values.setdefault(folder, {})["failed"] = 1
        for name, meaning in _MEANINGS.items():
            family = gauge(name, meaning)
            for folder, known in values.items():
                if name in known:
                    family.add_metric([printable(folder)], known[name])
            yield family
        family = gauge("attention_files", "Files that need their owner.", "concern")
        for status in self._statuses:
            counts = Counter(file.concern for file in status.attention)
            for concern in Concern:
                family.add_metric([printable(status.folder), concern.value], counts[concern])
        yield family


def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"eccstream_guard_{name}", meaning, labels=["folder", *labels])


def _values(status: GuardStatus) -> dict[str, float]:
    since, run = time.time() - _RECENT_SECONDS, status.last_run
    mended = [e.damaged_bytes for e in status.history if e.kind == "mended" and e.time > since]
    values: dict[str, float] = {
        "failed": run is not None and run.exit_status not in _FINDINGS,
        "exit_status": status.exit_status,
        "running": status.running is not None,
        "protected_files": status.files,
        "protected_bytes": status.size,
        "parity_bytes": status.parity_bytes,
        "kept_bytes": status.kept_bytes,
        "waiting_files": status.waiting,
        "too_large_files": len(status.too_large),
        "recoverable_files": len(status.recoverable),
        "cycle_seconds": status.cycle,
        "overdue_bytes": status.overdue_bytes,
        "recently_mended_files": len(mended),
        "recently_mended_bytes": sum(mended),
    }
    if status.checked:
        values["oldest_check_timestamp_seconds"] = min(checked.time for checked in status.checked)
    if run:
        values["last_run_timestamp_seconds"] = run.ended
        values["last_run_duration_seconds"] = run.ended - run.started
    return values
