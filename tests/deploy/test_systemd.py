"""The units, by systemd's own checks."""

import subprocess

import pytest

from tests.deploy.tools import DEPLOY, VENV_BIN, need, output

SHIPPED = sorted(path.name.replace("@", "@srv-archive") for path in (DEPLOY / "systemd").iterdir())
SERVICES = [name for name in SHIPPED if name.endswith(".service")]


@pytest.fixture
def units(tmp_path):
    """Copies that point at this installation, since verify looks for the programs."""
    for unit in (DEPLOY / "systemd").iterdir():
        text = unit.read_text().replace("/opt/eccstream/bin", str(VENV_BIN))
        (tmp_path / unit.name).write_text(text)
    return tmp_path


@pytest.mark.parametrize("name", SHIPPED)
def test_it_verifies_without_a_warning(units, name):
    command = [need("systemd-analyze"), "verify", units / name]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    assert "eccstream" not in done.stderr  # a misspelt key is only a warning


@pytest.mark.parametrize("name", SERVICES)
def test_it_is_hardened(units, name):
    report = output(need("systemd-analyze"), "security", "--offline=yes", units / name)
    exposure = float(report.rpartition(f"{name}: ")[2].split()[0])  # 0 to 10; a plain unit has 9.6
    is_root_with_a_port = name.startswith("eccstreamd-guard")
    assert exposure <= (2.6 if is_root_with_a_port else 2.5), report
