"""The golden undo file is read by eccstream, and by a reader that follows the format page."""

import shutil
import struct
from pathlib import Path

import xxhash

import eccstream
from eccstream import archive
from tests.golden.undo.make import DATA, LONG, LONG_VERSION, VERSIONS
from tests.support import write_old

GOLDEN = Path(__file__).with_name("three_repairs.eccu")


def test_each_version_comes_back(tmp_path):
    archive.protect(path := write_old(tmp_path / "data", VERSIONS[2]))
    shutil.copy(GOLDEN, tmp_path / "data.eccu")
    for version in VERSIONS[1::-1]:
        assert (archive.repair(path, undo=True)[0].ok, path.read_bytes()) == (True, version)


def test_a_version_of_several_leaves_comes_back(tmp_path):
    archive.protect(path := write_old(tmp_path / "long", LONG))
    shutil.copy(GOLDEN.with_name("long.eccu"), tmp_path)
    assert (archive.repair(path, undo=True)[0].ok, path.read_bytes() == LONG_VERSION) == (
        True,
        True,
    )


def earlier(base, size, records):
    result = bytearray(base[:size].ljust(size, b"\0"))
    while records:
        offset, length, shift, count, stored = struct.unpack_from("<QIqII", records)
        cells, end, data = 28 + 4 * count, 28 + 4 * count + 16 * stored, b""
        for run in struct.unpack_from(f"<{count}I", records, 28):
            kind, at, span = run & 3, offset + shift + len(data), 16 * (run >> 2)
            same = bytes(base[i] if 0 <= i < len(base) else 0 for i in range(at, at + span))
            data += [same, records[cells : cells + span], bytes(span), b"\xff" * span][kind]
            cells += span * (kind == 1)
        result[offset : offset + length], records = data[:length], records[end:]
    return bytes(result)


def test_the_format_page_is_enough_to_read_it():
    payload, found = eccstream.decode(GOLDEN.read_bytes()), []
    contents = {xxhash.xxh3_128_digest(data): data for data in (DATA, VERSIONS[2])}
    assert payload[:10] == b"eccundo\0\1\0"
    rest = payload[10:]
    while rest:
        kind, named, *_, size, _, length, digest, base = struct.unpack_from("<HHqIQQQ16s16s", rest)
        start = 72 + named
        found.append((kind, earlier(contents[base], size, rest[start : start + length])))
        assert xxhash.xxh3_128_digest(found[-1][1]) == digest
        rest = rest[start + length :]
    assert found == [(0, VERSIONS[0]), (0, VERSIONS[1]), (1, DATA)]
