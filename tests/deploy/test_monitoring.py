"""A real Prometheus watches the Compose pair on a noisy link, and all else that can go wrong."""

import contextlib
import json
import math
import re
from string import Template

import pytest

from tests.deploy.stack import Stack
from tests.deploy.tools import MONITORING, fetch, need, output
from tests.deploy.troubles import Troubles
from tests.net.peers import MIB, dial, eventually, exchange, noise
from tests.net.relay import Flips, frames_of, relay, ruined
from tests.support import rot, run, write_old

DASHBOARD = json.loads((MONITORING / "dashboard.json").read_text())
VARIABLES = {"instance": ".*", "listener": ".*", "__rate_interval": "5m", "__range": "1h"}
PAGE = noise(MIB)


def scrub_a_ruined_tree(tree, metrics_file):
    lost = write_old(tree / "lost", PAGE)
    write_old(tree / "kept", PAGE[::-1])
    assert run("protect", "-r", tree).returncode == 0
    rot(lost, ruined)
    assert run("repair", "-r", tree, "--metrics-file", metrics_file).returncode == 4


def expect_everything_on_the_dashboard(stack):
    for panel in DASHBOARD["panels"]:
        for target in panel["targets"]:
            query = Template(target["expr"]).substitute(VARIABLES)
            values = eventually(lambda query=query: stack.query(query))
            assert all(map(math.isfinite, values)), query
            labels = stack.ask("query", query=query)["result"][0]["metric"]
            assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= labels.keys()
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            match = {"match[]": Template(series).substitute(VARIABLES)}
            assert len(stack.ask(f"label/{label}/values", **match)) >= 2


def expect_alerts(stack, *names):
    def firing():
        alerts = [alert for alert in stack.ask("alerts")["alerts"] if alert["state"] == "firing"]
        return {alert["labels"]["alertname"]: alert["annotations"]["summary"] for alert in alerts}

    eventually(lambda: firing().keys() >= set(names))
    return firing()


@pytest.fixture
def stack(tmp_path):
    with contextlib.ExitStack() as cleanup:
        yield Stack(tmp_path, cleanup)


# One test, since each worker that took a part of it would start all the servers again.
@pytest.mark.slow
def test_from_damage_to_dashboard_and_alerts(stack, tmp_path):
    promtool, flips = need("promtool"), Flips(1e-5, seed=1)
    (tmp_path / "page").write_bytes(PAGE)
    stack.start_sample()
    unwrap = stack.start_daemon("unwrap")
    stack.ports["unwrap:7000"] = stack.cleanup.enter_context(relay(unwrap.port, down=flips))
    wrap = stack.start_daemon("wrap")
    troubles = Troubles(tmp_path, stack.cleanup)
    stack.start_prometheus(textfiles=tmp_path, other_daemon=troubles.daemon)
    scrub_a_ruined_tree(tmp_path / "archive", tmp_path / "scrub.prom")
    eventually(lambda: stack.query('up{job="eccstream"}') == [1, 1])

    assert fetch(stack.ports["wrap:8080"], "/page") == (200, PAGE)
    wrap.wait_until_idle()
    corrected = wrap.metric("corrected_bits_total")
    assert corrected > 50
    eventually(lambda: stack.query("sum(eccstream_corrected_bits_total)") == [corrected])
    assert "EccstreamUncorrectableData" not in expect_alerts(stack, "EccstreamScrubFoundLoss")

    frame, end = frames_of(PAGE, end=True)
    exchange(dial(unwrap.port), ruined(frame) + end)
    exchange(dial(unwrap.port), b"")  # a rejection, so that its panel has something to show
    summary = expect_alerts(stack, "EccstreamUncorrectableData")["EccstreamUncorrectableData"]
    assert (
        summary == f"unwrap on 127.0.0.1:{stack.ports['unwrap:7100']} received data beyond repair"
    )

    assert not expect_alerts(stack).keys() & Troubles.ALERTS
    troubles.begin()
    expect_alerts(stack, *Troubles.ALERTS)

    expect_everything_on_the_dashboard(stack)
    rules = [rule for group in stack.ask("rules")["groups"] for rule in group["rules"]]
    assert [rule for rule in rules if rule["health"] == "err"] == []
    for rule in rules:
        for metric in re.findall(r"(?<!:)\beccstream_\w+", rule["query"]):
            assert stack.query(metric), f"{rule['name']} reads {metric}, which nothing writes"
    # promtool would have bits counted in bytes, but these are single flips and not a size.
    daemon_metrics = troubles.daemon.get("/metrics")[1].replace("corrected_bits", "corrected_flips")
    for exposition in (daemon_metrics, (tmp_path / "scrub.prom").read_text()):
        output(promtool, "check", "metrics", stdin=exposition)

    wrap.stop()
    eventually(lambda: stack.query('ALERTS{alertname="EccstreamDaemonDown"}') == [1])
