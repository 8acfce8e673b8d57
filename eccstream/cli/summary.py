"""The line that ends a run over several files."""

from __future__ import annotations

from collections import Counter

from eccstream.files.outcome import Outcome, Status
from eccstream.text import count_of, format_size


def summary(outcomes: list[Outcome]) -> str:
    statuses = Counter(outcome.status for outcome in outcomes)
    counts = [f"{statuses[s]:,} {s.replace('_', ' ')}" for s in Status if statuses[s]]
    size = format_size(sum(outcome.report.payload_bytes for outcome in outcomes))
    return f"{count_of(len(outcomes), 'file')}, {size}: {', '.join(counts) or 'none'}"
