"""The names of the files that eccstream keeps beside the user's."""

from __future__ import annotations

import os
from hashlib import sha256

CONTAINER_SUFFIX = ".ecc"
SIDECAR_SUFFIX = ".eccp"
JOURNAL_SUFFIX = ".ecc-journal"
TEMPORARY_SUFFIX = ".ecc-tmp"
STORE_MARKER = ".ecc-store"

_LONGEST_NAME = 255
_KEPT_OF_LONG_NAME = 200


def sidecar_name(name: str) -> str:
    """`name` and the suffix; if that is too long for a filesystem, its start and a hash of it."""
    raw = os.fsencode(name)
    if len(raw) + len(SIDECAR_SUFFIX) <= _LONGEST_NAME:
        return name + SIDECAR_SUFFIX
    keep = _KEPT_OF_LONG_NAME
    while keep and raw[keep] & 0xC0 == 0x80:  # not in the middle of a UTF-8 character
        keep -= 1
    return f"{os.fsdecode(raw[:keep])}~{_hash(name)}{SIDECAR_SUFFIX}"


def guarded_name(sidecar: str) -> str:
    """The name of the file beside the sidecar at this path. A long one must be looked for."""
    folder, name = os.path.split(sidecar)
    cut_short = len(os.fsencode(name)) > _KEPT_OF_LONG_NAME
    found = (
        (other for other in os.listdir(folder) if sidecar_name(other) == name) if cut_short else ()
    )
    return next(iter(found), name.removesuffix(SIDECAR_SUFFIX))


def journal_path(path: str) -> str:
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{_hash(name)}{JOURNAL_SUFFIX}")


def temporary_name(name: str) -> str:
    """The same on every run, so that the next one removes what a killed one left."""
    return f".{_hash(name)}{TEMPORARY_SUFFIX}"


def is_working_file(name: str) -> bool:
    return name.startswith(".") and name.endswith((JOURNAL_SUFFIX, TEMPORARY_SUFFIX, STORE_MARKER))


def _hash(name: str) -> str:
    return sha256(os.fsencode(name)).hexdigest()[:32]
