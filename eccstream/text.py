"""Sizes as people write them, and users' text made safe to print."""

from __future__ import annotations

import codecs
import re
import time

from eccstream.errors import UsageError

_SIZE = re.compile(r"\s*(\d{1,20}(?:\.\d{1,20})?)\s*(?:([kmgt])(i?b?)|b)?\s*", re.I | re.A)
_DURATION = re.compile(r"\s*(\d{1,9}(?:\.\d{1,9})?)\s*(ms|s|m|h|d|)\s*", re.I | re.A)
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1, "": 1, "ms": 0.001}


def parse_duration(text: str) -> float:
    """Read ``500ms``, ``30s``, ``5m``, ``1h`` or ``30d`` as seconds."""
    if not (match := _DURATION.fullmatch(text)):
        raise UsageError(f"'{printable(text)}' is not a duration; write it like 30s, 5m, 1h or 30d")
    return float(match[1]) * _SECONDS[match[2].lower()]


def format_duration(seconds: float) -> str:
    """In the largest unit that writes it exactly."""
    unit = next((unit for unit, length in _SECONDS.items() if seconds % length == 0), "s")
    return f"{seconds / _SECONDS[unit]:.10g}{unit}"


def parse_size(text: str) -> int:
    """Read ``4096``, ``64K``, ``16MiB`` (powers of 1024) or ``1MB`` (powers of 1000)."""
    match = _SIZE.fullmatch(text)
    if not match:
        raise UsageError(f"'{printable(text)}' is not a size; write it like 4096, 64K or 16MiB")
    number, prefix, suffix = match.groups(default="")
    base = 1000 if suffix.lower() == "b" else 1024
    unit: int = base ** " kmgt".index(prefix.lower() or " ")
    return int(float(number) * unit) if "." in number else int(number) * unit


def format_size(size: float) -> str:
    """Write a number of bytes briefly, as in ``16.0 MiB``."""
    if size < 1024:
        return f"{size:.0f} B"
    power = min(int(size).bit_length() - 1, 40) // 10
    return f"{size / 1024**power:.1f} {' KMGT'[power]}iB"


def format_date(seconds: float) -> str:
    """In the local zone. A time that no calendar has comes out as the nearest that one does."""
    return time.strftime("%Y-%m-%d", time.localtime(min(max(seconds, 86_400), 1 << 34)))


def count_of(number: int, noun: str) -> str:
    """Write ``1 bit`` or ``1,200 bits``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """Escape control characters and undecodable bytes, so that text cannot act on a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else _escape(char) for char in text)


def _escape(char: str) -> str:
    if "\udc80" <= char <= "\udcff":  # how Python carries a byte that is not UTF-8
        return f"\\x{ord(char) - 0xDC00:02x}"
    return char.encode("unicode_escape").decode()


def decode_text(data: bytes) -> str:
    """Read a file whose meaning is all in ASCII, so that a wrong code page does no harm."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if data.count(0) > len(data) // 4:  # UTF-16 with no mark: ASCII leaves every other byte zero
        big_endian = data[::2].count(0) > data[1::2].count(0)
        return data.decode("utf-16-be" if big_endian else "utf-16-le", "replace")
    return data.decode("utf-8-sig", "replace")
