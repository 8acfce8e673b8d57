"""The release that reads only format 1, taken from the git history."""

import io
import os
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

COMMIT = "12d0cfd"


@cache
def _checkout():
    command = ["git", "-C", Path(__file__).parent.parent, "archive", COMMIT, "eccstream"]
    try:
        packed = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"the git history with commit {COMMIT} is not here")
    folder = TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder.name)
    return folder


def released_python(*words):
    """Run Python with the release as its `eccstream`. Give it absolute paths."""
    folder = _checkout().name
    return subprocess.run(
        [sys.executable, *map(str, words)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": folder},
        capture_output=True,
        text=True,
        timeout=300,
    )


def released(*words):
    """Run the release's command."""
    return released_python("-m", "eccstream", *words)
