"""Helpers that tests of every part share."""

import json
import os
import subprocess
import sysconfig

import numpy as np

KIB, MIB = 1 << 10, 1 << 20
OLD_TIME = 1_600_000_000_123_456_789
ECCSTREAM = os.path.join(sysconfig.get_path("scripts"), "eccstream")


def random_bytes(size, seed=0):
    return np.random.default_rng([seed, size]).bytes(size)


def run(*words, stdin=b"", **options):
    """Run the installed command. No run may end in a traceback."""
    command = [ECCSTREAM, *(word if isinstance(word, bytes) else str(word) for word in words)]
    done = subprocess.run(command, input=stdin, capture_output=True, timeout=300, **options)
    assert b"Traceback" not in done.stderr, done.stderr.decode()
    return done


def run_json(*words, **options):
    """Run with --json; return the exit status and the objects printed."""
    done = run(*words, "--json", **options)
    return done.returncode, [json.loads(line) for line in done.stdout.splitlines()]


def overwritten(data, offset, replacement):
    return bytes(data[:offset]) + replacement + bytes(data[offset + len(replacement) :])


def rot(path, change):
    """Pass a file through `change`, keeping its times as decay does; return the new bytes."""
    before = path.stat()
    damaged = bytes(change(path.read_bytes()))
    path.write_bytes(damaged)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    return damaged


def write_old(path, data):
    """Write a file dated in the past, so that any later edit gets another time."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    os.utime(path, ns=(OLD_TIME,) * 2)
    return path
