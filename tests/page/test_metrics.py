"""The same states, for Prometheus."""

import time
from dataclasses import replace

from prometheus_client.parser import text_string_to_metric_families

from eccstream.guard.metrics import GuardMetrics
from eccstream.guard.state import Run
from tests.page.states import DAY, EMPTY, GIB, IN_TROUBLE, MARKUP, MARKUP_AS_SHOWN, NOW


def values(statuses, failed=()):
    families = text_string_to_metric_families(GuardMetrics(statuses, failed).as_text().decode())
    return {
        (
            sample.name.removeprefix("eccstream_guard_"),
            *sorted(sample.labels.values()),
        ): sample.value
        for family in families
        for sample in family.samples
    }


def test_a_folder_in_trouble(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: NOW)
    assert (
        values([replace(IN_TROUBLE, folder="/a")]).items()
        >= {
            ("failed", "/a"): 0,
            ("exit_status", "/a"): 4,
            ("attention_files", "/a", "lost"): 1,
            ("attention_files", "/a", "doubt"): 1233,
            ("attention_files", "/a", "damaged"): 0,
            ("overdue_bytes", "/a"): 40 * GIB,
            ("oldest_check_timestamp_seconds", "/a"): NOW - 45 * DAY,
            ("last_run_duration_seconds", "/a"): 3600,
            ("recently_mended_files", "/a"): 2,
            ("recently_mended_bytes", "/a"): 7 * 512,
        }.items()
    )


def test_a_failure_shows_with_or_without_a_status():
    assert values([], [MARKUP]) == {("failed", MARKUP_AS_SHOWN): 1}
    assert values([EMPTY], [EMPTY.folder])["failed", EMPTY.folder] == 1
    for exit_status, failed in ((1, 1), (None, 0), (5, 0)):
        status = replace(EMPTY, last_run=Run(1, 2, exit_status))
        assert values([status])["failed", EMPTY.folder] == failed
