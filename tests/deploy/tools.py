"""The outside tools that check deploy/. A missing one skips its test, unless CI forbids that."""

import contextlib
import http.client
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.net.peers import PATIENCE

CHECKOUT = Path(__file__).parents[2]
DEPLOY = CHECKOUT / "deploy"
MONITORING = DEPLOY / "monitoring"
VENV_BIN = Path(sys.executable).parent


def need(*names):
    """The path of the first of these programs that is installed."""
    search = os.pathsep.join([str(VENV_BIN), *os.get_exec_path()])
    for name in names:
        if path := shutil.which(name, path=search):
            return path
    give_up = pytest.fail if os.environ.get("REQUIRE_DEPLOY_TOOLS") else pytest.skip
    return give_up(f"{names[0]} is not installed; on Debian, run make deploy-tools as root")


def output(*words, stdin="", timeout=300, **options):
    """Standard output of a command that must succeed."""
    command = [str(word) for word in words]
    done = subprocess.run(
        command, input=stdin, capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def fetch(port, path):
    """The status and body of a GET on loopback."""
    client = http.client.HTTPConnection("127.0.0.1", port, PATIENCE)
    with contextlib.closing(client):
        client.request("GET", path)
        response = client.getresponse()
        return response.status, response.read()


def read_yaml(path):
    return yaml.safe_load(path.read_text())


def write_yaml(path, content):
    path.write_text(yaml.safe_dump(content))
    return path
