"""Lends this machine's pip settings to an image build, as secrets that reach no layer."""

import ast
import sys

from tests.deploy.tools import output

_CARRIED = ("index-url", "extra-index-url", "trusted-host", "proxy")


def _remote(value):
    """Without the indexes in local folders, which a build cannot see."""
    return " ".join(word for word in value.split() if not word.startswith("file:"))


def secret_flags(folder):
    lines = output(sys.executable, "-m", "pip", "config", "list").splitlines()
    listed = dict(line.split("=", 1) for line in lines)
    settings = {
        key: ast.literal_eval(listed[f"{section}.{key}"])
        for section in ("global", "install", ":env:")  # the later wins, as in pip
        for key in (*_CARRIED, "cert")
        if f"{section}.{key}" in listed
    }
    config = folder / "pip.conf"
    flags = [f"--secret=id=pip.conf,src={config}"]
    if "cert" in settings:
        flags.append(f"--secret=id=ca.pem,src={settings['cert']}")
        settings["cert"] = "/run/secrets/ca.pem"
    entries = [f"{key} = {words}\n" for key, value in settings.items() if (words := _remote(value))]
    config.touch(0o600)  # an index's address may hold a password
    config.write_text("".join(["[global]\n", *entries]))
    return flags
