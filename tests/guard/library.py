"""A small guarded folder, and short ways to say what a run did to it."""

import os

from eccstream import archive
from tests.support import KIB, random_bytes, write_old

FILES = {f"{2020 + n // 20}/{n}.jpg": random_bytes(12 * KIB + n, n) for n in range(60)}
ONE, OTHER = "2020/1.jpg", "2021/22.jpg"


def make_library(top, **options):
    for name, data in FILES.items():
        write_old(top / name, data)
    assert said(top, archive.guard(top, **options)) == {}
    return top


def said(top, outcomes):
    """The news, as status and reason by path."""
    return {
        os.path.relpath(one.path, top).replace(os.sep, "/"): (one.status, one.reason)
        for one in outcomes
        if one.status not in ("protected", "clean")
    }


def guard(top, **options):
    return said(top, archive.guard(top, **options))


def parts(top):
    return sorted((top / ".eccstream").glob("part-*"))


def comes_back(top, name, **options):
    data = (top / name).read_bytes()
    (top / name).unlink()
    archive.repair(top / name, **options)
    return (top / name).exists() and (top / name).read_bytes() == data
