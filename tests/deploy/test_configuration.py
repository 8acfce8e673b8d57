"""What the image is built from, as far as it can be checked without building it."""

import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.deploy.tools import CHECKOUT, DEPLOY
from tests.service.daemons import eccstreamd


@pytest.mark.parametrize("path", sorted(DEPLOY.rglob("*.toml")), ids=lambda path: path.name)
def test_the_daemon_accepts_it(path):
    done = eccstreamd("check", path)
    assert done.returncode == 0, done.stderr


def test_the_pins_satisfy_the_project():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    package = project["project"]
    for name, wanted in (
        ("requirements.txt", package["dependencies"] + package["optional-dependencies"]["uvloop"]),
        ("requirements-build.txt", project["build-system"]["requires"]),
    ):
        lines = (DEPLOY / name).read_text().splitlines()
        pairs = [line.split("==") for line in lines if not line.startswith("#")]
        pins = {canonicalize_name(pinned): version for pinned, version in pairs}
        for requirement in map(Requirement, wanted):
            version = pins.get(canonicalize_name(requirement.name))
            assert version and version in requirement.specifier, f"pin {requirement} in {name}"
