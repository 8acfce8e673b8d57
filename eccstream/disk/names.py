"""The names of the files that eccstream keeps beside the user's."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

from eccstream import system
from eccstream.disk.reading import open_regular, read_bytes

CONTAINER_SUFFIX = ".ecc"
SIDECAR_SUFFIX = ".eccp"
SET_SUFFIX = ".eccs"
SET_NAME = "parity" + SET_SUFFIX
UNDO_SUFFIX = ".eccu"
JOURNAL_SUFFIX = ".ecc-journal"
TEMPORARY_SUFFIX = ".ecc-tmp"
STORE_MARKER = ".ecc-store"
GUARD_FOLDER = ".eccstream"
GUARD_SETTINGS = "guard.toml"
GUARD_UNDO = "repairs" + UNDO_SUFFIX

_OUR_SUFFIXES = (SIDECAR_SUFFIX, SET_SUFFIX, UNDO_SUFFIX)
_PART_NAME = re.compile(r"part-\d{6,18}-[0-9a-f]{8}\.eccs", re.ASCII | re.IGNORECASE)
_LONGEST_NAME = 255
_KEPT_OF_LONG_NAME = 200
_APPLE_DOUBLE_MAGIC = b"\x00\x05\x16\x07"


def has_suffix(name: str, suffix: str) -> bool:
    """In any case: FAT and optical discs may turn a name into capitals."""
    return name[-len(suffix) :].lower() == suffix


def strip_suffix(name: str, suffix: str) -> str:
    return name[: -len(suffix)] if has_suffix(name, suffix) else name


def same_name(one: str | bytes, other: str | bytes) -> bool:
    """Whether two names differ at most in how accents are stored, which macOS changes."""
    return _composed(_as_text(one)) == _composed(_as_text(other))


def match_names(recorded: Iterable[str], present: Iterable[str]) -> dict[str, str]:
    """For each recorded name or path, the one that it now goes by, if there is one.

    That is itself; or else the same but for its accents' form; or else but for its case too.
    Where several names are alike in that way, none of them is matched.
    """
    lost, unclaimed = set(recorded), set(present)
    matches = {name: name for name in lost & unclaimed}
    for key in (_composed, fold_name):
        lost.difference_update(matches)
        unclaimed.difference_update(matches.values())
        if lost and unclaimed:
            old, new = _unique_by(key, lost), _unique_by(key, unclaimed)
            matches |= {old[alike]: new[alike] for alike in old.keys() & new.keys()}
    return matches


def _as_text(name: str | bytes) -> str:
    return name if isinstance(name, str) else system.decode_name(name)


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def fold_name(name: str) -> str:
    """The same for all names that a disk which ignores case and accents' form takes for one."""
    return _composed(_composed(name).casefold())


def _unique_by(key: Callable[[str], str], names: Iterable[str]) -> dict[str, str]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(key(name), []).append(name)
    return {alike: group[0] for alike, group in groups.items() if len(group) == 1}


def is_apple_double(path: str) -> bool:
    """Whether this is a `._NAME` in which macOS keeps the attributes of NAME on a foreign disk."""
    if not os.path.basename(path).startswith("._"):
        return False
    try:
        with open_regular(path) as file:
            return read_bytes(file.descriptor, len(_APPLE_DOUBLE_MAGIC), 0) == _APPLE_DOUBLE_MAGIC
    except OSError:
        return False


def sidecar_name(name: str) -> str:
    """`name` and the suffix; if that is too long for a filesystem, its start and a hash of it."""
    raw = system.encode_name(name)
    if len(raw) + len(SIDECAR_SUFFIX) <= _LONGEST_NAME:
        return name + SIDECAR_SUFFIX
    keep = _KEPT_OF_LONG_NAME
    while keep and raw[keep] & 0xC0 == 0x80:  # not in the middle of a UTF-8 character
        keep -= 1
    return f"{system.decode_name(raw[:keep])}~{_hash(name)}{SIDECAR_SUFFIX}"


def guarded_name(sidecar: str) -> str:
    """The name of the file beside the sidecar at this path. A long one must be looked for."""
    folder, name = os.path.split(sidecar)
    cut_short = len(system.encode_name(name)) > _KEPT_OF_LONG_NAME
    found = (
        (other for other in os.listdir(folder) if sidecar_name(other) == name) if cut_short else ()
    )
    return next(iter(found), strip_suffix(name, SIDECAR_SUFFIX))


def undo_path(parity: str) -> str:
    """Where the undo file is that goes with a sidecar or a set."""
    return parity[: -len(UNDO_SUFFIX)] + UNDO_SUFFIX


def journal_path(path: str) -> str:
    name = os.path.basename(path)
    return f"{path.removesuffix(name)}.{_hash(name)}{JOURNAL_SUFFIX}"


def unfinished_mark(folder: str) -> str:
    """An empty file that lies beside a folder while a repair is making it."""
    above, name = os.path.split(folder)
    return os.path.join(above, temporary_name(f"unfinished/{name}"))


def is_part_name(name: str) -> bool:
    """Whether it is the name of one part of a guarded folder's parity."""
    return _PART_NAME.fullmatch(name) is not None


def temporary_name(name: str) -> str:
    """The same on every run, so that the next one removes what a killed one left."""
    return f".{_hash(name)}{TEMPORARY_SUFFIX}"


def is_working_file(name: str) -> bool:
    return name.startswith(".") and name.endswith((JOURNAL_SUFFIX, TEMPORARY_SUFFIX, STORE_MARKER))


def is_ours(name: str) -> bool:
    """Whether a file is parity, or kept with it. Nothing protects those but they themselves."""
    return name.lower().endswith(_OUR_SUFFIXES) or is_working_file(name)


@lru_cache(maxsize=4)  # a file's journal is looked for before the work on it, and again after
def _hash(name: str) -> str:
    import hashlib  # loading OpenSSL would slow every start

    return hashlib.sha256(system.encode_name(name)).hexdigest()[:32]
