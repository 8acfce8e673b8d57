"""Parse what md5sum and its kin write, BagIt manifests, and the file hashes of par2. No I/O."""

from __future__ import annotations

import codecs
import hashlib
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from eccstream.errors import FormatError
from eccstream.text import decode_text, printable

_BY_DIGITS = {32: "md5", 40: "sha1", 56: "sha224", 64: "sha256", 96: "sha384", 128: "sha512"}
_PLAIN = re.compile(r"(?P<hex>[0-9a-fA-F]+)[ \t][ *]?(?P<name>.+)", re.S)
_TAGGED = re.compile(
    r"(?P<tag>[\w-]+) ?\((?P<name>.+)\) ?= ?(?P<hex>[0-9a-fA-F]+)[ \t]*", re.S | re.A
)
_SIGNED = re.compile(r"-----BEGIN PGP SIGNED MESSAGE-----.*?\n\r?\n", re.S)
_SIGNATURE = "-----BEGIN PGP SIGNATURE-----"
_ESCAPES = {"\\n": "\n", "\\r": "\r", "\\\\": "\\"}
_LONGEST_LINE = 1 << 16
"""Far more than any path, and it bounds the time that a pattern can take."""

_PAR2 = b"PAR2\0PKT"
_PACKET = struct.Struct("<8sQ16s16s16s")
_MAIN, _FILE = b"PAR 2.0\0Main\0\0\0\0", b"PAR 2.0\0FileDesc"
_LONGEST_PACKET = 2 << 20
"""Of those two kinds. The main one takes 16 bytes for each file, and par2 allows 32,768."""
_MOST_BAD_PACKETS = 500
"""Each costs a hash, so this bounds the time that a made-up file can take."""


class Entry(NamedTuple):
    """`algorithm` is a name that hashlib knows."""

    name: str
    algorithm: str
    digest: bytes


def parse_list(data: bytes) -> list[Entry]:
    """A line or a packet that cannot be read is an error, since its file would go unchecked."""
    entries = list(_packets(data) if _FILE in data or data.startswith(_PAR2) else _lines(data))
    if not entries:
        raise FormatError("holds no checksum")
    return entries


def _lines(data: bytes) -> Iterator[Entry]:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or 0 in data[:2]
    text = decode_text(data) if wide else data.decode("utf-8-sig", "surrogateescape")
    skipped = 0
    if signed := _SIGNED.match(text):
        text, skipped = text[signed.end() :].partition(_SIGNATURE)[0], signed[0].count("\n")
    # With --zero the names are not escaped, and may hold line ends.
    lines = text.split("\0") if text.endswith("\0") else re.split(r"\r*\n|\r", text)
    for number, raw in enumerate(lines, 1 + skipped):
        line = raw.lstrip(" \t\ufeff\x1a")
        if not line or line.startswith(("#", ";")):
            continue
        if not (entry := _entry(line)):
            raise FormatError(
                f"line {number} is not an MD5, SHA-1 or SHA-2 checksum with a name: "
                f"'{printable(line[:60])}'; mend that line, or put # before it"
            )
        yield entry


def _entry(line: str) -> Entry | None:
    escaped, line = line.startswith("\\"), line.removeprefix("\\")
    match = len(line) < _LONGEST_LINE and (_PLAIN.fullmatch(line) or _TAGGED.fullmatch(line))
    if not match or "\0" in line or not (algorithm := _BY_DIGITS.get(len(match["hex"]))):
        return None
    tag = match.groupdict().get("tag", algorithm).lower()
    if tag.replace("sha2-", "sha").replace("-", "") != algorithm:
        return None
    name = match["name"]
    if escaped:
        name = re.sub(r"\\[nr\\]", lambda found: _ESCAPES[found[0]], name)
    return Entry(name, algorithm, bytes.fromhex(match["hex"]))


def _packets(data: bytes) -> Iterator[Entry]:
    wanted: list[bytes] | None = None
    files, bad = {}, 0
    for found in re.finditer(_PAR2, data[: 1 - _PACKET.size]):
        start = found.start()
        _, length, check, _, kind = _PACKET.unpack_from(data, start)
        if kind not in (_MAIN, _FILE) or length > _LONGEST_PACKET or bad > _MOST_BAD_PACKETS:
            continue
        checked, body = data[start + 32 : start + length], data[start + 64 : start + length]
        if hashlib.md5(checked, usedforsecurity=False).digest() != check:
            bad += 1
        elif kind == _MAIN:
            wanted = wanted or [body[at : at + 16] for at in range(12, len(body), 16)]
        elif name := body[56:].partition(b"\0")[0]:
            files[body[:16]] = Entry(name.decode("utf-8", "surrogateescape"), "md5", body[16:32])
    if wanted is None or not files.keys() >= set(wanted):
        raise FormatError("is a damaged par2 file; name another of its .par2 files")
    return map(files.__getitem__, wanted)
