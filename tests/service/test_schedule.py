"""When a run is due."""

import time
from datetime import datetime
from datetime import time as clock

import pytest

from eccstream.guard.state import Run
from eccstream_service.schedule import next_run, retry_after

DAY = 86400


@pytest.fixture(autouse=True)
def central_europe(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def moment(text):
    return datetime.fromisoformat(f"2026-{text}").timestamp()


@pytest.mark.parametrize(
    ("started", "every", "at", "due"),
    [
        ("06-01 10:00", DAY, None, "06-02 10:00"),
        ("06-01 10:00", 3600, None, "06-01 11:00"),
        ("06-01 01:00", DAY, clock(3), "06-01 03:00"),
        ("06-01 03:00", DAY, clock(3), "06-02 03:00"),
        ("06-01 10:00", 7 * DAY, clock(3), "06-08 03:00"),
        ("03-28 02:30:01", DAY, clock(2, 30), "03-29 03:30+02:00"),  # that night has no 02:30
        ("10-25 02:30:01+02:00", DAY, clock(2, 30), "10-26 02:30"),  # and this one has two
        ("10-20 03:00:01", 7 * DAY, clock(3), "10-27 03:00"),
    ],
)
def test_it_follows_from_the_last_run_however_late_the_daemon_starts(started, every, at, due):
    last = Run(moment(started), moment(started) + 60, 4)
    for now in (last.ended, last.ended + 100 * DAY):
        assert next_run(last, every, at, now) == moment(due)


@pytest.mark.parametrize("last", [None, Run(900, 950, None), Run(5000, 5001, 0), Run(-1e30, 0, 0)])
def test_without_a_finished_run_in_the_past_it_is_due_at_once(last):
    assert next_run(last, DAY, clock(3), now=1000) == 0


def test_retries_slow_down_to_the_schedule():
    assert [retry_after(n, DAY) for n in (1, 2, 3, 12, 10**6)] == [60, 120, 240, DAY, DAY]
    assert retry_after(1, every=5) == 5
