"""File names. Stored ones are UTF-8, or from Unix any bytes."""

import glob
import os
import re

_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f]')
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|$)", re.I)
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


def encode_name(name: str) -> bytes:
    try:
        return name.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:  # half of a UTF-16 pair, which NTFS allows
        return name.encode("utf-8", "surrogatepass")


def decode_name(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


def name_fault(name: str) -> str | None:
    """Why no file here can have this name."""
    if found := _FORBIDDEN.search(name):
        return f"Windows allows no '{found[0]}' in a name"
    if name.endswith((".", " ")):
        return "Windows drops a dot or a space from the end of a name"
    if _DEVICE.match(name):
        return "Windows keeps this name for a device"
    return "Windows takes only names in Unicode" if _NOT_UTF8.search(name) else None


def with_slashes(path: str) -> str:
    return path.replace("\\", "/")


def expand_wildcards(paths: list[str] | None) -> list[str] | None:
    """Only `*` and `?`, which no name can hold. A pattern that matches nothing stays."""
    expanded = []
    for path in paths or ():
        drive, rest = os.path.splitdrive(path)
        is_pattern = "*" in rest or "?" in rest
        found = glob.glob(drive + rest.replace("[", "[[]")) if is_pattern else []
        expanded += sorted(found) or [path]
    return expanded or paths
