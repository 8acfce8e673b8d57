"""Each alert fires when it should and only then, on series made up for promtool."""

import pytest

from tests.deploy.tools import MONITORING, need, output, read_yaml, write_yaml

DAY = 86400
UP = 'up{job="eccstream"}'
STARTED = "eccstream_process_start_time_seconds"
LOST = 'eccstream_uncorrectable_frames_total{listener="radio"}'
LINE = 'eccstream_line_up{listener="radio"}'
FULL = 'eccstream_connections_failed_total{listener="store", reason="disk"}'
RECEIVED_FILES = 'eccstream_receive_files_total{listener="diode", outcome="%s"}'
CAPACITY = 'eccstream_repair_capacity_used_ratio{listener="radio"}'
CORRECTED = 'eccstream_corrected_bits_total{listener="radio"}'
RECEIVED = 'eccstream_wire_bytes_total{listener="radio", direction="received"}'


def link(bits_before, bits_now, traffic_now=10**6):
    """Counts a minute: for two hours, and then for the last half hour."""
    return {
        CORRECTED: f"0+{bits_before}x119 {120 * bits_before}+{bits_now}x30",
        RECEIVED: f"0+{10**6}x119 {120 * 10**6}+{traffic_now}x30",
    }


def scrub(days_ago=1, exit_status=0, capacity=0, **files):
    values = {
        "last_run_timestamp_seconds": -days_ago * DAY,
        "exit_status": exit_status,
        "capacity_used_ratio": capacity,
    }
    counts = {"clean": 5, "unprotected": 0, "beyond_repair": 0, "missing": 0} | files
    return {f'eccstream_scrub_{name}{{tree="/a"}}': value for name, value in values.items()} | {
        f'eccstream_scrub_files{{tree="/a", status="{status}"}}': count
        for status, count in counts.items()
    }


def connections(accepted, rejected=0, **failed):
    """Counts a minute, all along."""
    rates = {
        'total{listener="radio"}': accepted,
        'rejected_total{listener="radio", reason="empty"}': rejected,
        **{f'failed_total{{listener="radio", reason="{why}"}}': n for why, n in failed.items()},
    }
    return {f"eccstream_connections_{name}": f"0+{rate}x150" for name, rate in rates.items()}


def guard(ran=1, checked=29, failed=0, by_daemon=False, **files):
    """Times are days ago."""
    values = {
        "failed": failed,
        "last_run_timestamp_seconds": -ran * DAY,
        "oldest_check_timestamp_seconds": -checked * DAY,
        "cycle_seconds": 30 * DAY,
    } | ({"next_run_timestamp_seconds": DAY} if by_daemon else {})
    counts = {"lost": 0, "damaged": 0, "doubt": 0, "failed": files.pop("unreadable", 0)} | files
    return {f'eccstream_guard_{name}{{folder="/a"}}': value for name, value in values.items()} | {
        f'eccstream_guard_attention_files{{folder="/a", concern="{concern}"}}': count
        for concern, count in counts.items()
    }


def cronjob(created=30, scheduled=None, succeeded=None, active=0, name="eccstream-scrub"):
    """Times are days ago."""
    days = {
        "created": created,
        "status_last_schedule_time": scheduled,
        "status_last_successful_time": succeeded,
    }
    values = {key: -ago * DAY for key, ago in days.items() if ago} | {"status_active": active}
    return {f'kube_cronjob_{key}{{cronjob="{name}"}}': value for key, value in values.items()}


# What is firing after 150 minutes. A series is a constant, or a value a minute as promtool has it.
CASES = {
    "a frame is lost": ({LOST: "0x145 1x4", STARTED: 0}, "UncorrectableData"),
    "a frame was lost long ago": ({LOST: "0x99 1x50", STARTED: 0}, None),
    "lost before the first scrape": ({LOST: "_x146 1x4", STARTED: 145 * 60}, "UncorrectableData"),
    "a new daemon lost nothing": ({LOST: "_x146 0x4", STARTED: 145 * 60}, None),
    "a restart clears the count": ({LOST: "3x145 0x4", STARTED: 145 * 60}, None),
    "most parity is used": ({CAPACITY: 0.75}, "RepairCapacityNearlyUsed"),
    "half the parity is used": ({CAPACITY: 0.5}, None),
    "the link gets worse": (link(100, 1000), "CorrectionRateRising"),
    "a clean link turns noisy": (link(0, 50), "CorrectionRateRising"),
    "the link is steadily noisy": (link(1000, 1000), None),
    "traffic grows with the flips": (link(100, 1000, traffic_now=10**7), None),
    "a few flips": (link(0, 2), None),
    "the link falls idle": (link(100, 0, traffic_now=0), None),
    "a daemon is down": ({UP: "1x145 0x4"}, "DaemonDown"),
    "a daemon restarts": ({UP: "1x148 0x1"}, None),
    "no daemon is found": ({UP: "1x100 stale"}, "DaemonDown"),
    "another job is down": ({'up{job="other"}': 0}, None),
    "a line is down": ({LINE: "1x146 0x3"}, "LineDown"),
    "a line blinks": ({LINE: "1x149 0"}, None),
    "every connection fails": (connections(1, connect=1), "ConnectionsFailing"),
    "all but the probes fail": (connections(61, rejected=60, cut=1), "ConnectionsFailing"),
    "a few connections fail": (connections(10, cut=1), None),
    "one rare connection fails": (connections(0.2, cut=0.2), None),
    "programs reset theirs": (connections(10, reset=10), None),
    "the store is full": ({FULL: "0x145 1x4", STARTED: 0}, "StoreFull"),
    "full before the first scrape": ({FULL: "_x146 1x4", STARTED: 145 * 60}, "StoreFull"),
    "the store was full long ago": ({FULL: "0x99 1x50", STARTED: 0}, None),
    "a sent file is missed": ({RECEIVED_FILES % "missed": "0x145 1x4"}, "FilesNotReceived"),
    "a sent file arrives": ({RECEIVED_FILES % "received": "0x145 1x4"}, None),
    "a folder is well": (guard(checked=31), None),
    "a guarded file is lost": (guard(lost=1), "GuardFoundLoss"),
    "a guarded file is not mended": (guard(damaged=1), "GuardFoundDamage"),
    "a file is being mended": (guard(damaged="0x145 1x4"), None),
    "a guarded file is in doubt": (guard(doubt=1), "GuardInDoubt"),
    "a run failed": (guard(failed=1), "GuardFailed"),
    "a run failed on a file": (guard(failed=1, unreadable=1), "GuardFailed"),
    "a file stays unreadable": (guard(unreadable=1), "GuardFailed"),
    "a run failed once": (guard(failed="0x146 1 1 0 0"), None),
    "checks fall behind": (guard(checked=38), "GuardOverdue"),
    "the timer has stopped": (guard(ran=4), "GuardNotRunning"),
    "the daemon runs weekly": (guard(ran=6, by_daemon=True), None),
    "a scrub repaired a file": (scrub(days_ago=8, capacity=0.5, repaired=1), None),
    "a file is beyond repair": (scrub(exit_status=4, beyond_repair=1), "ScrubFoundLoss"),
    "a file is missing": (scrub(exit_status=4, missing=1), "ScrubFoundLoss"),
    "a scrub met an error": (scrub(exit_status=1), "ScrubFailed"),
    "a scrub met an edit": (scrub(exit_status=5), "ScrubFailed"),
    "scrubs have stopped": (scrub(days_ago=10), "ScrubOverdue"),
    "a file is unprotected": (scrub(unprotected=1), "ScrubIncomplete"),
    "the tree is empty": (scrub(clean=0), "ScrubIncomplete"),
    "a file was barely saved": (scrub(capacity=1), "ScrubCapacityNearlyUsed"),
    "the job succeeded": (cronjob(scheduled=2, succeeded=1), None),
    "the job is running": (cronjob(scheduled=1, succeeded=7, active=1), None),
    "the job failed": (cronjob(scheduled=1, succeeded=7), "ScrubJobFailed"),
    "the first job failed": (cronjob(created=2, scheduled=1), "ScrubJobFailed"),
    "the first job is not due": (cronjob(created=2), None),
    "jobs have stopped": (cronjob(scheduled=11, succeeded=10), "ScrubJobOverdue"),
    "no job ever ran": (cronjob(), "ScrubJobOverdue"),
    "another job failed": (cronjob(scheduled=1, name="backup"), None),
}


def promtool_case(name, series, alert):
    inputs = [
        {"series": key, "values": values if isinstance(values, str) else f"{values}+0x150"}
        for key, values in ({UP: 1} | series).items()
    ]
    firing = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "150m",
        "exp_samples": [{"labels": f'{{alertname="Eccstream{alert}"}}', "value": 1}] * bool(alert),
    }
    return {"name": name, "interval": "1m", "input_series": inputs, "promql_expr_test": [firing]}


@pytest.mark.slow
def test_alerts_fire_as_described(tmp_path):
    cases = [promtool_case(name, *case) for name, case in CASES.items()]
    suite = {"rule_files": [str(MONITORING / "alerts.yml")], "tests": cases}
    report = output(need("promtool"), "test", "rules", write_yaml(tmp_path / "cases.yml", suite))
    assert "SUCCESS" in report


def test_every_alert_has_a_case():
    groups = read_yaml(MONITORING / "alerts.yml")["groups"]
    shipped = {rule["alert"] for group in groups for rule in group["rules"] if "alert" in rule}
    assert shipped == {f"Eccstream{alert}" for _, alert in CASES.values() if alert}


@pytest.mark.parametrize("name", ["prometheus.yml", "prometheus-kubernetes.yml"])
def test_prometheus_accepts_the_configuration_and_its_rules(name):
    assert "rules found" in output(need("promtool"), "check", "config", MONITORING / name)
