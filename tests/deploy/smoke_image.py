"""Builds the real Dockerfile and runs the result. Only make test-deploy collects this file."""

import contextlib
import http.client
import json
import os
import re
import shlex
import tempfile
from pathlib import Path

import pytest
import yaml

from tests.deploy.engines import Buildah, Docker, has_docker_engine
from tests.deploy.tools import DEPLOY, fetch, need, output
from tests.net.peers import MIB, dial, eventually, exchange, noise, read_exactly
from tests.net.relay import Flips, frames_of
from tests.service.daemons import rot_at_once
from tests.support import write_old

ENCODE, DECODE, METRICS = 7001, 7002, 7100
PAYLOAD = noise(3 * MIB)


@pytest.fixture(scope="module")
def image(tmp_path_factory, pytestconfig):
    folder = tmp_path_factory.mktemp("image")
    with contextlib.ExitStack() as cleanup:
        if has_docker_engine():
            yield Docker(folder, cleanup)
        else:
            yield Buildah(folder, cleanup, pytestconfig.cache.mkdir("base-image"))


def readiness(container):
    assert container.is_running(), container.wait()
    with contextlib.suppress(OSError, http.client.HTTPException):
        return fetch(container.ports[METRICS], "/readyz")[0]


@pytest.fixture
def container(image):
    with image.started() as container:
        eventually(lambda: readiness(container) == 200)
        yield container


def test_data_goes_through_and_shows_in_the_metrics(container):
    encoded, _ = exchange(dial(container.ports[ENCODE]), PAYLOAD)
    flips = Flips(1e-6, seed=1)
    assert exchange(dial(container.ports[DECODE]), flips(encoded)) == (PAYLOAD, "close")
    metrics = fetch(container.ports[METRICS], "/metrics")[1].decode()
    assert flips.count > 0
    assert f'eccstream_corrected_bits_total{{listener="decode"}} {flips.count}.0' in metrics
    assert 'event_loop="uvloop"' in metrics
    assert re.search('kernel="(avx512|avx2|neon|plain)"', metrics)


def test_sigterm_lets_a_connection_finish_and_exits_0(container):
    first, second, end = frames_of(b"before", b"after", end=True)
    client = dial(container.ports[DECODE])
    client.sendall(first)
    assert read_exactly(client, 6) == b"before"
    container.terminate()
    eventually(lambda: readiness(container) == 503)
    assert exchange(client, second + end) == (b"after", "close")
    status, log = container.wait()
    assert (status, json.loads(log.splitlines()[-1])["event"]) == (0, "stopped")


def test_the_health_check_tells_a_daemon_from_none(image, container):
    _exec_form, *check = image.config["Healthcheck"]["Test"]
    container.execute(*check)
    container.terminate()
    container.wait()
    assert "no answer" in image.shell(f"! {shlex.join(check)} 2>&1")


def test_it_runs_unprivileged_on_a_read_only_root(container):
    assert container.execute("id", "-u") == "10001\n"
    assert "Read-only" in container.execute("sh", "-c", "! touch /var/lib/eccstream/probe 2>&1")


def test_it_has_no_build_tools_or_settings(image):
    found = image.shell("""
        for program in cc gcc make pip pip3; do command -v $program || true; done
        for module in pip setuptools hatchling; do
            python3 -c "import $module; print($module)" 2>/dev/null || true
        done
        ls -d /src /wheels /opt/tools /etc/pip.conf /run/secrets/* 2>/dev/null || true
    """)
    assert found == ""


def test_the_cronjob_command_mends_a_volume(image):
    cronjob, _policy = yaml.safe_load_all((DEPLOY / "kubernetes" / "scrub.yaml").read_text())
    [scrub] = cronjob["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    report = image.shell(f"""
        cd /archive
        cp -p /bin/sh file
        mkdir --mode=0 lost+found
        {shlex.join(scrub["command"])}
        printf rot | dd of=file bs=1 seek=1 conv=notrunc status=none
        touch --reference=/bin/sh file
        {shlex.join(scrub["command"])} --check 100 2>&1
        cmp /bin/sh file
    """)
    assert "/archive/file: repaired" in report


def as_compose_would(folder, owner):
    """The options and the command of the service in compose.guard.yaml."""
    variables = os.environ | {"FOLDER": str(folder), "OWNER": owner}
    file = DEPLOY / "compose.guard.yaml"
    rendered = output(need("docker-compose"), "-f", file, "config", env=variables)
    service = yaml.safe_load(rendered)["services"]["guard"]
    volume = service["volumes"][0]
    options = [f"--user={service['user']}", f"--volume={volume['source']}:{volume['target']}"]
    options += [f"--env={name}={value}" for name, value in service["environment"].items()]
    return options, service["command"]


@pytest.fixture
def photos():
    """Outside pytest's folders, which only their owner may pass through."""
    with tempfile.TemporaryDirectory() as folder:
        write_old(Path(folder, "a.jpg"), PAYLOAD)
        owner = (1234, 1234) if os.geteuid() == 0 else (os.getuid(), os.getgid())
        for path in (folder, Path(folder, "a.jpg")):
            os.chown(path, *owner)
        yield Path(folder), "{}:{}".format(*owner)


def page_with(container, words):
    def page():
        return readiness(container) and fetch(container.ports[METRICS], "/")[1].decode()

    return eventually(lambda: words in (text := page() or "") and text)


def test_the_compose_service_guards_a_folder_through_rot_and_a_repair(image, photos):
    folder, owner = photos
    options, command = as_compose_would(folder, owner)
    often = ["--env=ECCSTREAM_AT=", "--env=ECCSTREAM_EVERY=2s", "--env=ECCSTREAM_CHECK=100"]
    with image.started(options + often, command) as container:
        page_with(container, "<dt>last run</dt>")
        rot_at_once(folder / "a.jpg", Flips(1e-5, seed=1))
        assert "<bdi>a.jpg</bdi>" in page_with(container, "1 file mended").partition("Repairs")[2]
        page_with(container, "<h1>All is well.</h1>")
        assert (folder / "a.jpg").read_bytes() == PAYLOAD
        container.terminate()
        assert container.wait()[0] == 0


def test_the_wrong_user_is_told_the_right_one(image, photos):
    folder, owner = photos
    with image.started(*as_compose_would(folder, "4321:4321")) as container:
        page = page_with(container, f"user 4321 cannot read {folder}")
        assert f"set OWNER={owner}" in page
